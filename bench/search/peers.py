"""Runs one peer on the input in a folder: peers.py PEER FOLDER. Prints its outcome as JSON."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

TOP_K = 10
PASSES = 3
UNFILTERED = "no filter"
# LanceDB takes milliseconds a query, so it gets only the first of the vector queries.
LANCEDB_QUERIES = 100

Json = dict[str, Any]


def timed(case: str, beam: int, answer_all: Callable[[], Any], rows_of: Callable[[Any], list[int]]) -> Json:
    """Times the fastest pass. Turning answers into row numbers is not timed."""
    best = float("inf")
    for _ in range(PASSES):
        began = time.perf_counter()
        answers = answer_all()
        best = min(best, time.perf_counter() - began)
    rows = [rows_of(answer) for answer in answers]
    return {"case": case, "beam": beam, "millis": 1000 * best / len(rows), "rows": rows}


def lancedb_table(folder: Path, columns: Json, indexed: str, config: Any) -> tuple[Any, float]:
    """Returns a table and the seconds that its index took."""
    import lancedb

    data = pa.table({"row": np.arange(len(columns[indexed]))} | columns)
    table = lancedb.connect(folder / "lancedb").create_table("rows", data)
    began = time.perf_counter()
    table.create_index(indexed, config=config)
    return table, time.perf_counter() - began


def lancedb_rows(answer: Any) -> list[int]:
    return list(answer["row"].to_pylist())


def read_vectors(folder: Path, spec: Json) -> tuple[Any, Any]:
    vectors = np.fromfile(folder / "vectors", dtype="<f4").reshape(-1, spec["dim"])
    return vectors[: spec["rows"]], vectors[spec["rows"] :]


def has_enough_recall(run: Json, spec: Json) -> bool:
    pairs = list(zip(run["rows"], spec["truth"][UNFILTERED], strict=False))
    found = sum(len(set(rows) & set(truth)) for rows, truth in pairs)
    return bool(found / (TOP_K * len(pairs)) >= spec["enough"])


def run_hnswlib(folder: Path, spec: Json) -> Json:
    """Its filters call back into Python for each node, so they are not measured."""
    import hnswlib

    rows, queries = read_vectors(folder, spec)
    began = time.perf_counter()
    index = hnswlib.Index(space="cosine", dim=spec["dim"])
    index.init_index(max_elements=len(rows), M=16, ef_construction=200)
    index.add_items(rows)
    index.save_index(str(folder / "hnswlib"))
    seconds = time.perf_counter() - began

    def answer_all() -> Any:
        # One call on one thread, so Python adds nothing to a query.
        return index.knn_query(queries, k=TOP_K, num_threads=1)[0]

    runs = []
    for beam in spec["beams"]:
        index.set_ef(beam)
        runs.append(timed(UNFILTERED, beam, answer_all, lambda labels: labels.tolist()))
        if has_enough_recall(runs[-1], spec):
            break
    return {"build_seconds": seconds, "runs": runs}


def run_lancedb_vector(folder: Path, spec: Json) -> Json:
    from lancedb.index import BTree, HnswSq

    rows, queries = read_vectors(folder, spec)
    columns = {
        "vector": pa.FixedSizeListArray.from_arrays(rows.reshape(-1), spec["dim"]),
        "tag": np.fromfile(folder / "tags", dtype="<f4"),
    }
    table, seconds = lancedb_table(folder, columns, "vector", HnswSq(distance_type="cosine"))
    table.create_index("tag", config=BTree())

    def answer_all(beam: int, refine: int, share: float) -> list[Any]:
        answers = []
        for query in queries[:LANCEDB_QUERIES]:
            search = table.search(query).distance_type("cosine").select(["row", "_distance"]).limit(TOP_K)
            if beam:
                search = search.ef(beam)
            if refine:
                search = search.refine_factor(refine)
            if share < 1:
                search = search.where(f"tag < {share}", prefilter=True)
            answers.append(search.to_arrow())
        return answers

    runs = [timed(f["name"], 0, partial(answer_all, 0, 0, f["share"]), lancedb_rows) for f in spec["filters"]]
    # Without refining it may never have enough recall, so that sweep also ends once it is the slower way.
    to_beat = float("inf")
    for refine in (2, 0):
        for beam in spec["beams"][2::2]:
            runs.append(timed(UNFILTERED, beam, partial(answer_all, beam, refine, 1), lancedb_rows))
            if has_enough_recall(runs[-1], spec) or runs[-1]["millis"] > to_beat:
                to_beat = runs[-1]["millis"]
                break
    return {"build_seconds": seconds, "runs": runs}


PEERS: dict[str, Callable[[Path, Json], Json]] = {
    "hnswlib": run_hnswlib,
    "lancedb-vector": run_lancedb_vector,
}


def main() -> None:
    peer, folder = sys.argv[1], Path(sys.argv[2])
    json.dump(PEERS[peer](folder, json.loads((folder / "input.json").read_text())), sys.stdout)


if __name__ == "__main__":
    main()
