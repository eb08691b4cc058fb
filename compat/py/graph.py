"""Validate datasets of a graph with pylance, and print the version, the metadata, the key and the rows of each.

Usage: graph.py '[{"uri": URI, "branch": BRANCH}, ...]'
A Date is printed in days, a DateTime in milliseconds and a Blob in base64, as a load takes them.
"""

import base64
import json
import sys
from typing import Any

import lance
import pyarrow as pa


def as_numbers(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_list(kind):
        return pa.list_(as_numbers(kind.value_type))
    return {pa.date32(): pa.int32(), pa.date64(): pa.int64()}.get(kind, kind)


def read(uri: str, branch: str) -> dict[str, Any]:
    dataset = lance.dataset(uri)
    if branch != "main":
        dataset = dataset.checkout_version((branch, None))
    dataset.validate()
    table = dataset.to_table(with_row_id=True)
    row_ids = table["_rowid"].to_pylist()
    columns: dict[str, list[Any]] = {}
    for field in dataset.schema:
        column = table[field.name]
        if pa.types.is_struct(column.type):
            present = [row for row, valid in zip(row_ids, column.is_valid().to_pylist()) if valid]
            blobs = dict(zip(present, dataset.take_blobs(field.name, ids=present))) if present else {}
            columns[field.name] = ["base64:" + base64.b64encode(blobs[row].read()).decode() if row in blobs else None for row in row_ids]
        else:
            columns[field.name] = column.cast(as_numbers(column.type)).to_pylist()
    return {
        "version": dataset.version,
        "metadata": dataset.schema_metadata,
        "key": [field.name() for field in dataset.lance_schema.fields() if field.is_unenforced_primary_key()],
        "rows": [dict(zip(columns, cells)) for cells in zip(*columns.values())],
    }


if __name__ == "__main__":
    json.dump([read(d["uri"], d["branch"]) for d in json.loads(sys.argv[1])], sys.stdout)
