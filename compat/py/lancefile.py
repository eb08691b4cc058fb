"""Reads and writes single Lance files for lancefile_test.go.

lancefile.py exchange DIR: DIR/cases.json lists cases. For each NAME, the rows
of NAME.arrow are written to NAME.theirs.lance, and NAME.ours.lance is read into
NAME.scan.arrow and, for the listed rows, NAME.take.arrow. Prints what failed,
as a JSON object of messages by "NAME/write" and "NAME/read". A release before 15
has faults of its own, so it also reads NAME.theirs.lance, under "NAME/reread",
into NAME.own.scan.arrow and NAME.own.take.arrow.

lancefile.py blobs DIR: writes a dataset with a blob column of version 2.

lancefile.py rows FILE: prints the rows of a file as JSON.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lance
import pyarrow as pa
from lance.file import LanceFileReader, LanceFileWriter


def save(path: Path, table: pa.Table) -> None:
    with pa.ipc.new_stream(str(path), table.schema) as stream:
        stream.write_table(table)


def write(folder: Path, case: dict[str, Any]) -> None:
    name = case["name"]
    with (
        pa.ipc.open_stream(str(folder / f"{name}.arrow")) as source,
        LanceFileWriter(
            str(folder / f"{name}.theirs.lance"),
            source.schema,
            version=f"2.{case['minor']}",
            data_cache_bytes=case["pageBytes"] or None,
        ) as writer,
    ):
        for batch in source:
            writer.write_batch(batch)


def reread(folder: Path, case: dict[str, Any]) -> None:
    read(folder, case, "theirs", ".own")


def read(folder: Path, case: dict[str, Any], whose: str = "ours", suffix: str = "") -> None:
    reader = LanceFileReader(str(folder / f"{case['name']}.{whose}.lance"))
    name = case["name"] + suffix
    save(folder / f"{name}.scan.arrow", reader.read_all(batch_size=700).to_table())
    if case["rows"]:
        save(folder / f"{name}.take.arrow", reader.take_rows(case["rows"]).to_table())


def exchange(folder: Path) -> None:
    failures = {}
    steps: list[Callable[[Path, dict[str, Any]], None]] = [write, read]
    if int(lance.__version__.split(".")[0]) < 15:
        steps.append(reread)
    for case in json.loads((folder / "cases.json").read_text()):
        for step in steps:
            try:
                step(folder, case)
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # noqa: BLE001 - a Rust panic is no Exception
                failures[f"{case['name']}/{step.__name__}"] = repr(error)
    json.dump(failures, sys.stdout)


def blobs(folder: Path) -> None:
    values = [b"granite", None, b"", b"slate" * 100]
    table = pa.table(
        [lance.blob_array(values), pa.array(range(len(values)))],
        schema=pa.schema([lance.blob_field("blob"), pa.field("n", pa.int64())]),
    )
    lance.write_dataset(table, str(folder), data_storage_version="2.2")


def rows(file: Path) -> None:
    json.dump(LanceFileReader(str(file)).read_all().to_table().to_pylist(), sys.stdout)


if __name__ == "__main__":
    commands = {"exchange": exchange, "blobs": blobs, "rows": rows}
    commands[sys.argv[1]](Path(sys.argv[2]))
