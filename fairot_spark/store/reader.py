"""Reading an audit folder. A run exists only once its row in `runs` does."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from fairot_spark.analyses.tables import TABLES
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.locations import open_filesystem
from fairot_spark.base.parquet import read_whole
from fairot_spark.config.run_ids import check_run_id, is_run_id
from fairot_spark.store.attempts import Attempt
from fairot_spark.tables.columns import FORMAT_VERSION
from fairot_spark.tables.rows import ArrowRows, Record, Tables, readable

MODELS = "models"  # the folder of the model files that a search writes
PART = "part-0.parquet"
# The footer of a run's file in `runs` lists its tables under this key. The first release's did not.
TABLE_LIST = b"fairot.tables"
_FIRST_TABLES = "tests comparisons groups impact estimates null_law moves features sweep scores runs"
_IN_EVERY_RUN = ("name", "started_at", "finished_at", "tests", "config")
T = TypeVar("T")


def _with_current_columns(table: str, rows: Sequence[Record]) -> Sequence[Record]:
    if not isinstance(rows, ArrowRows):
        blank = dict.fromkeys(TABLES[table].names)
        return [blank | record for record in rows]
    data = rows.table
    for field in TABLES[table].schema:
        if field.name not in data.column_names:
            data = data.append_column(field, pa.nulls(len(data), field.type))
    return ArrowRows(data)


def _damage(run_id: str, what: str) -> InputError:
    return InputError(f"Run {quoted(run_id)} is damaged: {what}. Audit it again with --replace.")


def _is_table(name: str, schema: pa.Schema) -> bool:
    """Whether the file is that table of some release, which may have fewer columns or more."""
    expected = TABLES.get(name, schema)
    return {expected.names[0], "format_version"} <= set(schema.names)


def _is_json(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except ValueError:
        return False


class Store:
    def __init__(self, location: str) -> None:
        self.location = location
        self.filesystem, self.root = open_filesystem(location)
        self.unreadable: dict[str, str] = {}  # the runs that were passed over, and why
        self.nameless: set[str] = set()  # those of them whose very row in `runs` is damaged

    def folder(self, table: str, run_id: str) -> str:
        return f"{self.root}/{table}/run_id={check_run_id(run_id)}"

    def report_path(self, run_id: str) -> str:
        return f"{self.root}/reports/{check_run_id(run_id)}.html"

    def marker(self, run_id: str) -> str:
        """Exists from a run's start until it is complete."""
        return f"{self.root}/_started/{check_run_id(run_id)}"

    def listing(self, path: str) -> list[fs.FileInfo]:
        return self.filesystem.get_file_info(fs.FileSelector(path, allow_not_found=True))

    def read(self, table: str, run_id: str) -> Sequence[Record]:
        path = f"{self.folder(table, run_id)}/{PART}"
        try:
            with self.filesystem.open_input_file(path) as file:
                data = read_whole(file, checksums=True, threads=False)
            records = readable(data, table)
        except (OSError, ValueError, OverflowError, pa.ArrowException) as error:
            raise _damage(run_id, f"its {table} table cannot be read ({str(error).rstrip('.')})") from None
        if not _is_table(table, data.schema):
            raise _damage(run_id, f"its {table} table has the wrong columns")
        if records and (records[0]["format_version"] or 0) > FORMAT_VERSION:
            raise InputError(
                f"Run {quoted(run_id)} has format {records[0]['format_version']}. Upgrade fairot to read it."
            )
        return records

    def run(self, run_id: str) -> Record | None:
        file = self.filesystem.get_file_info(f"{self.folder('runs', run_id)}/{PART}")
        # Azure shows a file as empty from when it is opened until it is whole.
        if file.type == fs.FileType.NotFound or (self.filesystem.type_name == "abfs" and not file.size):
            return None
        rows = _with_current_columns("runs", self.read("runs", run_id))
        if (
            len(rows) != 1
            or any(rows[0][column] is None for column in _IN_EVERY_RUN)
            or not _is_json(rows[0]["config"])
        ):
            raise _damage(run_id, "its row in the runs table is not whole")
        return rows[0] | {"run_id": run_id}

    def run_folders(self) -> dict[str, fs.FileInfo]:
        """By run id, from one listing. A folder does not show that its run is complete."""
        entries = self.listing(f"{self.root}/runs")
        return {e.base_name.removeprefix("run_id="): e for e in entries if e.base_name.startswith("run_id=")}

    def files_of(self, table: str) -> dict[str, fs.FileInfo]:
        """Each run's file in this table, by its id."""
        selector = fs.FileSelector(f"{self.root}/{table}", allow_not_found=True, recursive=True)
        files = (file for file in self.filesystem.get_file_info(selector) if file.base_name == PART)
        by_folder = {file.path.split("/")[-2]: file for file in files}
        return {
            name[len("run_id=") :]: file for name, file in by_folder.items() if name.startswith("run_id=")
        }

    def _each(self, read: Callable[[str], T | None], run_ids: Iterable[str]) -> Iterator[T]:
        """What can be read of these runs, in order. One that is damaged stops none of the others."""

        def attempt(run_id: str) -> T | None:
            try:
                return read(run_id)
            except (InputError, OSError) as error:
                self.unreadable[run_id] = str(error)
                return None

        if self.filesystem.type_name == "local":  # threads only help while a request is on its way
            yield from filter(None, map(attempt, run_ids))
            return
        waiting = iter(run_ids)
        with ThreadPoolExecutor(16) as pool:
            while batch := list(islice(waiting, 64)):
                yield from filter(None, pool.map(attempt, batch))

    def runs(self, run_ids: Iterable[str] | None = None) -> list[Record]:
        """The complete runs, by the time that they finished."""
        wanted = list(self.run_folders() if run_ids is None else run_ids)
        complete = sorted(self._each(self.run, wanted), key=lambda run: run["finished_at"])
        self.nameless |= self.unreadable.keys() & set(wanted) - {run["run_id"] for run in complete}
        return complete

    def tables_of(self, runs: Iterable[Record], names: Iterable[str]) -> Iterator[Tables]:
        by_id = {run["run_id"]: run for run in runs}
        return self._each(lambda run_id: self.tables(by_id[run_id], names), by_id)

    def unfinished_attempt(self, run_id: str) -> Attempt | None:
        """The attempt at this id that is still going or died, even if the run that it replaces is there."""
        marker = self.filesystem.get_file_info(self.marker(run_id))
        if not marker.is_file:
            return None
        try:
            with self.filesystem.open_input_stream(marker.path, compression=None) as stream:
                attempt = Attempt.of_marker(run_id, stream.read(), marker.mtime_ns / 1e9)
        except FileNotFoundError:
            return None  # it has just finished
        try:
            run = self.run(run_id)
        except InputError:
            return attempt
        if run is None:
            return attempt
        # A repeat of a complete run changes nothing. An earlier release's marker does not say which it was.
        if run["finished_at"].timestamp() >= attempt.started or (attempt.dates and not attempt.replaces):
            return None
        return attempt.in_place_of(run["name"], run_order(run)[0])

    def unfinished(self, runs: list[Record], name: str | None = None) -> list[Attempt]:
        """The attempts that may have this name, unless one of `runs` has since done their work."""
        run_ids = sorted(
            filter(is_run_id, (entry.base_name for entry in self.listing(f"{self.root}/_started")))
        )
        return [
            attempt
            for attempt in filter(None, map(self.unfinished_attempt, run_ids))
            if attempt.may_be_named(name)
            and not any(attempt.is_repeated_by(run, run_order(run)[0]) for run in runs)
        ]

    def missing_from(self, runs: list[Record], name: str, first: str, last: str) -> list[Attempt]:
        """The unfinished attempts of a series, between two dates."""
        return [attempt for attempt in self.unfinished(runs, name) if first <= attempt.date_in(name) <= last]

    def incomplete(self, run_id: str) -> InputError:
        return InputError(
            f"Run {quoted(run_id)} is incomplete: it is still going, died or was refused. Run it again with "
            f"the same --run-id, or give it up by deleting _started/{run_id} in {quoted(self.location)}."
        )

    def _written(self, run_id: str, *tables: str) -> int:
        """When the oldest of these tables was, since damage to one changes its time."""
        files = self.filesystem.get_file_info([f"{self.root}/{t}/run_id={run_id}/{PART}" for t in tables])
        return min((file.mtime_ns for file in files if file.mtime_ns is not None), default=0)

    def latest(self, runs: list[Record], name: str | None = None) -> Record:
        """Of `runs`. If a later run never finished, or is damaged, an older one does not stand in."""
        named = [run for run in runs if name in (None, run["name"])]
        finished = self._written(named[-1]["run_id"], "runs") if named else 0
        for attempt in self.unfinished(named, name):
            if not named or _is_later(attempt, named[-1], finished / 1e9):
                raise self.incomplete(attempt.run_id)
        for run_id, why in self.unreadable.items():
            if self._written(run_id, "runs", "tests", "groups") >= finished:
                raise InputError(why)
        if not named:
            raise self.nothing_named(name, runs)
        return named[-1]

    def nothing_named(self, name: str | None, runs: list[Record]) -> InputError:
        if name is None or not runs:
            return InputError(f"There is no complete audit in {quoted(self.location)}.")
        choices = suggestion(name, (run["name"] for run in reversed(runs)))
        return InputError(
            f"There is no complete audit named {quoted(name)} in {quoted(self.location)}. {choices}"
        )

    def require(self, run_id: str | None) -> Record:
        """The named run, or the latest."""
        if run_id is None:
            return self.latest(self.runs())
        if self.unfinished_attempt(run_id):
            raise self.incomplete(run_id)
        if run := self.run(run_id):
            return run
        if not (known := [other for other in self.run_folders() if other != run_id]):
            raise self.nothing_named(None, [])
        raise InputError(
            f"There is no complete run {quoted(run_id)} in {quoted(self.location)}. "
            f"{suggestion(run_id, sorted(known, reverse=True))}"
        )

    def _had(self, table: str, run_id: str) -> bool:
        footer = pq.read_metadata(f"{self.folder('runs', run_id)}/{PART}", filesystem=self.filesystem)
        return table in (footer.metadata or {}).get(TABLE_LIST, _FIRST_TABLES.encode()).decode().split()

    def _table(self, table: str, run_id: str) -> Sequence[Record]:
        try:
            return _with_current_columns(table, self.read(table, run_id))
        except InputError:
            if self._had(table, run_id):
                raise
            return []

    def tables(self, run: Record, names: Iterable[str] = TABLES) -> Tables:
        """In today's shape: a column that came after the run is None, and such a table is empty."""
        tables = {name: self._table(name, run["run_id"]) for name in names if name != "runs"}
        if "tests" in tables and len(tables["tests"]) != run["tests"]:
            raise _damage(run["run_id"], "its tests table has the wrong number of rows")
        return tables | {"runs": [run]}


def run_order(run: Record) -> tuple[str, str]:
    return str(run["as_of"] or run["started_at"])[:10], str(run["started_at"])


def _is_later(attempt: Attempt, run: Record, written: float) -> bool:
    """`written` is when the run was, by the store's clock, which is all that an older marker has."""
    if run["name"] in attempt.dates:
        later_date = attempt.dates[run["name"]] > run_order(run)[0]
        return later_date or attempt.started >= run["started_at"].timestamp()
    return attempt.started >= (run["finished_at"].timestamp() if attempt.dates else written)


def history_rows(tables: Tables) -> list[Record]:
    run = tables["runs"][0]
    about = {
        "run_id": run["run_id"],
        "name": run["name"],
        "date": run_order(run)[0],
        "finished_at": run["finished_at"],
    }
    return [about | test for test in tables["tests"]]
