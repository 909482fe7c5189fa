"""`_index`: what spares an audit from reading every earlier run. A cache: `check` never uses it."""

from __future__ import annotations

import gzip
import hashlib
import json
import zlib
from contextlib import suppress
from typing import Any

from fairot_spark.base.version import __version__
from fairot_spark.store.reader import Store, run_order
from fairot_spark.store.writer import write_file
from fairot_spark.tables.rows import Record

_LAYOUT = f"{__version__} 4"  # raise the number when what is saved changes its form or meaning


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:24]


def load(store: Store, key: str) -> Any:
    """None if it is absent, damaged or another release's."""
    try:
        with store.filesystem.open_input_stream(f"{store.root}/_index/{key}.gz", compression=None) as stream:
            layout, value = json.loads(gzip.decompress(stream.read()))
    except (OSError, EOFError, ValueError, zlib.error):
        return None
    return value if layout == _LAYOUT else None


def save(store: Store, key: str, value: Any) -> None:
    data = gzip.compress(json.dumps([_LAYOUT, value]).encode(), compresslevel=1, mtime=0)
    with suppress(OSError):
        write_file(store.filesystem, f"{store.root}/_index/{key}.gz", data)


def entry_of(run: Record) -> list[Any]:
    return [run["name"], *run_order(run), run["finished_at"].timestamp()]


class Catalog:
    """Each run's name, date, start and finish. One listing keeps it true, whoever added or removed runs."""

    def __init__(self, store: Store, most_reads: int | None) -> None:
        """With no limit on the reads, what was saved is not used."""
        self._store, folders = store, store.run_folders()
        saved = {} if most_reads is None else load(store, "runs") or {}
        self.entries: dict[str, list[Any]] = {key: entry for key, entry in saved.items() if key in folders}
        unknown = sorted(folders.keys() - saved.keys(), key=lambda key: (folders[key].mtime_ns or 0, key))
        self.whole = most_reads is None or len(unknown) <= most_reads
        self._read: dict[str, Record] = {}
        self.runs(unknown[-(most_reads or 0) :])

    def runs(self, run_ids: list[str]) -> list[Record]:
        for run in self._store.runs(run_id for run_id in run_ids if run_id not in self._read):
            self._read[run["run_id"]], self.entries[run["run_id"]] = run, entry_of(run)
        return [self._read[run_id] for run_id in run_ids if run_id in self._read]

    def before(self, run: Record) -> list[str]:
        """The runs of this one's name that finished earlier, in the order of their dates."""
        name, *_, finished = entry_of(run)
        earlier = [key for key, entry in self.entries.items() if entry[0] == name and entry[-1] < finished]
        return sorted(set(earlier) - {run["run_id"]}, key=self.entries.__getitem__)

    def is_latest(self, run: Record) -> bool:
        name, *_, finished = entry_of(run)
        return not any(entry[0] == name and entry[-1] > finished for entry in self.entries.values())

    def save(self, without: str) -> None:
        """A run that is being written is left for the next audit to read, in case its writing fails."""
        save(self._store, "runs", {key: entry for key, entry in self.entries.items() if key != without})
