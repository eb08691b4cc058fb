"""Works on Lance datasets for dataset_test.go.

Reads one JSON request a line and answers each with one JSON line. A request
names a method of Peer in "op", and the dataset in "uri", "branch" and
"version"; the rest are the method's arguments. Rows travel as Arrow streams in
files.
"""

import hashlib
import json
import sys
from datetime import timedelta
from typing import Any

import lance
import pyarrow as pa

RELEASE = int(lance.__version__.split(".")[0])
LINEAGE = ["_row_created_at_version", "_row_last_updated_at_version"]


def load(path: str) -> pa.Table:
    with pa.OSFile(path) as file:
        return pa.ipc.open_stream(file).read_all()


def save(path: str, table: pa.Table) -> None:
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table)


def among(keys: list[int]) -> str:
    return f"k IN ({', '.join(map(str, keys))})" if keys else "k < 0"


class Peer:
    def __init__(self, uri: str, branch: str, version: int) -> None:
        self.uri, self.branch, self.version = uri, branch, version

    def open(self) -> lance.LanceDataset:
        dataset = lance.dataset(self.uri)
        if self.branch or self.version:
            return dataset.checkout_version((self.branch or None, self.version or None))
        return dataset

    def create(self, rows: str, stable: bool, plain_names: bool, form: Any) -> None:
        lance.write_dataset(
            load(rows),
            self.uri,
            enable_stable_row_ids=stable,
            enable_v2_manifest_paths=not plain_names,
            data_storage_version=form,
        )

    def write(self, rows: str, mode: Any, file_rows: int, stable: bool = False) -> None:
        lance.write_dataset(
            load(rows),
            self.open(),
            mode=mode,
            max_rows_per_file=file_rows,
            enable_stable_row_ids=stable,  # without it an overwrite by pylance 4 turns them off
            allow_external_blob_outside_bases=True,
        )

    def delete(self, where: str) -> None:
        self.open().delete(where, conflict_retries=0)

    def upsert(self, rows: str) -> None:
        merge = self.open().merge_insert("k").conflict_retries(0)
        # Through an index, pylance 7 finds a row twice once it has been updated.
        merge.use_index(RELEASE > 7)
        merge.when_matched_update_all().when_not_matched_insert_all().execute(load(rows))

    def update_columns(self, rows: str) -> None:
        self.open().merge_insert("k").when_matched_update_all().execute(load(rows))

    def compact(self, rows: int) -> None:
        self.open().optimize.compact_files(target_rows_per_fragment=rows, materialize_deletions_threshold=0.0)

    def add_columns(self, rows: str) -> None:
        """Takes a value for each row in order, or none for columns of nulls."""
        table = load(rows)
        self.open().add_columns(table.to_reader() if len(table) else table.schema)

    def add_field(self, column: str, name: str) -> None:
        """Adds a field to a struct column, in data files of its own."""
        keys = self.open().to_table(columns=["k"])["k"].combine_chunks()
        added = pa.table({column: pa.StructArray.from_arrays([keys], [name])})
        self.open().add_columns(added.to_reader())

    def drop_column(self, name: str) -> None:
        self.open().drop_columns([name])

    def rename_column(self, name: str, to: str) -> None:
        change: Any = {"path": name, "name": to}
        self.open().alter_columns(change)

    def alter_column(self, change: Any, to: str = "") -> None:
        self.open().alter_columns({**change, "data_type": pa.type_for_alias(to)} if to else change)

    def cast_column(self, rows: str) -> None:
        """Takes the column under its new type."""
        field = load(rows).schema.field(0)
        self.alter_column({"path": field.name, "data_type": field.type})

    def fill_column(self, name: str, sql: str) -> None:
        self.open().add_columns({name: sql})

    def replace_column(self, name: str, rows: str) -> None:
        self.drop_column(name)
        self.version = 0
        self.add_columns(rows)

    def update(self, values: dict[str, str], where: str) -> None:
        self.open().update(values, where, conflict_retries=0)

    def merge(self, rows: str, insert: bool, delete_where: str) -> None:
        merge = self.open().merge_insert("k").conflict_retries(0).use_index(RELEASE > 7).when_matched_update_all()
        if insert:
            merge.when_not_matched_insert_all()
        if delete_where:
            merge.when_not_matched_by_source_delete(delete_where)
        merge.execute(load(rows))

    def append_detached(self, rows: str) -> dict[str, Any]:
        append = lance.LanceOperation.Append(lance.fragment.write_fragments(load(rows), self.open()))
        return {"version": lance.LanceDataset.commit(self.open(), append, read_version=self.open().version, detached=True).version}

    def restore(self) -> None:
        self.open().restore()

    def index(self, kind: Any, column: str = "k") -> None:
        self.open().create_scalar_index(column, kind, name=kind.lower(), replace=True)

    def drop_index(self, name: str) -> None:
        self.open().drop_index(name)

    def unindexed(self, name: str) -> dict[str, Any]:
        return {"count": self.open().stats.index_stats(name)["num_unindexed_rows"]}

    def set_config(self, value: str) -> None:
        self.open().update_config({value: value})

    def set_metadata(self, value: str) -> None:
        self.open().update_schema_metadata({value: value})

    def annotate(self, value: str) -> None:
        self.open().update_config({"origin": value})
        self.open().update_metadata({"origin": value})
        self.open().update_schema_metadata({"origin": value})
        self.open().update_field_metadata({"k": {"origin": value}})

    def create_branch(self, name: str) -> None:
        dataset = self.open()
        dataset.create_branch(name, (self.branch or None, dataset.version))

    def delete_branch(self, name: str) -> None:
        self.open().branches.delete(name)

    def create_tag(self, name: str) -> None:
        self.open().tags.create(name, (self.branch or None, self.open().version))

    def clone(self, to: str) -> None:
        self.open().shallow_clone(to, self.open().version)

    def clean_up(self) -> None:
        self.open().cleanup_old_versions(timedelta(0), delete_unverified=True, error_if_tagged_old_versions=False)

    def release(self) -> dict[str, Any]:
        return {"version": RELEASE}

    def describe(self) -> dict[str, Any]:
        dataset = self.open()
        transaction = dataset.read_transaction(dataset.version)
        assert transaction is not None
        return {
            "version": dataset.version,
            "operation": type(transaction.operation).__name__,
            "properties": transaction.transaction_properties,
            "config": dataset.config(),
            "metadata": dataset.metadata,
            "indexes": sorted(index.name for index in dataset.describe_indices()),
            "branches": {name: f"{ref['parent_branch'] or ''}@{ref['parent_version']}" for name, ref in dataset.branches.list().items()},
            "tags": {name: f"{ref['branch'] or ''}@{ref['version']}" for name, ref in dataset.tags.list().items()},
        }

    def read(self, to: str, ids: list[int], keys: list[int], lineage: bool) -> dict[str, Any]:
        """Saves every row, and those with the IDs. Looks the keys up, by an index if there is one."""
        dataset = self.open()
        dataset.validate()
        derived = ["_rowid", *(LINEAGE if lineage else [])]
        save(to + ".scan", dataset.to_table(columns=dataset.schema.names + derived))
        save(to + ".take", dataset._take_rows(ids, columns=["k"]) if ids else pa.table({}))
        found = dataset.to_table(columns=["k"], filter=among(keys))
        return {"version": dataset.version, "keys": sorted(found["k"].to_pylist())}

    def scan(self, to: str, where: str = "") -> dict[str, Any]:
        """Saves every row, and finds the keys of those that pass a filter."""
        dataset = self.open()
        # Pylance 4 finds fault with the mark that it leaves for a column that it has rewritten.
        if RELEASE > 4 or not any(-2 in file.fields for fragment in dataset.get_fragments() for file in fragment.data_files()):
            dataset.validate()
        save(to, dataset.to_table())
        keys = dataset.to_table(columns=["k"], filter=where)["k"].to_pylist() if where else []
        return {"version": dataset.version, "keys": sorted(keys), "format": dataset.data_storage_version}

    def exercise(self) -> None:
        """Reads the dataset in each way, and rewrites it."""
        dataset = self.open()
        dataset.validate()
        dataset.to_table().validate(full=True)
        dataset.take([0])
        dataset.to_table(filter="k >= 0", with_row_id=True)
        lance.write_dataset(dataset.to_table(), dataset, mode="append")
        self.compact(100)
        self.open().to_table().validate(full=True)

    def blob(self, column: str, ids: list[int]) -> dict[str, Any]:
        dataset, digest = self.open(), hashlib.sha256()
        for blob in dataset.take_blobs(column, ids=ids):
            assert blob is not None
            digest.update(blob.read())
        return {"digest": digest.hexdigest()}


def answer(request: dict[str, Any]) -> dict[str, Any]:
    peer = Peer(request.pop("uri"), request.pop("branch"), request.pop("version"))
    try:
        return getattr(peer, request.pop("op"))(**request) or {}
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # noqa: BLE001 (a Rust panic is no Exception)
        return {"error": repr(error)}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(answer(json.loads(line))), flush=True)
