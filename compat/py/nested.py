"""Write one table of nested values in each form that a load reads: nested.py DIR."""

import datetime
import decimal
import sys
from pathlib import Path

import lance
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

PLACE = pa.struct([("city", pa.string()), ("rooms", pa.list_(pa.struct([("n", pa.int32())])))])

TABLE = pa.table(
    {
        "code": ["a", "b", "c"],
        "place": pa.array([{"city": "Oslo", "rooms": [{"n": 1}, None, {"n": None}]}, None, {"city": None, "rooms": []}], PLACE),
        "grid": pa.array([[[1, 2], [], None, [3]], [], None], pa.list_(pa.list_(pa.int64()))),
        "price": pa.array([decimal.Decimal("12345678901234567.80"), None, None], pa.decimal128(20, 2)),
        "seen": pa.array([datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 2), None], pa.timestamp("us")),
        "nothing": pa.array([None, None, None], pa.float32()),
    }
)
STOCK = pa.array([[(1, b"\xff"), (2, None)], [], None], pa.map_(pa.int32(), pa.binary()))


def main(folder: Path) -> None:
    table = TABLE.append_column("stock", STOCK)
    pq.write_table(table, folder / "plain.parquet")
    pq.write_table(table, folder / "v2.parquet", data_page_version="2.0", compression="snappy", use_dictionary=False)
    pq.write_table(table, folder / "int96.parquet", use_deprecated_int96_timestamps=True, compression="lz4")
    feather.write_feather(table, folder / "file.arrow", compression="zstd")
    with pa.ipc.new_stream(str(folder / "stream.arrows"), table.schema) as stream:
        stream.write_table(table, max_chunksize=2)
    lance.write_dataset(table, folder / "set.lance", data_storage_version="2.2")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
