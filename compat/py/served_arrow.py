"""Run the stored query at a URL with a token, and print the rows that pyarrow reads."""

import json
import sys
import urllib.request

import pyarrow as pa


def main(url: str, token: str) -> None:
    headers = {
        "Authorization": f"Bearer {token}",
        "Accept": "application/vnd.apache.arrow.stream",
    }
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(urllib.request.Request(url, b"{}", headers)) as answer:
        table = pa.ipc.open_stream(answer.read()).read_all()
    table.validate(full=True)
    print(json.dumps(table.to_pylist()))


if __name__ == "__main__":
    main(*sys.argv[1:])
