"""Filters, changes and indexes Lance datasets with pylance: filters.py STEPS.json

A step is an object with "do" and "uri". The output is a JSON list with an answer for each.
"""

import datetime as dt
import json
import random
import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

import lance
import pyarrow as pa

WORDS = ["", "a", "a_b", "ab", "abc", "A%", "it's", "b\\", "é", "éa", "Zoë", "zz"]
FLOATS = [0.0, -0.0, 0.1, 1.5, -2.25, 1e30, float("inf"), float("-inf"), float("nan"), -float("nan")]
EPOCH = dt.datetime(2020, 1, 1)
POINT = pa.struct([("x", pa.int32()), ("tag", pa.string())])


def rows(first: int, count: int) -> Any:
    """Returns rows that k identifies. Every other column has nulls and few distinct values."""
    r = random.Random(first)

    def column(values: list[Any], kind: Any) -> Any:
        return pa.array([None if r.random() < 0.15 else r.choice(values) for _ in range(count)], kind)

    moments = [EPOCH + dt.timedelta(hours=5 * h) for h in range(-6, 7)]
    keys = range(first, first + count)
    return pa.table(
        {
            "k": pa.array(keys, pa.int64()),
            "i8": column([-128, -3, 0, 1, 2, 127], pa.int8()),
            "i64": column([*range(-20, 20), 2**53 + 1, -(2**63), 2**63 - 1], pa.int64()),
            "u16": column([0, 1, 2, 7, 65535], pa.uint16()),
            "u64": column([0, 1, 2, 2**63, 2**64 - 1], pa.uint64()),
            "f32": column(FLOATS, pa.float32()),
            "f64": column(FLOATS, pa.float64()),
            "dec": column([Decimal(n) / 4 for n in range(-8, 9)], pa.decimal128(9, 2)),
            "s": column(WORDS, pa.string()),
            "Long text": column(WORDS, pa.large_string()),
            "bin": column([w.encode() for w in WORDS], pa.binary()),
            "b": column([True, False], pa.bool_()),
            "day": column([m.date() for m in moments], pa.date32()),
            "ts": column(moments, pa.timestamp("ms")),
            "tz": column(moments, pa.timestamp("us", "-05:00")),
            "p": pa.array([{"x": r.choice([None, 1, 2, 3]), "tag": r.choice(WORDS)} for _ in keys], POINT),
            "w": column([0.1, 0.2, 0.3, 0.7, 1.0, 16777216.0], pa.float32()),
            "note": [f"part w{k % 7} only{k}" for k in keys],
            "v": pa.array([[float(k), 1.0] for k in keys], pa.list_(pa.float32(), 2)),
        }
    )


def keys(ds: Any, condition: str, use_index: bool) -> list[int]:
    try:
        table = ds.to_table(columns=["k"], filter=condition, use_scalar_index=use_index)
    except ValueError as error:
        raise ValueError(f"{condition}: {error}") from error
    return sorted(table["k"].to_pylist())


def merge(ds: Any, step: dict[str, Any]) -> list[int]:
    builder = ds.merge_insert(step["key"])
    if step["matched"] == "update":
        builder.when_matched_update_all(step["matched_if"] or None)
    elif step["matched"] == "delete":
        builder.when_matched_delete()
    if step["unmatched"] == "insert":
        builder.when_not_matched_insert_all()
    if step["missing"] == "delete":
        builder.when_not_matched_by_source_delete(step["missing_if"] or None)
    done = builder.execute(lance.dataset(step["source"]).to_table(columns=step["columns"]))
    return [done["num_inserted_rows"], done["num_updated_rows"], done["num_deleted_rows"]]


def run(step: dict[str, Any]) -> Any:
    uri, verb = step["uri"], step["do"]
    if verb == "create":
        lance.write_dataset(
            rows(step["first"], step["count"]),
            uri,
            max_rows_per_file=step["count"] // 3,
            data_storage_version=step["format"],
            enable_stable_row_ids=step["stable"],
        )
        return None
    ds: Any = lance.dataset(uri)
    if verb == "find":
        return [keys(ds, condition, step["indexed"]) for condition in step["filters"]]
    if verb == "plan":
        return ds.scanner(filter=step["where"]).explain_plan()
    if verb == "merge":
        return merge(ds, step)
    if verb == "dump":
        return sorted(repr(row) for row in ds.to_table().to_pylist())
    if verb == "nearest":
        return ds.to_table(nearest={"column": "v", "q": step["vector"], "k": 1})["k"].to_pylist()
    if verb == "index":
        for column in step["columns"]:
            ds.create_scalar_index(column, "BTREE")
    elif verb == "append":
        ds.insert(rows(step["first"], step["count"]))
    elif verb == "update":
        ds.update(step["set"], where=step["where"])
    elif verb == "delete":
        ds.delete(step["where"])
    elif verb == "compact":
        ds.optimize.compact_files(materialize_deletions_threshold=0.0, defer_index_remap=step.get("defer", False))
    elif verb == "optimize":
        ds.optimize.optimize_indices()
    else:
        raise SystemExit(f"unknown step {step!r}")
    return None


def main() -> None:
    answers = []
    for step in json.loads(Path(sys.argv[1]).read_text()):
        try:
            answers.append(run(step))
        except Exception as error:
            raise SystemExit(f"{str(step)[:300]}: {error}") from error
    print(json.dumps(answers))


if __name__ == "__main__":
    main()
