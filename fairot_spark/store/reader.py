"""Reading an audit folder. A run exists only once its row in `runs` does."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.locations import open_filesystem
from fairot_spark.config.run_ids import check_run_id
from fairot_spark.tables.schemas import FORMAT_VERSION, SCHEMAS, Record, Tables

PART = "part-0.parquet"
# The footer of a run's file in `runs` lists its tables under this key. The first release's did not.
TABLE_LIST = b"fairot.tables"
_FIRST_TABLES = "tests comparisons groups impact estimates null_law moves features sweep scores runs"

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def _records(data: pa.Table) -> list[Record]:
    """As `to_pylist`, which would import pandas for the timestamps and double the time of `check`."""
    columns = []
    for column in data.columns:
        if pa.types.is_timestamp(column.type):
            microseconds = [count for chunk in column.chunks for count in chunk.view(pa.int64()).to_pylist()]
            columns.append([_EPOCH + timedelta(microseconds=count) for count in microseconds])
        else:
            columns.append(column.to_pylist())
    return [dict(zip(data.column_names, row)) for row in zip(*columns)]


def _with_current_columns(table: str, records: list[Record]) -> list[Record]:
    blank = dict.fromkeys(SCHEMAS[table].names)
    return [blank | record for record in records]


class Store:
    def __init__(self, location: str) -> None:
        self.location = location
        self.filesystem, self.root = open_filesystem(location)

    def folder(self, table: str, run_id: str) -> str:
        return f"{self.root}/{table}/run_id={check_run_id(run_id)}"

    def report_path(self, run_id: str) -> str:
        return f"{self.root}/reports/{check_run_id(run_id)}.html"

    def marker(self, run_id: str) -> str:
        """Exists from a run's start until it is complete."""
        return f"{self.root}/_started/{check_run_id(run_id)}"

    def listing(self, path: str) -> list[fs.FileInfo]:
        return self.filesystem.get_file_info(fs.FileSelector(path, allow_not_found=True))

    def exists(self, path: str) -> bool:
        return self.filesystem.get_file_info(path).type != fs.FileType.NotFound

    def read(self, table: str, run_id: str) -> list[Record]:
        path = f"{self.folder(table, run_id)}/{PART}"
        try:
            with self.filesystem.open_input_file(path) as file:
                data = pq.ParquetFile(file).read(use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(
                f"Run {quoted(run_id)} is damaged: its {table} table cannot be read ({error})."
            ) from None
        records = _records(data)
        if records and records[0]["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"Run {quoted(run_id)} has format {records[0]['format_version']}. Upgrade fairot to read it."
            )
        return records

    def run(self, run_id: str) -> Record | None:
        if not self.exists(f"{self.folder('runs', run_id)}/{PART}"):
            return None
        return _with_current_columns("runs", self.read("runs", run_id))[0] | {"run_id": run_id}

    def runs(self) -> list[Record]:
        """The complete runs, by the time that they finished."""
        names = [entry.base_name for entry in self.listing(f"{self.root}/runs")]
        with ThreadPoolExecutor(8) as pool:
            found = pool.map(
                self.run, [name[len("run_id=") :] for name in names if name.startswith("run_id=")]
            )
        return sorted(filter(None, found), key=lambda run: run["finished_at"])

    def unfinished(self) -> list[fs.FileInfo]:
        markers = [entry for entry in self.listing(f"{self.root}/_started") if entry.base_name[0] != "."]
        return [entry for entry in markers if self.run(entry.base_name) is None]

    def require(self, run_id: str | None) -> Record:
        """The named run, or the latest. If the latest never finished, an older one does not stand in."""
        run = None if run_id is None else self.run(run_id)
        if run is not None:
            return run
        runs, broken = self.runs(), self.unfinished()
        if run_id is None and runs:
            finished = self.filesystem.get_file_info(
                f"{self.folder('runs', runs[-1]['run_id'])}/{PART}"
            ).mtime_ns
            broken = [entry for entry in broken if entry.mtime_ns >= finished]
            if not broken:
                return runs[-1]
        for entry in broken:
            if run_id in (None, entry.base_name):
                raise InputError(
                    f"Run {quoted(entry.base_name)} is incomplete: it is still going, or it died. "
                    "Run it again, or name a complete run with --run-id."
                )
        if run_id is None or not runs:
            raise InputError(f"There is no complete audit in {quoted(self.location)}.")
        known = [run["run_id"] for run in reversed(runs)]
        raise InputError(
            f"There is no complete run {quoted(run_id)} in {quoted(self.location)}. "
            f"{suggestion(run_id, known)}"
        )

    def _had(self, table: str, run_id: str) -> bool:
        footer = pq.read_metadata(f"{self.folder('runs', run_id)}/{PART}", filesystem=self.filesystem)
        return table in (footer.metadata or {}).get(TABLE_LIST, _FIRST_TABLES.encode()).decode().split()

    def _table(self, table: str, run_id: str) -> list[Record]:
        try:
            return _with_current_columns(table, self.read(table, run_id))
        except InputError:
            if self._had(table, run_id):
                raise
            return []

    def tables(self, run: Record, names: Iterable[str] = SCHEMAS) -> Tables:
        """In today's shape: a column that came after the run is None, and such a table is empty."""
        tables = {name: self._table(name, run["run_id"]) for name in names if name != "runs"}
        if "tests" in tables and len(tables["tests"]) != run["tests"]:
            raise InputError(
                f"Run {quoted(run['run_id'])} is damaged: its tests table has the wrong number of rows."
            )
        return tables | {"runs": [run]}

    def history(self, name: str | None = None, last: int | None = None) -> list[Record]:
        """Each test of each complete run, in the order of the dates that they describe."""
        runs = sorted((run for run in self.runs() if name in (None, run["name"])), key=run_order)
        return [row for run in runs[-(last or 0) :] for row in history_rows(self.tables(run, ["tests"]))]


def run_order(run: Record) -> tuple[str, str]:
    return str(run["as_of"] or run["started_at"])[:10], str(run["started_at"])


def history_rows(tables: Tables) -> list[Record]:
    run = tables["runs"][0]
    about = {
        "run_id": run["run_id"],
        "name": run["name"],
        "date": run_order(run)[0],
        "finished_at": run["finished_at"],
    }
    return [about | test for test in tables["tests"]]
