"""A folder with a Delta table for each table of an audit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder, write_deltalake
from deltalake.exceptions import DeltaError

from fairot_spark.base.errors import FairotError, InputError, quoted
from fairot_spark.base.locations import local_path
from fairot_spark.config.run_ids import check_run_id
from fairot_spark.inputs.lakes.delta import remote_table


class DeltaMirror:
    def __init__(self, location: str) -> None:
        self._location, near = location, local_path(location)
        if near and re.search("%[0-9A-Fa-f]{2}", near):
            raise InputError(f"deltalake misreads the % in {quoted(location)}. Choose another --output.")
        self._root, self._options = (
            (Path(near).absolute().as_uri(), None) if near else remote_table(location.rstrip("/"), {})
        )

    def _table(self, name: str) -> DeltaTable | None:
        uri = f"{self._root}/{name}"
        return (
            DeltaTable(uri, storage_options=self._options)
            if DeltaTable.is_deltatable(uri, self._options)
            else None
        )

    def columns(self, name: str) -> list[str] | None:
        with self._explained():
            table = self._table(name)
            return None if table is None else [field.name for field in table.schema().fields]

    def stored(self, run_id: str) -> tuple[str, int] | None:
        with self._explained():
            query = QueryBuilder().register(
                "runs", DeltaTable(f"{self._root}/runs", storage_options=self._options)
            )
            found = pa.table(
                query.execute(f"SELECT name, started_at FROM runs WHERE {_of(run_id)}").read_all()
            )
        if not len(found):
            return None
        return found["name"][0].as_py(), found["started_at"].cast(pa.int64())[0].as_py()

    def replace(self, name: str, run_id: str, rows: pa.Table) -> None:
        uri = f"{self._root}/{name}"
        with self._explained():
            # Two writes that each make the table would not see each other's rows, and both would stay.
            if self._table(name) is None:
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
