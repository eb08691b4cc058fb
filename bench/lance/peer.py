"""Times pylance on the rows in DIR, and checks that it reads our dataset there.

peer.py DIR WRITES SCANS prints medians in milliseconds, as JSON.
"""

import json
import os
import shutil
import sys
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import lance
import pyarrow as pa


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return (time.perf_counter() - start) * 1000


def sync(folder: Path) -> None:
    """Does what our writes do before they return, and pylance's do not."""
    for path in [folder, *folder.rglob("*")]:
        descriptor = os.open(path, os.O_RDONLY)
        os.fsync(descriptor)
        os.close(descriptor)


def main(folder: Path, writes: int, scans: int) -> None:
    with pa.OSFile(str(folder / "rows.arrow")) as file:
        table = pa.ipc.open_stream(file).read_all()
    takes = json.loads((folder / "takes.json").read_text())
    if not lance.dataset(folder / "ours").to_table().equals(table):
        sys.exit("pylance reads other rows from our dataset than we wrote")

    target = folder / "theirs"
    write = partial(
        lance.write_dataset,
        table,
        target,
        data_storage_version="2.2",
        enable_stable_row_ids=True,
    )
    unsynced, synced = [], []
    for _ in range(writes):
        shutil.rmtree(target, ignore_errors=True)
        unsynced.append(timed(write))
        synced.append(unsynced[-1] + timed(partial(sync, target)))

    dataset = lance.dataset(target)
    ways = [dataset.to_table, lambda: deque(dataset.to_batches(), maxlen=0)]
    figures = {
        "write": median(synced),
        "unsyncedWrite": median(unsynced),
        "size": sum(p.stat().st_size for p in target.rglob("*") if p.is_file()),
        "scan": min(median(timed(way) for _ in range(scans)) for way in ways),
        "take": median(timed(partial(dataset.take, rows)) for rows in takes),
    }
    json.dump(figures, sys.stdout)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
