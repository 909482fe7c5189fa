"""The history that a report draws, at a cost that does not grow with the number of runs.

The sequential test's state is saved just before the runs that are drawn. An audit replays those, so a late or
replaced run among them needs nothing special. An older one makes the state stale, and it is built again.
"""

from __future__ import annotations

from typing import Literal

from fairot_spark.monitor import whole
from fairot_spark.monitor.claims import count_claims
from fairot_spark.monitor.series import Series, without_verdict
from fairot_spark.store import index
from fairot_spark.store.reader import Store, history_rows, run_order
from fairot_spark.tables.rows import Record, Tables

TREND_RUNS = whole.REPLAYED
_MOST_CATCH_UP = 120  # runs that one audit reads beyond those, at each of its two steps
_MOST_CLAIMS = 5_000
_LATER = "Run fairot report to add the sequential test, which would have slowed this audit."


def _sequential(store: Store, series: Series, runs: list[Record], tables: Tables) -> list[Record]:
    """`tables` are those of the run being reported, which may not be stored yet."""
    place = runs.index(tables["runs"][0])
    rows = list(series.follow(store, runs[:place]))
    rows += series.add(tables)
    rows += series.follow(store, runs[place + 1 :])
    series.skip_unseen(store)
    run = runs[place]
    missing = store.missing_from(runs, run["name"], run_order(runs[0])[0], run_order(runs[-1])[0])
    series.skip_unfinished(attempt for attempt in missing if attempt.run_id != run["run_id"])
    note = f"No sequential test. {series.refusal}" if series.refusal else " ".join(series.doubts()) or None
    return [row | {"sequential_note": note} for row in rows]


def trend_rows(
    store: Store | None, tables: Tables, purpose: Literal["audit", "report", "view"]
) -> list[Record]:
    """The tests of this run, and of the latest runs of its name that finished before it.

    An audit reads a bounded number of runs, and a view also writes nothing. A report reads all that it needs.
    """
    if store is None:
        return history_rows(tables)
    run, fresh = tables["runs"][0], purpose == "report"
    most_reads = None if fresh else _MOST_CATCH_UP
    catalog = index.Catalog(store, most_reads, trusting=not fresh)
    entries = catalog.entries | {run["run_id"]: index.entry_of(run)}
    order = sorted([*catalog.before(run), run["run_id"]], key=entries.__getitem__)
    older, drawn = order[:-TREND_RUNS], order[-TREND_RUNS:]
    stored = {other["run_id"]: other for other in catalog.runs(drawn) if other["name"] == run["name"]}
    runs = [drawn_run for run_id in drawn if (drawn_run := (stored | {run["run_id"]: run}).get(run_id))]
    saves = purpose != "view" and len(entries) > TREND_RUNS
    if saves:
        catalog.save()
    if run["run_id"] in older:
        # It is too far back to be drawn itself, and the later runs' evidence would have to include it.
        return _gaps_only(store, runs, tables, None)
    if catalog.whole and (fresh or count_claims(tables) <= _MOST_CLAIMS):
        key = index.digest(run["name"])
        series, done = whole.resumed(store, catalog, key, older, most_reads, trusting=not fresh)
        # The report of an old run must not take the state back.
        if saves and done and catalog.is_latest(run):
            whole.save(store, catalog, key, older[:done], series)
        if done == len(older):
            return _sequential(store, series, runs, tables)
    return _gaps_only(store, runs, tables, _LATER)


def _gaps_only(store: Store, runs: list[Record], tables: Tables, why: str | None) -> list[Record]:
    this_run = tables["runs"][0]
    by_run = {
        t["runs"][0]["run_id"]: t for t in store.tables_of((r for r in runs if r is not this_run), ["tests"])
    }
    by_run[this_run["run_id"]] = tables
    drawn = [by_run[run["run_id"]] for run in runs if run["run_id"] in by_run]
    return [row | without_verdict(why) for each in drawn for row in history_rows(each)]
