"""Copy a run's tables to where dashboards read them."""

from __future__ import annotations

from typing import Protocol

import pyarrow as pa

from fairot_spark.analyses.tables import TABLES
from fairot_spark.tables.rows import ArrowRows, Tables


class Mirror(Protocol):
    """Tables that are partitioned by `run_id`."""

    def started_at(self, run_id: str) -> int | None:
        """In microseconds, by the table `runs`. None if the run is not there."""

    def replace(self, name: str, run_id: str, rows: pa.Table) -> None:
        """In one commit. It makes the table, or adds columns, where that is needed."""


def _arrow(name: str, tables: Tables) -> pa.Table:
    rows, spec = tables[name], TABLES[name]
    if isinstance(rows, ArrowRows):
        table = rows.table.select(spec.schema.names)
    else:
        table = pa.Table.from_pylist(list(rows), spec.schema)
    return table.append_column("run_id", pa.array([tables["runs"][0]["run_id"]] * len(table), pa.string()))


def copy_run(tables: Tables, mirror: Mirror) -> bool:
    """Whether there was anything to do. A run is there only once its row in `runs` is."""
    run_id, runs = tables["runs"][0]["run_id"], _arrow("runs", tables)
    there = mirror.started_at(run_id)
    if there == runs["started_at"].cast(pa.int64())[0].as_py():
        return False
    if there is not None:
        mirror.replace("runs", run_id, runs.slice(0, 0))
    for name in (name for name in TABLES if name != "runs"):
        mirror.replace(name, run_id, _arrow(name, tables))
    mirror.replace("runs", run_id, runs)
    return True
