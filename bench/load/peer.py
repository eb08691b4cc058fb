"""Time Kuzu's COPY of the load suite's CSV files: peer.py DIR."""

import json
import sys
import tempfile
import time
from pathlib import Path

import kuzu


def main(folder: Path, database: Path) -> None:
    connection = kuzu.Connection(kuzu.Database(str(database)))
    connection.execute("CREATE NODE TABLE Page(name STRING PRIMARY KEY, score INT32, topic STRING)")
    connection.execute("CREATE REL TABLE Links(FROM Page TO Page)")
    start = time.perf_counter()
    for table in ("Page", "Links"):
        connection.execute(f"COPY {table} FROM '{(folder / table).as_posix()}.csv' (HEADER=true)")
    connection.execute("CHECKPOINT")
    seconds = time.perf_counter() - start
    ((links,),) = connection.execute("MATCH ()-[e:Links]->() RETURN count(*)").get_all()
    connection.close()
    connection.database.close()
    json.dump({"seconds": seconds, "links": links}, sys.stdout)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as scratch:
        main(Path(sys.argv[1]), Path(scratch) / "kuzu")
