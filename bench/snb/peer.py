"""The side of Kuzu or Ladybug in the snb suite.

peer.py load MODULE FOLDER FILES    loads the CSV files of FILES into a database in FOLDER
peer.py run MODULE FOLDER WORKLOAD  does a workload, and prints its times and answers as JSON
"""

import gc
import importlib
import itertools
import json
import os
import re
import statistics
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
TIMES = {"until", "start", "since", "at"}  # the parameters that are timestamps
INDEXED = {"Person": "firstName", "Place": "name", "Tag": "name", "TagClass": "name"}  # as in our schema
EPOCH = datetime(1970, 1, 1)
CORES = os.cpu_count() or 1

Params = dict[str, Any]
Rows = list[list[Any]]


@dataclass(frozen=True)
class Way:
    """One way to run a query. With literals, the parameters are written into its text, and it is planned for them."""

    wording: int
    text: str
    threads: int = 1
    literals: bool = False

    def __str__(self) -> str:
        return f"wording {self.wording}, {self.threads} of {CORES} threads, {'literals' if self.literals else 'prepared'}"


def read_statements(file: str, peer: str) -> dict[str, list[str]]:
    """Gives the wordings of each query. One follows a comment with the query's name, and perhaps the peer that it is for."""
    statements: dict[str, list[str]] = {}
    for name, text in re.findall(rf"^// (\w+)(?: {peer})?\n([^;]+);", (HERE / file).read_text(), re.MULTILINE):
        statements.setdefault(name, []).append(text)
    return statements


def literal(value: Any) -> str:
    return f"timestamp('{value}')" if isinstance(value, datetime) else json.dumps(value, ensure_ascii=False)


def plain(value: Any) -> Any:
    """Gives a date or a time as milliseconds since 1970, and a wide integer as an int."""
    if not isinstance(value, date):
        return int(value)
    moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    return (moment - EPOCH) // timedelta(milliseconds=1)


class Session:
    """An open database, with the statements that have been prepared on it."""

    def __init__(self, connection: Any) -> None:
        self.connection = connection
        self.prepared: dict[Way, Any] = {}

    def run(self, way: Way, params: Params) -> tuple[float, Rows]:
        """Gives the seconds from the call to the last row, and the rows. Only a first run includes preparing."""
        values = {
            name: datetime.fromisoformat(params[name]).replace(tzinfo=None) if name in TIMES else params[name]
            for name in re.findall(r"\$(\w+)", way.text)
        }
        self.connection.set_max_threads_for_exec(way.threads)
        statement = self.prepared.get(way)
        if way.literals:
            statement, values = re.sub(r"\$(\w+)", lambda match: literal(values[match[1]]), way.text), {}
        began = time.perf_counter()
        if statement is None:
            statement = self.prepared[way] = self.connection.prepare(way.text, values)
        result = self.connection.execute(statement, values)
        rows: Rows = result.get_all()
        elapsed = time.perf_counter() - began
        result.close()
        return elapsed, rows


@contextmanager
def opened(module: Any, folder: Path) -> Iterator[Session]:
    with module.Database(str(folder / "database")) as database, module.Connection(database) as connection:
        yield Session(connection)


def load(module: Any, folder: Path, files: Path) -> None:
    # The peers would keep the quotes round the items of a list, which only Person has.
    people = folder / "Person.csv"
    people.write_text((files / people.name).read_text().replace('""', ""))
    with opened(module, folder) as session:
        for declaration, table in re.findall(r"(CREATE \w+ TABLE (\w+)[^;]+)", (HERE / "schema.cypher").read_text()):
            file = people if table == "Person" else files / f"{table}.csv"
            session.connection.execute(declaration)
            session.connection.execute(f"COPY {table} FROM '{file.as_posix()}' (HEADER=true, AUTO_DETECT=false)")
        if module.__name__ == "ladybug":  # Kuzu has neither secondary indexes nor statistics to gather.
            for table, column in INDEXED.items():
                session.connection.execute(f"CREATE ART INDEX {table}_{column} FOR (n:{table}) ON (n.{column})")
            session.connection.execute("ANALYZE")
        session.connection.execute("CHECKPOINT")
    people.unlink()


class Runner:
    """Does a workload within its bounds on time."""

    def __init__(self, workload: dict[str, Any]) -> None:
        self.workload = workload
        self.seconds: float = workload["seconds"]

    def time_runs(self, session: Session, way: Way, runs: list[Params], least: int = 1) -> dict[str, Any]:
        times: list[float] = []
        answers: list[Rows] = []
        for params in runs:
            if len(times) >= least and sum(times) > self.seconds:
                break
            elapsed, rows = session.run(way, params)
            times.append(elapsed)
            answers.append(rows)
        return {"millis": [1000 * t for t in times], "answers": answers, "way": str(way)}

    def race(self, session: Session, ways: list[Way], runs: list[Params]) -> Way:
        """Warms up by running the ways in turn, and gives the fastest. The slowest drop out as it goes."""
        if len(ways) == 1:
            self.time_runs(session, ways[0], runs)
            return ways[0]
        session.run(ways[-1], runs[0])  # This fills the buffer pool, and so does not count.
        lags: dict[Way, list[float]] = {way: [] for way in ways}
        began = time.perf_counter()
        for turn, params in enumerate(runs[1:], 1):
            times = {way: session.run(way, params)[0] for way in ways}
            for way, elapsed in times.items():
                lags[way].append(elapsed / min(times.values()))
            ways = sorted(ways, key=lambda way: statistics.median(lags[way]))
            spent = (time.perf_counter() - began) / self.seconds
            if spent > 3 or spent > 1 and turn >= 3:
                break
            if spent > 1:
                ways = ways[: (len(ways) + 1) // 2]
            elif turn >= 3:
                ways = ways[:1] + [way for way in ways[1:] if statistics.median(lags[way]) < 1.5]
        return ways[0]

    def time_series(self, session: Session, ways: dict[str, list[Way]], series: str) -> tuple[dict[str, Any], dict[str, Way]]:
        outcomes, best = {}, {}
        for read in self.workload["reads"]:
            name = read["name"]
            best[name] = self.race(session, ways[name], read[series]["warm_up"])
            outcomes[name] = self.time_runs(session, best[name], read[series]["timed"], self.workload["least"])
        return outcomes, best

    def run(self, module: Any, folder: Path) -> dict[str, Any]:
        settings = list(itertools.product(sorted({1, CORES}), (False, True)))
        ways = {
            name: [Way(i, text, *setting) for i, text in enumerate(texts, 1) for setting in settings]
            for name, texts in read_statements("queries.cypher", module.__name__).items()
        }
        results: dict[str, Any] = {"first touch": {}}
        # The warm phase comes first here, since it finds the way that first touch takes.
        with opened(module, folder) as session:
            results["warm"], best = self.time_series(session, ways, "warm")
        for read in self.workload["reads"]:
            with opened(module, folder) as session:
                results["first touch"][read["name"]] = self.time_runs(session, best[read["name"]], [read["first"]])
        if self.workload["writes"]:
            writes = {name: Way(1, text) for name, (text,) in read_statements("writes.cypher", module.__name__).items()}
            with opened(module, folder) as session:
                millis = [1000 * session.run(writes[write["name"]], write["params"])[0] for write in self.workload["writes"]]
                results["writing"] = {"writing": {"millis": millis}}
                results["after writes"], _ = self.time_series(session, {name: [way] for name, way in best.items()}, "written")
        return results


def main(command: str, module: str, folder: str, source: str) -> None:
    warnings.simplefilter("ignore", DeprecationWarning)  # of prepare, which is one of the ways that we try
    gc.disable()  # Python's pauses are not the peer's.
    results = None
    if command == "load":
        load(importlib.import_module(module), Path(folder), Path(source))
    else:
        results = Runner(json.loads(Path(source).read_text())).run(importlib.import_module(module), Path(folder))
    json.dump(results, sys.stdout, default=plain)


if __name__ == "__main__":
    main(*sys.argv[1:])
