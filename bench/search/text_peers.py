"""Runs one text engine on the input in a folder: text_peers.py PEER FOLDER. Prints its outcome as JSON.

Each stores the texts, indexes their positions, stems English and drops our stop words. A timed query goes from
its text to the numbers and scores of its rows.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

TOP_K = 10
PASSES = 3
# LanceDB takes milliseconds a query, so it gets only the first of them.
LANCEDB_QUERIES = 100

Json = dict[str, Any]


def timed(case: Json, count: int, answer: Callable[[str, int], list[int]]) -> Json:
    """Times the fastest pass."""
    best = float("inf")
    for _ in range(PASSES):
        began = time.perf_counter()
        rows = [answer(query, i) for i, query in enumerate(case["queries"][:count])]
        best = min(best, time.perf_counter() - began)
    return {"case": case["name"], "millis": 1000 * best / len(rows), "rows": rows}


def tantivy_index(folder: Path, spec: Json, threads: int) -> Any:
    import tantivy
    from tantivy import Filter

    schema = tantivy.SchemaBuilder()
    schema.add_text_field("body", stored=True, tokenizer_name="english")
    schema.add_integer_field("row", fast=True)
    schema.add_integer_field("tag", indexed=True)
    folder.mkdir()
    index = tantivy.Index(schema.build(), path=str(folder))
    analyzer = tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.simple())
    for step in (Filter.lowercase(), Filter.custom_stopword(spec["stop_words"]), Filter.stemmer("english")):
        analyzer = analyzer.filter(step)
    index.register_tokenizer("english", analyzer.build())
    writer = index.writer(heap_size=1_000_000_000, num_threads=threads)
    for row, text in enumerate(spec["texts"]):
        writer.add_document(tantivy.Document(body=text, row=row, tag=row % spec["tags"]))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    return index


def run_tantivy(folder: Path, spec: Json) -> Json:
    from tantivy import Occur, Query

    # It builds fastest on every core, and searches fastest in the one segment that one thread makes.
    began = time.perf_counter()
    tantivy_index(folder / "tantivy-timed", spec, 0)
    seconds = time.perf_counter() - began
    index = tantivy_index(folder / "tantivy", spec, 1)
    searcher, schema, fields = index.searcher(), index.schema, ["body"]

    def answer(every: bool, filtered: bool, text: str, i: int) -> list[int]:
        query = index.parse_query(text, fields, conjunction_by_default=every)
        if filtered:
            tag = Query.const_score_query(Query.term_query(schema, "tag", i % spec["tags"], "basic"), 0.0)
            query = Query.boolean_query([(Occur.Must, query), (Occur.Must, tag)])
        # Counting the matches would turn off its block-max pruning.
        hits = searcher.search(query, TOP_K, count=False).hits
        rows: list[int] = searcher.fast_field_values("row", [address for _, address in hits])
        return rows

    runs = [timed(c, len(c["queries"]), partial(answer, c["all"], c["filtered"])) for c in spec["cases"]]
    return {"build_seconds": seconds, "runs": runs}


def run_lancedb(folder: Path, spec: Json) -> Json:
    import lancedb
    import pyarrow as pa
    from lancedb.index import FTS, Bitmap

    numbers = range(len(spec["texts"]))
    data = pa.table({"row": list(numbers), "tag": [row % spec["tags"] for row in numbers], "body": spec["texts"]})
    began = time.perf_counter()
    table = lancedb.connect(folder / "lancedb").create_table("rows", data)
    config = FTS(with_position=True, stem=True, remove_stop_words=True, custom_stop_words=spec["stop_words"])
    table.create_index("body", config=config)
    table.create_index("tag", config=Bitmap())
    seconds = time.perf_counter() - began

    def answer(filtered: bool, text: str, i: int) -> list[int]:
        search = table.search(text, query_type="fts").select(["row", "_score"]).limit(TOP_K)
        if filtered:
            search = search.where(f"tag = {i % spec['tags']}", prefilter=True)
        return list(search.to_arrow()["row"].to_pylist())

    runs = [timed(c, LANCEDB_QUERIES, partial(answer, c["filtered"])) for c in spec["cases"] if not c["all"]]
    return {"build_seconds": seconds, "runs": runs}


def main() -> None:
    peer, folder = sys.argv[1], Path(sys.argv[2])
    run = {"tantivy": run_tantivy, "lancedb": run_lancedb}[peer]
    json.dump(run(folder, json.loads((folder / "input.json").read_text())), sys.stdout)


if __name__ == "__main__":
    main()
