"""A folder with a Delta table for each table of an audit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder, write_deltalake
from deltalake.exceptions import DeltaError

from fairot_spark.base.errors import FairotError, InputError, quoted
from fairot_spark.base.locations import local_path
from fairot_spark.config.run_ids import check_run_id
from fairot_spark.inputs.lakes.delta import PERCENT_ESCAPE, remote_table
from fairot_spark.store.mirror import name_and_start


class DeltaMirror:
    def __init__(self, location: str) -> None:
        self._location, near = location, local_path(location)
        if near and PERCENT_ESCAPE.search(near):
            raise InputError(f"deltalake misreads the % in {quoted(location)}. Choose another --output.")
        self._root, self._options = (
            (Path(near).as_uri(), None) if near else remote_table(location.rstrip("/"), {})
        )

    def _exists(self, name: str) -> bool:
        return DeltaTable.is_deltatable(f"{self._root}/{name}", self._options)

    def _table(self, name: str) -> DeltaTable:
        return DeltaTable(f"{self._root}/{name}", storage_options=self._options)

    def columns(self, name: str) -> list[str] | None:
        with self._explained():
            if not self._exists(name):
                return None
            return [field.name for field in self._table(name).schema().fields]

    def stored(self, run_id: str) -> tuple[str, int] | None:
        sql = f"SELECT name, started_at FROM runs WHERE {_of(run_id)}"
        with self._explained():
            runs = pa.table(QueryBuilder().register("runs", self._table("runs")).execute(sql).read_all())
        return name_and_start(runs) if len(runs) else None

    def replace(self, name: str, run_id: str, rows: pa.Table) -> None:
        uri = f"{self._root}/{name}"
        with self._explained():
            # Two writes that each make the table would not see each other's rows, and both would stay.
            if not self._exists(name):
                DeltaTable.create(
                    uri, rows.schema, "ignore", partition_by="run_id", storage_options=self._options
                )
            write_deltalake(
                uri,
                rows,
                mode="overwrite",
                predicate=_of(run_id),
                partition_by="run_id",
                schema_mode="merge",
                storage_options=self._options,
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (DeltaError, OSError) as error:
            raise FairotError(
                f"Writing to {quoted(self._location)} failed: {error}. Export again, or "
                "choose another --output.",
                kind="output",
            ) from None


def _of(run_id: str) -> str:
    return f"run_id = '{check_run_id(run_id)}'"
