"""Load the query suite's files into Kuzu or Ladybug and time its shapes: peer.py MODULE DIR."""

import importlib
import json
import re
import statistics
import sys
import time
import warnings
from pathlib import Path
from typing import Any

TABLES = {
    "Page": "NODE TABLE Page(name STRING PRIMARY KEY, score INT32, topic STRING)",
    "Shelf": "NODE TABLE Shelf(name STRING PRIMARY KEY)",
    "Doc": "NODE TABLE Doc(name STRING PRIMARY KEY, body STRING, vec FLOAT[32])",
    "Links": "REL TABLE Links(FROM Page TO Page)",
    "Holds": "REL TABLE Holds(FROM Shelf TO Doc)",
}
TIMEOUT_MS = 120_000
SHAPE_SECONDS = 5  # after which a slow shape is not repeated
RRF_K = 60
FUSED_ROWS = 10

Rows = list[list[Any]]


def load(module: Any, folder: Path) -> Any:
    connection = module.Connection(module.Database(str(folder / module.__name__)))
    for name, declaration in TABLES.items():
        connection.execute(f"CREATE {declaration}")
        connection.execute(f"COPY {name} FROM '{(folder / name).as_posix()}.csv' (HEADER=true)")
    # Kuzu comes with text search. Ladybug would have to download it, so it sits out that shape.
    if any(row[0] == "FTS" for row in connection.execute("CALL SHOW_LOADED_EXTENSIONS() RETURN *").get_all()):
        connection.execute("CALL CREATE_FTS_INDEX('Doc', 'body', ['body'], stemmer := 'none')")
    connection.execute("CHECKPOINT")
    connection.set_query_timeout(TIMEOUT_MS)
    return connection


def fuse(rankings: list[Rows]) -> Rows:
    scores: dict[str, float] = {}
    for ranking in rankings:
        for rank, (name,) in enumerate(ranking, 1):
            scores[name] = scores.get(name, 0.0) + 1 / (RRF_K + rank)
    return [[name] for name in sorted(scores, key=lambda name: (-scores[name], name))[:FUSED_ROWS]]


def measure(connection: Any, shape: dict[str, Any]) -> dict[str, Any]:
    names = [set(re.findall(r"\$(\w+)", text)) for text in shape["cypher"]]
    calls = [[{name: params[name] for name in used} for used in names] for params in shape["params"]]
    statements = [connection.prepare(text, params) for text, params in zip(shape["cypher"], calls[0], strict=True)]

    def run(call: list[dict[str, Any]]) -> Rows:
        results: list[Rows] = [connection.execute(s, p).get_all() for s, p in zip(statements, call, strict=True)]
        return results[0] if len(results) == 1 else fuse(results)

    answers = [run(call) for call in calls]
    times: list[float] = []
    for call in calls * shape["repeats"]:
        if len(times) >= len(calls) and sum(times) > SHAPE_SECONDS:
            break
        start = time.perf_counter()
        run(call)
        times.append(time.perf_counter() - start)
    return {"millis": 1000 * statistics.median(times), "answers": answers}


def main() -> None:
    warnings.simplefilter("ignore", DeprecationWarning)  # of prepare, which is what we compare with
    folder = Path(sys.argv[2])
    connection = load(importlib.import_module(sys.argv[1]), folder)
    outcomes = {}
    for shape in json.loads((folder / "shapes.json").read_text()):
        try:
            outcomes[shape["name"]] = measure(connection, shape)
        except RuntimeError as error:
            outcomes[shape["name"]] = {"error": str(error)}
    json.dump(outcomes, sys.stdout)


if __name__ == "__main__":
    main()
