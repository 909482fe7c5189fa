"""Finding runs that read the same rows, which a sequential test would count twice."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field

from fairot_spark.base.errors import quoted
from fairot_spark.config.harmless import is_masked
from fairot_spark.monitor.filters import share_rows
from fairot_spark.store.index import digest
from fairot_spark.tables.rows import Record, Tables

_CLOCK = re.compile(r"\b(current_\w+|now|curdate|getdate)\b", re.IGNORECASE)
_LEAST_ROWS_OF_A_COPY = 100  # smaller files of different days can be the same by chance
_GROWING_RUNS = 5  # by chance, every count of a source that is overwritten hardly ever rises for so long
_RUNS_OF_FILES = 40  # how far back files are remembered: a month's run among daily ones is still seen


def _reading(tables: Tables, config: Record) -> Record:
    run = tables["runs"][0]
    source = {} if run["source"] == "a DataFrame" else config.get("input") or {}
    counts = {
        json.dumps([row[key] for key in ("test", "segment", "attribute", "label", "stratum")] + [name]): n
        for row in tables["comparisons"]
        for name, n in ((row["group"], row["n"]), (row["reference"], row["reference_n"]))
    }
    counts |= {
        json.dumps([row[key] for key in ("test", "segment", "condition", "group")]): row["n"]
        for row in tables["gaps"]
    }
    gaps = [(test["n"], test["gap"] and round(test["gap"], 9)) for test in tables["tests"]]
    where = config.get("where") or ""
    place = (source.get("path") or source.get("table") or source.get("query") or "").rstrip("/")
    if is_masked(where) or is_masked(place):
        place += f" {run['config_hash']}"  # only this can show that the hidden texts were the same
    return {
        "run_id": run["run_id"],
        "as_of": run["as_of"] and str(run["as_of"]),
        "source": place + str(source.get("sheet") or ""),
        "where": where,
        # With no path, a fingerprint covers only the joined files.
        "fingerprint": run["input_fingerprint"] if source.get("path") else None,
        "files": run["input_files"] or 0,
        "rows": run["rows_read"],
        "counts": counts,
        "gaps": gaps,
    }


def _grew(old: Record, new: Record) -> bool:
    return new["rows"] > old["rows"] and all(new["counts"].get(k, 0) >= n for k, n in old["counts"].items())


def _contains(outer: Record, inner: Record) -> bool:
    return bool(outer["source"]) and not outer["where"] and inner["source"].startswith(outer["source"] + "/")


@dataclass
class Overlaps:
    """Takes runs in the order of their dates. A rolling or growing window overlaps its neighbor."""

    previous: Record | None = None
    read_by: dict[str, str] = field(default_factory=dict)
    rereads: int = 0  # runs with the source and the filter of the one before
    growing: int = 0  # those of them in which every count rose
    undated: int = 0
    unconfirmed: int = 0  # runs that no filter sets apart from the one before
    samples: list[list[str]] = field(default_factory=list)  # of the latest runs: an id, then `input_sample`

    def _repeated(self, new: Record) -> str | None:
        by_clock = _CLOCK.search(f"{new['where']} {new['source']}")
        if new["as_of"] and (by_clock or not new["source"]):
            return None  # only the date tells such runs apart, and small ones can agree by chance
        results = None if new["fingerprint"] and not by_clock else new["gaps"]
        keys = [[new["source"], results]]
        if new["fingerprint"] and new["rows"] >= _LEAST_ROWS_OF_A_COPY and not is_masked(new["where"]):
            keys.append([new["gaps"]])
        readers = [
            self.read_by.setdefault(
                digest([new["fingerprint"], new["where"], new["rows"], *key]), new["run_id"]
            )
            for key in keys
        ]
        return next((reader for reader in readers if reader != new["run_id"]), None)

    def _shared(self, old: Record, new: Record) -> str | None:
        same_source, same_filter = old["source"] == new["source"], old["where"] == new["where"]
        shared = None if same_filter else share_rows(old["where"], new["where"])
        self.unconfirmed += shared is not False
        if new["as_of"] and new["as_of"] == old["as_of"] and shared is not False:
            return f"both describe {new['as_of']}"
        if same_source and shared:
            return f"a row can meet both {quoted(old['where'])} and {quoted(new['where'])}"
        if _contains(old, new) or _contains(new, old):
            return "one read a folder that holds the other's input"
        if same_source and same_filter:
            self.rereads += 1
            self.growing += _grew(old, new)
            appended = new["files"] > old["files"] > 0 and not _CLOCK.search(new["where"])
            if self.growing == self.rereads and (appended or self.growing >= _GROWING_RUNS):
                return "each read all of an input that keeps growing"
        return None

    def _reader_of_a_file(self, run: Record) -> str | None:
        sample = run["input_sample"] or []
        marks = set(sample)
        reader = next((run_id for run_id, *old in reversed(self.samples) if marks.intersection(old)), None)
        self.samples = [*self.samples, [run["run_id"], *sample]][-_RUNS_OF_FILES:]
        return reader

    def add(self, tables: Tables, config: Record) -> str | None:
        """What is wrong, if this run overlaps an earlier one."""
        old, new = self.previous, _reading(tables, config)
        self.previous = new
        self.undated += not new["as_of"]
        other, why = self._repeated(new), "both read the same rows"
        if not other and old and (shared := self._shared(old, new)):
            other, why = old["run_id"], shared
        if not other:
            other, why = self._reader_of_a_file(tables["runs"][0]), "some files were read whole by both"
        return other and f"Runs {quoted(other)} and {quoted(new['run_id'])} overlap: {why}."
