"""Works on one Lance dataset with pylance: btree.py DATASET STEP...

Each step prints one line of JSON.
"""

import json
import sys
from typing import Any

import lance
import pyarrow as pa


def matches(ds: Any, condition: str, use_index: bool) -> dict[str, Any]:
    scanner = ds.scanner(columns=["id"], filter=condition, use_scalar_index=use_index)
    return {"ids": sorted(scanner.to_table()["id"].to_pylist()), "plan": scanner.explain_plan()}


def copy_of(ds: Any, row_id: str, **changes: Any) -> Any:
    (row,) = ds.to_table(filter=f"id = '{row_id}'").to_pylist()
    return pa.Table.from_pylist([row | changes], schema=ds.schema)


def run(uri: str, step: str) -> Any:
    ds = lance.dataset(uri)
    verb, _, rest = step.partition(" ")
    words = rest.split(" ")
    if verb in ("find", "scan"):
        return matches(ds, rest, use_index=verb == "find")
    if verb == "index":
        ds.create_scalar_index(rest, "BTREE")
    elif verb == "bitmap":
        ds.create_scalar_index(rest, "BITMAP", name="their_bitmap")
    elif verb == "append":
        ds.insert(copy_of(ds, words[0], id=words[1]))
    elif verb == "upsert":
        rows = copy_of(ds, words[0], id=words[1])
        ds.merge_insert("id").when_matched_update_all().when_not_matched_insert_all().execute(rows)
    elif verb == "update":
        ds.update({words[1]: " ".join(words[2:])}, where=f"id = '{words[0]}'")
    elif verb == "rewrite":
        # Some of the columns only, which Lance rewrites inside their fragment.
        rows = copy_of(ds, words[0], id=words[1]).select(["id", *words[2:]])
        ds.merge_insert("id").when_matched_update_all().execute(rows)
    elif verb == "delete":
        ds.delete(rest)
    elif verb == "compact":
        ds.optimize.compact_files(materialize_deletions_threshold=0.0)
    elif verb == "optimize":
        ds.optimize.optimize_indices()
    elif verb == "nearest":
        near = {"column": words[0], "q": [float(x) for x in words[1:]], "k": 1}
        return {"ids": ds.to_table(columns=["id", "_distance"], nearest=near)["id"].to_pylist()}
    else:
        raise SystemExit(f"unknown step {step!r}")
    return {}


def main() -> None:
    for step in sys.argv[2:]:
        print(json.dumps(run(sys.argv[1], step)))


if __name__ == "__main__":
    main()
