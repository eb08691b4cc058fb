"""Runs one vector index on the input in a folder: vector_peers.py PEER FOLDER. Prints its outcome as JSON."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

TOP_K = 10
PASSES = 9
UNFILTERED = "no filter"
# Our own index is built with these.
LINKS = 16
BUILD_BEAM = 128
BEAMS = [round(10 * 1.25**step) for step in range(25)]
# LanceDB takes milliseconds a query, so it gets only the first of them.
LANCEDB_QUERIES = 100

Json = dict[str, Any]


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.spec = json.loads((folder / "input.json").read_text())
        self.dim = self.spec["dim"]
        vectors = np.fromfile(folder / "vectors", dtype="<f4").reshape(-1, self.dim)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        self.rows, self.queries = vectors[: self.spec["rows"]], vectors[self.spec["rows"] :]
        self.tags = np.fromfile(folder / "tags", dtype="<i4")
        self.runs: list[Json] = []

    def time(self, case: str, beam: int, answer_all: Callable[[], Any]) -> Json:
        """Times the fastest pass, or only one if that misses too much to count, and few if they are long."""
        run: Json = {"case": case, "beam": beam, "millis": float("inf")}
        for done in range(1, PASSES + 1):
            began = time.perf_counter()
            answers = answer_all()
            run["millis"] = min(run["millis"], 1000 * (time.perf_counter() - began) / len(answers))
            run["rows"] = [[int(row) for row in rows if row >= 0] for rows in answers]
            if self.shortfall(run) > 0.02 or done >= 3 and run["millis"] > 1:
                break
        self.runs.append(run)
        return run

    def shortfall(self, run: Json) -> float:
        """Returns by how much a run's recall is below ours."""
        pairs = list(zip(run["rows"], self.spec["truth"][run["case"]], strict=False))
        found = sum(len(set(rows) & set(truth)) for rows, truth in pairs)
        return self.spec["recall"][run["case"]] - found / sum(len(truth) for _, truth in pairs)

    def sweep(self, case: str, beams: list[int], answer_all: Callable[[int], Any], to_beat: float = float("inf")) -> None:
        """Widens the beam until it finds as much as we do, or is slower than another way that does."""
        for beam in beams:
            run = self.time(case, beam, partial(answer_all, beam))
            if self.shortfall(run) <= 0 or run["millis"] > to_beat:
                break


def run_hnswlib(b: Bench) -> float:
    """Its filters call back into Python for each node, so they are not measured."""
    import hnswlib

    began = time.perf_counter()
    index = hnswlib.Index(space="ip", dim=b.dim)
    index.init_index(max_elements=len(b.rows), M=LINKS, ef_construction=BUILD_BEAM)
    index.add_items(b.rows)
    index.save_index(str(b.folder / "hnswlib"))
    seconds = time.perf_counter() - began

    def answer_all(beam: int) -> Any:
        index.set_ef(beam)
        # One call on one thread, so Python adds nothing to a query.
        return index.knn_query(b.queries, k=TOP_K, num_threads=1)[0]

    b.sweep(UNFILTERED, BEAMS, answer_all)
    return seconds


def run_faiss(b: Bench, quantized: bool) -> float:
    """With a byte a dimension it measures its best rows again in full, as we do."""
    import faiss

    began = time.perf_counter()
    if quantized:
        graph = faiss.IndexHNSWSQ(b.dim, faiss.ScalarQuantizer.QT_8bit, LINKS, faiss.METRIC_INNER_PRODUCT)
        index = faiss.IndexRefineFlat(graph)
    else:
        index = graph = faiss.IndexHNSWFlat(b.dim, LINKS, faiss.METRIC_INNER_PRODUCT)
    graph.hnsw.efConstruction = BUILD_BEAM
    index.train(b.rows)
    index.add(b.rows)
    faiss.write_index(index, str(b.folder / "faiss"))
    seconds = time.perf_counter() - began
    faiss.omp_set_num_threads(1)

    def search(queries: Any, beam: int, selector: Any = None) -> Any:
        walk = faiss.SearchParametersHNSW(efSearch=beam, sel=selector)
        params = faiss.IndexRefineSearchParameters(k_factor=1.2, base_index_params=walk) if quantized else walk
        return index.search(queries, TOP_K, params=params)[1]

    def walk_all(below: int, beam: int) -> Any:
        answers = []
        for query in b.queries:
            passing = np.packbits(b.tags < below, bitorder="little")
            answers.append(search(query[None], beam, faiss.IDSelectorBitmap(passing))[0])
        return answers

    def scan_all(below: int) -> Any:
        answers = []
        for query in b.queries:
            passing = np.flatnonzero(b.tags < below)
            products: Any = np.empty(len(passing), dtype=np.float32)
            pointers = map(faiss.swig_ptr, (products, query, b.rows, passing))
            faiss.fvec_inner_products_by_idx(*pointers, b.dim, 1, len(passing))
            answers.append(passing[np.argpartition(-products, min(TOP_K, len(passing)) - 1)[:TOP_K]])
        return answers

    b.sweep(UNFILTERED, BEAMS, partial(search, b.queries))
    # Under a filter it gets the faster of a walk and a scan of the rows that pass.
    for f in b.spec["filters"][1:]:
        scanned = b.time(f["name"], 0, partial(scan_all, f["below"]))["millis"] if f["below"] <= 100 else float("inf")
        b.sweep(f["name"], BEAMS, partial(walk_all, f["below"]), scanned)
    return seconds


def run_lancedb(b: Bench) -> float:
    import lancedb
    import pyarrow as pa
    from lancedb.index import BTree, HnswSq

    began = time.perf_counter()
    columns = {"row": np.arange(len(b.rows)), "vector": pa.FixedSizeListArray.from_arrays(b.rows.reshape(-1), b.dim), "tag": b.tags}
    table = lancedb.connect(b.folder / "lancedb").create_table("rows", pa.table(columns))
    table.create_index("vector", config=HnswSq(distance_type="cosine", m=LINKS, ef_construction=BUILD_BEAM))
    table.create_index("tag", config=BTree())
    seconds = time.perf_counter() - began

    def answer_all(f: Json, beam: int) -> Any:
        answers = []
        for query in b.queries[:LANCEDB_QUERIES]:
            search = table.search(query).distance_type("cosine").select(["row", "_distance"]).limit(TOP_K).ef(beam).refine_factor(2)
            if f["name"] != UNFILTERED:
                search = search.where(f"tag < {f['below']}", prefilter=True)
            answers.append(search.to_arrow()["row"].to_numpy())
        return answers

    for f in b.spec["filters"]:
        b.sweep(f["name"], BEAMS[4:17:3], partial(answer_all, f))
    return seconds


PEERS: dict[str, Callable[[Bench], float]] = {
    "hnswlib": run_hnswlib,
    "Faiss": partial(run_faiss, quantized=False),
    "Faiss SQ8": partial(run_faiss, quantized=True),
    "LanceDB": run_lancedb,
}


def main() -> None:
    bench = Bench(Path(sys.argv[2]))
    seconds = PEERS[sys.argv[1]](bench)
    json.dump({"build_seconds": seconds, "runs": bench.runs}, sys.stdout)


if __name__ == "__main__":
    main()
