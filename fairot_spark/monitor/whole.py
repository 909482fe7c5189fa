"""The sequential test of all runs of a name, at a cost that hardly grows with their number."""

from __future__ import annotations

from fairot_spark.monitor.series import FOLLOWED_TABLES, Series
from fairot_spark.store import index
from fairot_spark.store.reader import Store

REPLAYED = 60  # the latest runs are always read, so a late or replaced one among them needs nothing special


def resumed(
    store: Store, catalog: index.Catalog, key: str, older: list[str], most_reads: int | None, trusting: bool
) -> tuple[Series, int]:
    """The series after as many of the `older` runs as may be read now, and how many that is."""
    saved = index.load(store, key) if trusting else None
    series, done = Series(), 0
    if saved and saved["of"] == catalog.fingerprint(older[: saved["runs"]], FOLLOWED_TABLES):
        restored = Series.restored(saved["series"])
        if not restored.missed_a_readable_run(store):
            series, done = restored, saved["runs"]
    waiting = older[done:][:most_reads]
    for _ in series.follow(store, catalog.runs(waiting)):
        pass
    # A run whose row in `runs` could not be read never reached `follow`, and the saved state must name it.
    for run_id in sorted(store.nameless.intersection(waiting)):
        series.skip_damaged(run_id)
    return series, done + len(waiting)


def save(store: Store, catalog: index.Catalog, key: str, run_ids: list[str], series: Series) -> None:
    of = catalog.fingerprint(run_ids, FOLLOWED_TABLES)
    index.save(store, key, {"runs": len(run_ids), "of": of, "series": series.state()})


def whole_series(store: Store, catalog: index.Catalog, run_ids: list[str], is_current: bool) -> Series:
    """The runs are in order. Only a series that `is_current`, and so ends with the last run, is saved."""
    name, older = catalog.entries[run_ids[0]].name, run_ids[:-REPLAYED]
    # One that starts at a later date has a state of its own.
    key = index.digest(name if run_ids[0] == catalog.named(name)[0] else [name, run_ids[0]])
    series, _ = resumed(store, catalog, key, older, None, trusting=True)
    if older and is_current:
        catalog.save()
        save(store, catalog, key, older, series)
    for _ in series.follow(store, catalog.runs(run_ids[-REPLAYED:])):
        if series.refusal:
            break
    return series
