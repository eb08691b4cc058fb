"""Times pylance's filtered scans and merge-inserts on the rows in DIR.

filters_peer.py DIR PLAN prints, as JSON, an outcome for each case and then for the
merge-inserts: first without indexes and then with them.
"""

import json
import os
import sys
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import lance
import pyarrow as pa


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return (time.perf_counter() - start) * 1000


def total(dataset: Any, where: str | None) -> int:
    return int(dataset.to_table(columns=["number"], filter=where)["number"].to_numpy().sum())


def scan(dataset: Any, streams: bool, **options: Any) -> None:
    if streams:
        deque(dataset.to_batches(**options), maxlen=0)
    else:
        dataset.to_table(**options)


def fastest(dataset: Any, where: str, indexed: bool, scans: int) -> float:
    """Tries each setting twice, and then times the best."""
    ways = [
        partial(scan, dataset, streams, filter=where, late_materialization=late, use_scalar_index=use)
        for streams, late, use in product([False, True], [None, False, True], {False, indexed})
    ]
    best = min(ways, key=lambda way: min(timed(way), timed(way)))
    return median(timed(best) for _ in range(scans))


def merge(dataset: Any, rows: Any) -> None:
    dataset.merge_insert("key").when_matched_update_all().when_not_matched_insert_all().execute(rows)


def sync(paths: set[Path]) -> None:
    """Does what our writes do before they return, and pylance's do not."""
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        os.fsync(descriptor)
        os.close(descriptor)


def main(folder: Path, plan: dict[str, Any]) -> None:
    with pa.OSFile(str(folder / "rows.arrow")) as file:
        table = pa.ipc.open_stream(file).read_all()
    size = plan["mergeRows"]
    changes = [table.slice(at, size) for at in range(plan["rows"], table.num_rows, size)]
    outcomes = []
    for indexed in (False, True):
        target = folder / f"theirs-{indexed}"
        dataset = lance.write_dataset(table.slice(0, plan["rows"]), target, data_storage_version="2.2")
        for column in plan["indexed"] if indexed else []:
            dataset.create_scalar_index(column, "BTREE")
        for case in plan["cases"]:
            millis = fastest(dataset, case["where"], indexed, plan["scans"])
            outcomes.append({"millis": millis, "sum": total(dataset, case["where"])})
        synced, unsynced = [], []
        sync(set(target.rglob("*")))
        for rows in changes:
            old = set(target.rglob("*"))
            unsynced.append(timed(partial(merge, dataset, rows)))
            new = set(target.rglob("*")) - old
            synced.append(unsynced[-1] + timed(partial(sync, new | {path.parent for path in new})))
        outcomes.append({"millis": median(synced), "unsynced": median(unsynced), "sum": total(dataset, None)})
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))
