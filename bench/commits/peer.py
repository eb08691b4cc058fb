"""Commit a node and an edge again and again, from one writer: peer.py sqlite|ladybug DIR SECONDS."""

import importlib
import json
import sqlite3
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Peer(NamedTuple):
    write: Callable[[str], object]
    count_edges: Callable[[], int]


def sqlite(folder: Path) -> Peer:
    db = sqlite3.connect(folder / "sqlite.db", isolation_level=None)
    db.executescript("""
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = FULL;
        PRAGMA foreign_keys = ON;
        CREATE TABLE part(code TEXT PRIMARY KEY, grams INTEGER NOT NULL) WITHOUT ROWID;
        CREATE TABLE fits(src TEXT NOT NULL REFERENCES part, dst TEXT NOT NULL REFERENCES part);
        CREATE INDEX fits_src ON fits(src);
        CREATE INDEX fits_dst ON fits(dst);
        INSERT INTO part VALUES ('hub', 1);
    """)

    def write(code: str) -> None:
        db.execute("BEGIN IMMEDIATE")
        db.execute("INSERT OR REPLACE INTO part VALUES (?, 1)", (code,))
        db.execute("INSERT INTO fits VALUES (?, 'hub')", (code,))
        db.execute("COMMIT")

    return Peer(write, lambda: int(db.execute("SELECT count(*) FROM fits").fetchone()[0]))


def ladybug(folder: Path) -> Peer:
    module = importlib.import_module("ladybug")
    connection = module.Connection(module.Database(str(folder / "ladybug")))
    connection.execute("CREATE NODE TABLE Part(code STRING PRIMARY KEY, grams INT64)")
    connection.execute("CREATE REL TABLE Fits(FROM Part TO Part)")
    connection.execute("CREATE (:Part {code: 'hub', grams: 1})")
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        text = "MATCH (hub:Part {code: 'hub'}) CREATE (:Part {code: $code, grams: 1})-[:Fits]->(hub)"
        statement = connection.prepare(text, {"code": ""})
    return Peer(
        lambda code: connection.execute(statement, {"code": code}),
        lambda: int(connection.execute("MATCH ()-[e:Fits]->() RETURN count(*)").get_all()[0][0]),
    )


def main(peer: Peer, span: float) -> None:
    writes, start = 0, time.perf_counter()
    while time.perf_counter() - start < span:
        peer.write(f"p{writes}")
        writes += 1
    seconds = time.perf_counter() - start
    json.dump({"writes": writes, "seconds": seconds, "edges": peer.count_edges()}, sys.stdout)


if __name__ == "__main__":
    main({"sqlite": sqlite, "ladybug": ladybug}[sys.argv[1]](Path(sys.argv[2])), float(sys.argv[3]))
