"""`_index`: what spares an audit and a sequential check from reading every earlier run. It is a cache."""

from __future__ import annotations

import gzip
import hashlib
import json
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from pyarrow import fs

from fairot_spark.base.version import __version__
from fairot_spark.store.reader import Store, run_order
from fairot_spark.store.writer import write_file
from fairot_spark.tables.rows import Record

# Raise the number when `Entry` or `Series.state` changes its form or meaning within a release.
_LAYOUT = f"{__version__} 6"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:24]


def load(store: Store, key: str) -> Any:
    """None if it is absent, damaged or another release's."""
    try:
        with store.filesystem.open_input_stream(f"{store.root}/_index/{key}.gz", compression=None) as stream:
            layout, value = json.loads(gzip.decompress(stream.read()))
    except (OSError, EOFError, TypeError, ValueError, zlib.error):
        return None
    return value if layout == _LAYOUT else None


def save(store: Store, key: str, value: Any) -> None:
    data = gzip.compress(json.dumps([_LAYOUT, value]).encode(), compresslevel=1, mtime=0)
    with suppress(OSError):
        write_file(store.filesystem, f"{store.root}/_index/{key}.gz", data)


class Entry(NamedTuple):
    """Those of one name sort as their series does."""

    name: str
    date: str
    started: str
    finished: float


def entry_of(run: Record) -> Entry:
    return Entry(run["name"], *run_order(run), run["finished_at"].timestamp())


def _stamps(files: dict[str, fs.FileInfo]) -> dict[str, list[int]]:
    return {run_id: [file.size, file.mtime_ns] for run_id, file in files.items()}


class Catalog:
    """Each run's name, date, start and finish. One listing keeps it true, whoever added or removed runs."""

    def __init__(self, store: Store, most_reads: int | None = None, trusting: bool = True) -> None:
        """What was saved counts only for runs whose file has the size and the time that it had then."""
        self._store, files = store, store.files_of("runs")
        self._stamps = {"runs": _stamps(files)}
        saved = (load(store, "runs") if trusting else None) or {}
        self.entries: dict[str, Entry] = {
            key: Entry(*entry) for key, (entry, stamp) in saved.items() if self._stamp("runs", key) == stamp
        }
        unknown = sorted(files.keys() - self.entries.keys(), key=lambda key: (files[key].mtime_ns or 0, key))
        self.whole = most_reads is None or len(unknown) <= most_reads
        self._read: dict[str, Record] = {}
        self.runs(unknown if most_reads is None else unknown[::-1][:most_reads])

    def _stamp(self, table: str, run_id: str) -> list[int] | None:
        if table not in self._stamps:
            self._stamps[table] = _stamps(self._store.files_of(table))
        return self._stamps[table].get(run_id)

    def fingerprint(self, run_ids: list[str], tables: Iterable[str]) -> str:
        """It changes when one of these runs' files in `runs` or in these tables does."""
        stamps = [[self._stamp(table, run_id) for run_id in run_ids] for table in ("runs", *tables)]
        return digest([run_ids, [self.entries[run_id] for run_id in run_ids], stamps])

    def named(self, name: str) -> list[str]:
        """In the order of their dates."""
        return sorted(
            (key for key, entry in self.entries.items() if entry.name == name), key=self.entries.__getitem__
        )

    def telling(self) -> list[Record]:
        """The runs that say which is the latest, and if a dead one was made good. In order of finish."""
        by_finish = sorted(self.entries, key=lambda key: self.entries[key].finished)
        wanted = set({self.entries[key].name: key for key in by_finish}.values())
        days = {day for attempt in self._store.unfinished([]) for day in attempt.dates.values()}
        return self.runs([key for key in by_finish if key in wanted or self.entries[key].date in days])

    def runs(self, run_ids: list[str]) -> list[Record]:
        for run in self._store.runs(run_id for run_id in run_ids if run_id not in self._read):
            self._read[run["run_id"]], self.entries[run["run_id"]] = run, entry_of(run)
        return [self._read[run_id] for run_id in run_ids if run_id in self._read]

    def before(self, run: Record) -> list[str]:
        """The runs of this one's name that finished earlier, in the order of their dates."""
        entry = entry_of(run)
        others = (key for key in self.named(entry.name) if key != run["run_id"])
        return [key for key in others if self.entries[key].finished < entry.finished]

    def is_latest(self, run: Record) -> bool:
        entry = entry_of(run)
        return all(self.entries[key].finished <= entry.finished for key in self.named(entry.name))

    def save(self) -> None:
        save(
            self._store,
            "runs",
            {key: [entry, self._stamp("runs", key)] for key, entry in self.entries.items()},
        )
