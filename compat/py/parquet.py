"""Writes and reads Parquet with pyarrow and DuckDB.

parquet.py write DIR   writes the same rows in several ways
parquet.py check FILE  fails unless both programs read those rows from FILE
"""

import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any
from uuid import UUID

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

CODES = [UUID(int=n) for n in (1, 2, 3)]
SEEN = [datetime(2030, 1, 1, 1, 30, 0, 7000, UTC), datetime(1969, 12, 31, 23, 59, 59, tzinfo=UTC)]

# Each column's type and its three values, of which the second is null.
COLUMNS: dict[str, tuple[Any, list[Any]]] = {
    "axis": (pa.list_(pa.float32()), [[0.5, -0.25], None, [0.0, 1.0]]),
    "big": (pa.int64(), [2**53 + 1, None, -(2**63)]),
    "built": (pa.date32(), [date(1969, 12, 31), None, date(2028, 2, 29)]),
    "cells": (pa.uint32(), [2**32 - 1, None, 0]),
    "code": (pa.string(), [str(code) for code in CODES]),
    "drift": (pa.float64(), [-0.1, None, 1234.5]),
    "gain": (pa.float32(), [0.375, None, -2.0]),
    "image": (pa.binary(), [b"\x00\xff", None, b""]),
    "label": (pa.string(), ["é🔧", None, ""]),
    "live": (pa.bool_(), [True, None, False]),
    "seen": (pa.timestamp("ms", "UTC"), [SEEN[0], None, SEEN[1]]),
    "small": (pa.int32(), [-128, None, 7]),
    "state": (pa.string(), ["idle", None, "busy"]),
    "tags": (pa.list_(pa.string()), [["a", None], None, []]),
    "ticks": (pa.uint64(), [2**64 - 1, None, 0]),
    "times": (pa.list_(pa.timestamp("ms", "UTC")), [SEEN, None, []]),
}


def table(**changed: Any) -> Any:
    """Returns the rows, with some columns replaced by an array or cast to a type."""
    columns = {name: pa.array(values, kind) for name, (kind, values) in COLUMNS.items()}
    for name, change in changed.items():
        columns[name] = change if isinstance(change, pa.Array) else columns[name].cast(change)
    return pa.table(columns)


def write(folder: Path) -> None:
    plain = table()
    pq.write_table(plain, folder / "pyarrow.parquet")
    for codec in ("none", "gzip", "zstd", "lz4", "brotli"):
        path = folder / f"pyarrow-{codec}.parquet"
        pq.write_table(plain, path, compression=codec, row_group_size=2, data_page_version="2.0")
    pq.write_table(plain, folder / "pyarrow-int96.parquet", use_deprecated_int96_timestamps=True)
    other_types = table(
        axis=pa.large_list(pa.float16()),
        big=pa.decimal128(20, 0),
        built=pa.timestamp("ns"),
        cells=pa.float64(),
        code=pa.array([code.bytes for code in CODES], pa.uuid()),
        drift=pa.array([Decimal("-0.1"), None, Decimal("1234.5")], pa.decimal256(50, 3)),
        image=pa.large_binary(),
        label=pa.large_string(),
        seen=pa.timestamp("us", "Asia/Kolkata"),
        small=pa.int8(),
        state=pa.dictionary(pa.int8(), pa.string()),
        tags=pa.large_list(pa.large_string()),
    )
    pq.write_table(other_types, folder / "pyarrow-types.parquet")
    fixed = table(axis=pa.list_(pa.float32(), 2), label=pa.string_view())
    pq.write_table(fixed, folder / "pyarrow-fixed.parquet")

    db = duckdb.connect()
    db.register("plain", plain)
    db.execute("CREATE TYPE mood AS ENUM ('idle', 'busy')")
    recast = """* REPLACE (axis::DOUBLE[2] AS axis, big::DECIMAL(38, 0) AS big, code::UUID AS code,
        drift::DECIMAL(9, 2) AS drift, small::TINYINT AS small, state::mood AS state,
        make_timestamp(epoch_us(seen)) AS seen)"""
    for name, columns, options in [
        ("duckdb", "*", ""),
        ("duckdb-v2", "* REPLACE (cells::BIGINT AS cells)", ", PARQUET_VERSION V2, COMPRESSION zstd"),
        ("refused-wide-delta", "*", ", PARQUET_VERSION V2"),
        ("duckdb-types", recast, ""),
    ]:
        path = folder / f"{name}.parquet"
        db.execute(f"COPY (SELECT {columns} FROM plain) TO ? (FORMAT parquet{options})", [str(path)])


def check(path: str) -> None:
    want = {name: values for name, (_, values) in COLUMNS.items()}
    want["image"] = [None if data is None else {"data": data, "uri": None} for data in want["image"]]
    readers = {
        "pyarrow": pq.read_table(path),
        "DuckDB": pa.table(duckdb.connect().read_parquet(path)),
    }
    for reader, got in readers.items():
        if got.to_pydict() != want:
            sys.exit(f"{reader} read {got.to_pydict()}\nwant {want}")


if __name__ == "__main__":
    if sys.argv[1] == "write":
        write(Path(sys.argv[2]))
    else:
        check(sys.argv[2])
