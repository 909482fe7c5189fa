"""Copy a run's tables to where dashboards read them."""

from __future__ import annotations

from typing import Protocol

import pyarrow as pa

from fairot_spark.analyses.tables import TABLES
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.tables.rows import ArrowRows, Tables


class Mirror(Protocol):
    """Tables that are partitioned by `run_id`."""

    def columns(self, name: str) -> list[str] | None:
        """None if there is no such table."""

    def stored(self, run_id: str) -> tuple[str, int] | None:
        """Its name, and its start in microseconds, by the table `runs`. None if it is not there."""

    def replace(self, name: str, run_id: str, rows: pa.Table) -> None:
        """In one commit. It makes the table, or adds columns, where that is needed."""


def _arrow(name: str, tables: Tables) -> pa.Table:
    rows, spec = tables[name], TABLES[name]
    if isinstance(rows, ArrowRows):
        table = rows.table.select(spec.schema.names)
    else:
        table = pa.Table.from_pylist(list(rows), spec.schema)
    return table.append_column("run_id", pa.array([tables["runs"][0]["run_id"]] * len(table), pa.string()))


def name_and_start(runs: pa.Table) -> tuple[str, int]:
    """The first run's name, and its start in microseconds."""
    return runs["name"][0].as_py(), runs["started_at"].cast(pa.int64())[0].as_py()


def _check_replaces(run_id: str, incoming: tuple[str, int], stored: tuple[str, int]) -> None:
    (name, started), (other_name, other_started) = incoming, stored
    if other_name != name:
        raise InputError(
            f"Run {quoted(run_id)} is there already, from the audit {quoted(other_name)} and not "
            f"{quoted(name)}. Give each audit its own run ids. If it was renamed, first delete its row "
            "from the table runs there.",
            kind="run_exists",
        )
    if other_started > started:
        raise InputError(
            f"A newer run {quoted(run_id)} is there already. To go back, audit it again with --replace.",
            kind="run_exists",
        )


def copy_run(tables: Tables, mirror: Mirror) -> bool:
    """Whether there was anything to do. A run is there only once its row in `runs` is."""
    run_id, runs = tables["runs"][0]["run_id"], _arrow("runs", tables)
    incoming = name_and_start(runs)
    present = {name: columns for name in TABLES if (columns := mirror.columns(name)) is not None}
    for name, columns in present.items():
        if not {"run_id", "format_version"} <= set(columns):
            raise InputError(
                f"The table {quoted(name)} there is not fairot's. Export into a folder or schema of its own."
            )
    stored = mirror.stored(run_id) if "runs" in present else None
    if stored == incoming and len(present) == len(TABLES):
        return False
    if stored is not None:
        _check_replaces(run_id, incoming, stored)
        mirror.replace("runs", run_id, runs.slice(0, 0))
    for name in (name for name in TABLES if name != "runs"):
        mirror.replace(name, run_id, _arrow(name, tables))
    mirror.replace("runs", run_id, runs)
    return True
