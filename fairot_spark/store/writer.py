"""Writing one run so that a crash at any moment leaves nothing that looks complete."""

from __future__ import annotations

import os
import sys
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import date, datetime, timezone

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from fairot_spark.base.errors import FairotError, InputError, quoted
from fairot_spark.base.locations import for_spark
from fairot_spark.base.signals import on_ctrl_c, terminated
from fairot_spark.store.attempts import Attempt
from fairot_spark.store.reader import MODELS, PART, TABLE_LIST, Store, run_order

_RENAMING = ("local", "hdfs")


def write_file(filesystem: fs.FileSystem, path: str, data: bytes) -> None:
    """All or nothing. An object store's upload is so already; elsewhere a rename makes it so."""
    folder, _, name = path.rpartition("/")
    renames = filesystem.type_name in _RENAMING
    target = f"{folder}/.{name}.{uuid.uuid4().hex[:8]}" if renames else path
    if renames:
        filesystem.create_dir(folder)
    try:
        with filesystem.open_output_stream(target, compression=None) as stream:
            stream.write(data)
        if renames:
            filesystem.move(target, path)
    except OSError:
        if renames:
            with suppress(OSError):
                filesystem.delete_file(target)
        raise


def _parquet(table: pa.Table) -> bytes:
    buffer = pa.BufferOutputStream()
    pq.write_table(table, buffer, write_page_checksum=True)
    return buffer.getvalue().to_pybytes()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A Ctrl-C waits until the tables are whole."""
    caught: list[object] = []
    with on_ctrl_c(caught.append):
        yield
    if caught:
        raise KeyboardInterrupt


class RunWriter:
    def __init__(self, store: Store, run_id: str) -> None:
        self.store, self.run_id, self.filesystem = store, run_id, store.filesystem
        self._staging = f"_staging/{run_id}"
        # A killed attempt's executors may still be writing, so each attempt has a folder of its own.
        self._attempt = f"{self._staging}/{uuid.uuid4().hex[:12]}"

    @property
    def plan_staging_uri(self) -> str:
        return f"{for_spark(self.store.location).rstrip('/')}/{self._attempt}"

    @contextmanager
    def started(self, name: str, as_of: date | None, config_hash: str, replace: bool) -> Iterator[bool]:
        """Mark the run as begun, which proves the output writable.

        Ctrl-C leaves no trace, and nor does bad input, unless an older run of this name would then stand in
        for the refused one. After a SIGTERM the marker stays, since nobody chose to give the run up.

        Gives whether a complete run of this id is to be replaced.
        """
        store, marker, now = self.store, self.store.marker(self.run_id), datetime.now(timezone.utc)
        attempt = Attempt(self.run_id, now.timestamp(), {name: str(as_of or now.date())}, config_hash)
        try:
            missing, earlier = self._missing_folders(), store.unfinished_attempt(self.run_id)
            if replace:
                attempt = self._replacing(attempt)
            else:
                self._check_retry(attempt, earlier)
            attempt = attempt.after(earlier)
            lock = self._mark(marker, attempt)
        except OSError as error:
            raise InputError(
                f"Cannot write to the output {quoted(store.location)}: {error}. Choose another --output.",
                kind="output",
            ) from None
        try:
            yield replace or attempt.replaces
        except (InputError, KeyboardInterrupt) as stop:
            self._delete_staging(bool(missing))
            if terminated.is_set():
                raise
            if earlier:
                write_file(self.filesystem, marker, earlier.as_marker())
            elif isinstance(stop, InputError) and self._continues(name):
                write_file(self.filesystem, marker, attempt.as_refused().as_marker())
            else:
                self._delete(marker)
            for folder in missing:
                with suppress(OSError):
                    os.rmdir(folder)
            raise
        else:
            self._delete(marker)
        finally:
            self._delete_staging(False)
            if lock is not None:
                os.close(lock)

    def _continues(self, name: str) -> bool:
        """Whether this would have been a new run of an audit that has run before."""
        try:
            runs = self.store.runs()
        except InputError:
            return False
        return any(run["name"] == name for run in runs) and all(run["run_id"] != self.run_id for run in runs)

    def _replacing(self, attempt: Attempt) -> Attempt:
        """The marker keeps the old run's name and date, since its row is deleted first."""
        try:
            old = self.store.run(self.run_id)
        except InputError:
            return attempt
        return attempt.in_place_of(old["name"], run_order(old)[0]) if old else attempt

    def _check_retry(self, attempt: Attempt, earlier: Attempt | None) -> None:
        """Without `replace`, only the very audit that died may finish replacing a run."""
        is_another = earlier is not None and earlier.config_hash != attempt.config_hash
        if is_another and self.store.run(self.run_id):
            raise InputError(
                f"Run {quoted(self.run_id)} was being replaced by an audit that has not finished. Pass "
                "--replace to audit it again."
            )

    def _delete_staging(self, with_parent: bool) -> None:
        with suppress(OSError):
            self._delete(f"{self.store.root}/{self._staging}")
            if with_parent:
                os.rmdir(f"{self.store.root}/_staging")

    def _missing_folders(self) -> list[str]:
        folders, folder = [], f"{self.store.root}/_started"
        while self.filesystem.type_name == "local" and not os.path.exists(folder):
            folders.append(folder)
            folder = os.path.dirname(folder)
        return folders

    def _mark(self, marker: str, attempt: Attempt) -> int | None:
        if self.filesystem.type_name != "local" or sys.platform == "win32":
            write_file(self.filesystem, marker, attempt.as_marker())
            return None
        import fcntl

        os.makedirs(os.path.dirname(marker), exist_ok=True)
        lock = os.open(marker, os.O_CREAT | os.O_WRONLY, 0o666)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise FairotError(
                f"Run {quoted(self.run_id)} is being written by another process. Wait for it, or use "
                "another id.",
                kind="run_in_progress",
            ) from None
        except OSError:
            pass  # some network file systems have no locks
        try:
            os.ftruncate(lock, os.write(lock, attempt.as_marker()))
        except OSError:
            os.close(lock)
            raise
        return lock

    def _delete(self, path: str) -> None:
        with suppress(FileNotFoundError):
            kind = self.filesystem.get_file_info(path).type
            if kind == fs.FileType.Directory:
                self.filesystem.delete_dir(path)
            elif kind != fs.FileType.NotFound:
                self.filesystem.delete_file(path)

    def _move(self, source: str, target: str) -> None:
        """An object store may have no rename. It copies within itself, and the staging folder goes later."""
        renames = self.filesystem.type_name in _RENAMING
        (self.filesystem.move if renames else self.filesystem.copy_file)(source, target)

    def _staged_plan(self, rows: int) -> list[fs.FileInfo]:
        files = [
            f
            for f in self.store.listing(f"{self.store.root}/{self._attempt}")
            if f.base_name.endswith(".parquet") and f.base_name[0] != "."
        ]
        if (
            not files
            or sum(pq.read_metadata(f.path, filesystem=self.filesystem).num_rows for f in files) != rows
        ):
            raise FairotError(
                "The driver cannot see the plan that the executors wrote. Use an --output that they share."
            )
        return sorted(files, key=lambda file: file.base_name)

    @_uninterrupted()
    def commit(
        self,
        tables: Mapping[str, pa.Table],
        report: str,
        plan_rows: int | None,
        texts: Mapping[str, str] | None = None,
    ) -> None:
        """`texts` are model files, by their paths within the audit folder."""
        store, run_id = self.store, self.run_id
        files = {f"{store.folder(name, run_id)}/{PART}": _parquet(table) for name, table in tables.items()}
        files[store.report_path(run_id)] = report.encode()
        files |= {f"{store.root}/{path}": text.encode() for path, text in (texts or {}).items()}
        runs = f"{store.folder('runs', run_id)}/{PART}"
        del files[runs]
        last = _parquet(tables["runs"].replace_schema_metadata({TABLE_LIST: " ".join(tables)}))
        try:
            plan = [] if plan_rows is None else self._staged_plan(plan_rows)
            # A run that is being replaced stops counting as complete before any of its tables change.
            self._delete(runs)
            self._delete(store.folder("plan", run_id))
            self._delete(store.folder(MODELS, run_id))
            if plan:
                self.filesystem.create_dir(store.folder("plan", run_id))
            with ThreadPoolExecutor(8) as pool:
                targets = [
                    f"{store.folder('plan', run_id)}/part-{index}.parquet" for index in range(len(plan))
                ]
                list(pool.map(self._move, [file.path for file in plan], targets))
                list(pool.map(lambda path: write_file(self.filesystem, path, files[path]), files))
            write_file(self.filesystem, runs, last)
        except OSError as error:
            raise FairotError(
                f"Writing to {quoted(store.location)} failed: {error}. Run {quoted(run_id)} is incomplete; "
                "run it again with the same id.",
                kind="output",
            ) from None
