"""Build a graph in format 1, 2 or 3 with pylance alone, as Omnigraph before 0.8.0 laid one out.

Usage: oldgraph.py DIR STAMP [ZIP]
internal/test/robustness/testdata/format1.zip is the ZIP of /tmp/g with stamp 1.
"""

import json
import sys
import zipfile
from pathlib import Path
from typing import Any

import lance
import pyarrow as pa

SCHEMA = """
node Item { code: String @key  serial: I64? @unique }
edge Link: Item -> Item
"""

Row = dict[str, Any]
TEXT, NUMBER, TIME = pa.string(), pa.uint64(), pa.timestamp("us")


def columns(**types: pa.DataType) -> pa.Schema:
    """A name that ends in an underscore is nullable."""
    return pa.schema([pa.field(name.removesuffix("_"), kind, nullable=name.endswith("_")) for name, kind in types.items()])


def table_path(key: str) -> str:
    kind, name = key.split(":")
    digest = 0xCBF29CE484222325
    for byte in name.encode():
        digest = (digest ^ byte) * 0x100000001B3 % 2**64
    return f"{kind}s/{digest:016x}"


MANIFEST, COMMITS, ACTORS = "__manifest", "_graph_commits.lance", "_graph_commit_actors.lance"
TABLES = {"node:Item": columns(id=TEXT, code=TEXT, serial_=pa.int64()), "edge:Link": columns(id=TEXT, src=TEXT, dst=TEXT)}
LEDGERS = {
    MANIFEST: columns(
        object_id=TEXT,
        object_type=TEXT,
        location_=TEXT,
        metadata_=TEXT,
        base_objects_=pa.list_(TEXT),
        table_key=TEXT,
        table_version_=NUMBER,
        table_branch_=TEXT,
        row_count_=NUMBER,
    ),
    COMMITS: columns(
        graph_commit_id=TEXT,
        manifest_branch_=TEXT,
        manifest_version=NUMBER,
        parent_commit_id_=TEXT,
        merged_parent_commit_id_=TEXT,
        created_at=TIME,
    ),
    ACTORS: columns(graph_commit_id=TEXT, actor_id=TEXT, created_at=TIME),
}


class OldGraph:
    """None is the main branch."""

    def __init__(self, root: Path) -> None:
        self.root, self.clock = root, 1_750_000_000_000_000
        first: list[Row] = []
        for key, schema in TABLES.items():
            table = self.create(table_path(key), schema, [])
            first += [{"object_id": key, "object_type": "table", "location": table_path(key), "table_key": key}, self.pin(key, None, table)]
        for path, schema in LEDGERS.items():
            self.create(path, schema, first if path == MANIFEST else [])
        self.open(MANIFEST).update_config({"table_version_management": "true"})
        (root / "_schema.pg").write_text(SCHEMA)

    def create(self, path: str, schema: pa.Schema, rows: list[Row]) -> lance.LanceDataset:
        data = pa.Table.from_pylist(rows, schema)
        return lance.write_dataset(data, self.root / path, data_storage_version="2.2", enable_stable_row_ids=True)

    def open(self, path: str, branch: str | None = None) -> lance.LanceDataset:
        dataset = lance.dataset(self.root / path)
        return dataset.checkout_version((branch, None)) if branch else dataset

    def append(self, path: str, branch: str | None, rows: list[Row]) -> lance.LanceDataset:
        dataset = self.open(path, branch)
        return lance.write_dataset(pa.Table.from_pylist(rows, dataset.schema), dataset, mode="append")

    def fork(self, name: str, parent: str | None, *paths: str) -> None:
        for path in paths:
            dataset = self.open(path, parent)
            dataset.create_branch(name, (parent, dataset.version))

    def pin(self, key: str, branch: str | None, table: lance.LanceDataset) -> Row:
        folder = self.root / table_path(key) / (f"tree/{branch}" if branch else "")
        metadata = {"manifest_path": f"{folder}/_versions/{2**64 - 1 - table.version:020}.manifest", "naming_scheme": "V2"}
        return {
            "object_id": f"{key}${table.version:020}",
            "object_type": "table_version",
            "metadata": json.dumps(metadata),
            "table_key": key,
            "table_version": table.version,
            "table_branch": branch,
            "row_count": table.count_rows(),
        }

    def publish(self, branch: str | None, added: dict[str, list[Row]]) -> None:
        self.append(MANIFEST, branch, [self.pin(key, branch, self.append(table_path(key), branch, rows)) for key, rows in added.items()])

    def record(self, branch: str | None, commit: str, parent: str | None, merged: str | None = None, actor: str | None = None) -> None:
        self.clock += 1_000_000
        row = {"graph_commit_id": commit, "created_at": self.clock}
        place = {"manifest_branch": branch, "manifest_version": self.open(MANIFEST, branch).version}
        self.append(COMMITS, branch, [row | place | {"parent_commit_id": parent, "merged_parent_commit_id": merged}])
        if actor:
            self.append(ACTORS, None, [row | {"actor_id": actor}])

    def stamp(self, stamp: int) -> None:
        if stamp > 1:
            self.open(MANIFEST).update_field_metadata({"object_id": {"lance-schema:unenforced-primary-key": "true"}})
            self.open(MANIFEST).update_schema_metadata({"omnigraph:internal_schema_version": str(stamp)})


def items(*codes: str) -> dict[str, list[Row]]:
    return {"node:Item": [{"id": code, "code": code} for code in codes]}


def build(root: Path, stamp: int) -> None:
    g = OldGraph(root)
    g.record(None, "GENESIS", None)
    g.publish(None, items("a", "b") | {"edge:Link": [{"id": "ab", "src": "a", "dst": "b"}]})
    g.record(None, "SEED", "GENESIS", actor="ada")
    for branch, commit, code in [("__run__1", "RUN", "r"), ("side", "SIDE", "s"), ("twin", "TWIN", "t")]:
        g.fork(branch, None, MANIFEST, COMMITS, table_path("node:Item"))
        g.publish(branch, items(code))
        g.record(branch, commit, "SEED", actor="bo")

    # A merge that moves no pin shares its version, and here names a stale first parent.
    g.publish(None, items("t"))
    g.record(None, "SAME", "SEED")
    g.record(None, "MERGE", "SEED", merged="TWIN", actor="cy")

    # Writers that died halfway: through making a branch, and between a publish and its commit.
    g.fork("side/bare", "side", MANIFEST)
    g.publish("side", items("unrecorded"))
    g.stamp(stamp)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    build(folder, int(sys.argv[2]))
    if len(sys.argv) > 3:
        with zipfile.ZipFile(sys.argv[3], "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(folder.rglob("*")):
                if file.is_file():
                    archive.write(file, file.relative_to(folder))
