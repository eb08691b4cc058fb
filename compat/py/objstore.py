"""Write or check a small dataset with pylance: objstore.py write|check URI."""

import sys

import lance
import pyarrow as pa


def main(verb: str, uri: str) -> None:
    table = pa.table({"n": list(range(1000))})
    if verb == "write":
        lance.write_dataset(table.slice(0, 600), uri)
        lance.write_dataset(table.slice(600), uri, mode="append")
        return
    dataset = lance.dataset(uri)
    versions = [entry["version"] for entry in dataset.versions()]
    if versions != [1, 2] or not dataset.to_table().equals(table):
        sys.exit(f"{uri} has versions {versions} and {dataset.count_rows()} rows")


if __name__ == "__main__":
    main(*sys.argv[1:])
