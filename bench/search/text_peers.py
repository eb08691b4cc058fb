"""Runs one text engine on the input in a folder: text_peers.py PEER FOLDER.

It prints the seconds that its build took. Then, for each line "CASE FIRST N" that it reads, it runs N queries of that
case and prints their rows and mean time as JSON.

Each engine stores the texts, indexes their positions, stems English and drops our stop words. A timed query goes from
its text to the numbers of its rows.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

TOP_K = 10

Json = dict[str, Any]
# Gives the rows for one query of a case, or None if the engine does not run that case.
Answer = Callable[[Json, int], list[int] | None]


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


def start_tantivy(folder: Path, spec: Json) -> tuple[float, Answer]:
    from tantivy import Occur, Query

    # It builds fastest on every core, and searches fastest in the one segment that one thread makes.
    began = time.perf_counter()
    tantivy_index(folder / "tantivy-timed", spec, 0)
    seconds = time.perf_counter() - began
    index = tantivy_index(folder / "tantivy", spec, 1)
    searcher, schema, fields = index.searcher(), index.schema, ["body"]

    def answer(case: Json, i: int) -> list[int]:
        query = index.parse_query(case["queries"][i], fields, conjunction_by_default=case["all"])
        if case["filtered"]:
            tag = Query.const_score_query(Query.term_query(schema, "tag", i % spec["tags"], "basic"), 0.0)
            query = Query.boolean_query([(Occur.Must, query), (Occur.Must, tag)])
        # Counting the matches would turn off its block-max pruning.
        hits = searcher.search(query, TOP_K, count=False).hits
        rows: list[int] = searcher.fast_field_values("row", [address for _, address in hits])
        return rows

    return seconds, answer


def start_lancedb(folder: Path, spec: Json) -> tuple[float, Answer]:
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

    def answer(case: Json, i: int) -> list[int] | None:
        if case["all"]:
            return None
        search = table.search(case["queries"][i], query_type="fts").select(["row", "_score"]).limit(TOP_K)
        if case["filtered"]:
            search = search.where(f"tag = {i % spec['tags']}", prefilter=True)
        return list(search.to_arrow()["row"].to_pylist())

    return seconds, answer


def main() -> None:
    peer, folder = sys.argv[1], Path(sys.argv[2])
    spec = json.loads((folder / "input.json").read_text())
    seconds, answer = {"tantivy": start_tantivy, "lancedb": start_lancedb}[peer](folder, spec)
    print(seconds, flush=True)
    for line in sys.stdin:
        index, first, count = map(int, line.split())
        case, began = spec["cases"][index], time.perf_counter()
        rows = [answer(case, i) for i in range(first, first + count)]
        millis = 1000 * (time.perf_counter() - began) / count
        print(json.dumps({"millis": millis, "rows": None if rows[0] is None else rows}), flush=True)


if __name__ == "__main__":
    main()
