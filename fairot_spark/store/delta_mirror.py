"""A folder with a Delta table for each table of an audit."""

from __future__ import annotations

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder, write_deltalake
from deltalake.exceptions import DeltaError

from fairot_spark.base.errors import FairotError, quoted
from fairot_spark.base.locations import local_path
from fairot_spark.config.run_ids import check_run_id
from fairot_spark.inputs.lakes.delta import remote_table


class DeltaMirror:
    def __init__(self, location: str) -> None:
        self._location = location
        near = local_path(location)
        self._root, self._options = (near, None) if near else remote_table(location.rstrip("/"), {})

    def started_at(self, run_id: str) -> int | None:
        uri = f"{self._root}/runs"
        try:
            if not DeltaTable.is_deltatable(uri, self._options):
                return None
            query = QueryBuilder().register("runs", DeltaTable(uri, storage_options=self._options))
            found = pa.table(query.execute(f"SELECT started_at FROM runs WHERE {_of(run_id)}").read_all())
        except (DeltaError, OSError) as error:
            raise self._failure(error) from None
        return found["started_at"].cast(pa.int64())[0].as_py() if len(found) else None

    def replace(self, name: str, run_id: str, rows: pa.Table) -> None:
        try:
            write_deltalake(
                f"{self._root}/{name}",
                rows,
                mode="overwrite",
                predicate=_of(run_id),
                partition_by="run_id",
                schema_mode="merge",
                storage_options=self._options,
            )
        except (DeltaError, OSError) as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> FairotError:
        return FairotError(
            f"Writing to {quoted(self._location)} failed: {error}. Export again.", kind="output"
        )


def _of(run_id: str) -> str:
    return f"run_id = '{check_run_id(run_id)}'"
