"""The rows of `groups`, `impact` and `scores`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.inference.intervals import Interval, difference, ratio, wilson
from fairot_spark.inference.outcomes import SliceFindings
from fairot_spark.inference.rates import Rates
from fairot_spark.projection.grouping import Grouping
from fairot_spark.summary.density import BARS_PER_BANDWIDTH, REACH
from fairot_spark.summary.values import POOLED, UNKNOWN
from fairot_spark.tables.schemas import TOO_SMALL, Record, Tables

# From a table of groups by label (0, 1, missing) by decision, each measure's misses and hits.
_MEASURES: dict[str, Callable[[Floats], Floats]] = {
    "selection_rate": lambda table: table.sum(axis=1),
    "tpr": lambda table: table[:, 1],
    "fpr": lambda table: table[:, 0],
    "fnr": lambda table: table[:, 1, ::-1],
    "tnr": lambda table: table[:, 0, ::-1],
    "precision": lambda table: table[:, :2, 1],
    "accuracy": lambda table: table[:, 1] + table[:, 0, ::-1],
}
ToScore = Callable[[float], float]


def group_tables(findings: list[SliceFindings], alpha: float, to_score: ToScore | None) -> Tables:
    tables: Tables = {"groups": [], "impact": [], "scores": []}
    done: set[tuple[str | None, str, tuple[str, ...]]] = set()

    def new(found: SliceFindings, table: str, sets: Sequence[tuple[str, ...]]) -> list[Grouping]:
        keys = [
            key for key in dict.fromkeys((found.slice.segment, table, s) for s in sets) if key not in done
        ]
        done.update(keys)
        return [found.grouping(attributes) for *_, attributes in keys]

    for found in findings:
        singles = [(name,) for name in found.slice.leaves.groups]
        crossed = [o.hypothesis.attributes for o in found.outcomes if not o.hypothesis.joint]
        for grouping in new(found, "groups", [*singles, *crossed]):
            tables["groups"] += _groups(found, grouping, alpha)
        for grouping in new(
            found, "impact", [*singles, *combinations(found.slice.leaves.groups, 2), *crossed]
        ):
            tables["impact"] += _impact(found, grouping, to_score)
        for grouping in new(found, "scores", singles):
            tables["scores"] += _histogram(found, grouping, to_score)
    return tables


def _tally(found: SliceFindings, grouping: Grouping, values: Floats) -> Floats:
    """Groups by label by decision. The unknown come last, after the pool if there is one."""
    pieces, count = found.slice.pieces, len(grouping.names) + 1
    label = found.slice.leaves.label[pieces.leaf] % 3
    index = (grouping.own[pieces.leaf] % count * 3 + label) * 2 + pieces.side
    table = np.bincount(index, values, 6 * count).reshape(count, 3, 2)
    if "pooled" in grouping.status:
        table[-2] = table[:-1][np.array(grouping.status) == "pooled"].sum(axis=0)
    return table


def _counts(found: SliceFindings, grouping: Grouping) -> Floats:
    pieces = found.slice.pieces
    return _tally(found, grouping, pieces.mass if found.vocabulary.weights == "frequency" else pieces.count)


def _records(
    found: SliceFindings, grouping: Grouping, columns: dict[str, Floats], rows: Floats
) -> list[Record]:
    key = {"attribute": grouping.attribute, "segment": found.slice.segment}
    values = zip(*(np.asarray(column).tolist() for column in columns.values()))
    names = [*grouping.names, UNKNOWN]
    return [key | {"group": name} | dict(zip(columns, row)) for name, row, n in zip(names, values, rows) if n]


def _highest(grouping: Grouping, rate: Floats) -> int:
    """Groups under the minimum size, and the unknown, do not set the bar."""
    return int(np.argmax(np.where(np.array([*grouping.status, ""]) == "tested", np.nan_to_num(rate), -1)))


def _groups(found: SliceFindings, grouping: Grouping, alpha: float) -> list[Record]:
    pieces, counts = found.slice.pieces, _counts(found, grouping)
    mass = _tally(found, grouping, pieces.mass)
    mass2 = _tally(found, grouping, pieces.mass2) if found.vocabulary.weights == "sampling" else None
    rows, everyone = counts.sum(axis=(1, 2)), np.arange(len(counts))
    columns = {
        "status": np.array([*grouping.status, "unknown"]),
        "is_reference": everyone == grouping.reference,
        "too_small": rows < TOO_SMALL,
        "n": rows,
        "selected": counts[:, :, 1].sum(axis=1),
    }
    if found.vocabulary.has_label:
        columns |= {"labeled": counts[:, :2].sum(axis=(1, 2)), "positives": counts[:, 1].sum(axis=1)}

    def add(name: str, interval: Interval, itself: int | None = None) -> None:
        # A group compared with itself has no uncertainty.
        low, high = (
            np.where(everyone == itself, interval.value, end) for end in (interval.low, interval.high)
        )
        columns.update({name: interval.value, f"{name}_low": low, f"{name}_high": high})

    for name, select in _MEASURES.items():
        own = wilson(Rates.of(select(mass), None if mass2 is None else select(mass2)), alpha)
        add(name, own)
        if grouping.reference >= 0:
            base = own.take(np.full(len(rows), grouping.reference))
            add(f"{name}_difference", difference(own, base), grouping.reference)
            add(f"{name}_ratio", ratio(own, base), grouping.reference)
            if name == "selection_rate":
                best = _highest(grouping, own.value)
                add("impact_ratio", ratio(own, own.take(np.full(len(rows), best))), best)
    return _records(found, grouping, columns, rows)


def _impact(found: SliceFindings, grouping: Grouping, to_score: ToScore | None) -> list[Record]:
    counts, mass = (
        _counts(found, grouping).sum(axis=1),
        _tally(found, grouping, found.slice.pieces.mass).sum(axis=1),
    )
    rows, total = counts.sum(axis=1), mass.sum(axis=1)
    unknown = np.arange(len(rows)) == len(rows) - 1
    share = rows / found.vocabulary.rows_per_leaf(found.slice).sum()
    columns = {"applicants": rows, "selected": counts[:, 1], "share": share, "unknown": unknown}
    columns["under_two_percent"] = (share < 0.02) & ~unknown
    if "pooled" in grouping.status:
        # The form lists real categories only.
        rows = np.where(np.array([*grouping.names, UNKNOWN]) == POOLED, 0, rows)
    hits = {("selection_rate", "impact_ratio"): mass[:, 1]}
    if found.median is not None and to_score is not None:
        above = np.bincount(grouping.own % len(rows), found.median.above, len(rows))
        hits["scoring_rate", "scoring_impact_ratio"] = above
        columns["median_score"] = np.full(len(rows), to_score(found.median.position))
    for (rate_name, ratio_name), hit in hits.items():
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = hit / total
            best = rate[_highest(grouping, rate * (rows > 0))]
            columns |= {rate_name: rate, ratio_name: np.where(unknown | (best == 0), np.nan, rate / best)}
    return _records(found, grouping, columns, rows)


def _histogram(found: SliceFindings, grouping: Grouping, to_score: ToScore | None) -> list[Record]:
    """Exact counts in bars around the boundary: the second scan breaks pieces at their edges."""
    part = found.slice
    seen = part.pieces.measured_from(part.boundary)
    if not part.bandwidth > 0 or seen.low.min() == seen.high.max():
        return []
    width, bars = part.bandwidth / BARS_PER_BANDWIDTH, int(REACH * BARS_PER_BANDWIDTH)
    bar = np.floor(np.minimum(seen.low / part.bandwidth, REACH) * BARS_PER_BANDWIDTH).astype(int)
    group = grouping.own[seen.leaf]
    kept = (bar < bars) & (group >= 0)
    position = np.where(seen.side == 1, bars + bar, bars - 1 - bar)
    rows = seen.mass if found.vocabulary.weights == "frequency" else seen.count
    counts = np.bincount((group * 2 * bars + position)[kept], rows[kept])
    records, boundary = [], to_score(part.boundary) if to_score else part.boundary
    for index in np.flatnonzero(counts).tolist():
        code, place = divmod(index, 2 * bars)
        ends = [part.boundary + (place - bars + step) * width for step in (0, 1)]
        start, stop = sorted(map(to_score, ends)) if to_score else ends
        names = {"attribute": grouping.attribute, "group": grouping.names[code], "segment": part.segment}
        records.append(
            names
            | {
                "boundary": boundary,
                "favorable": place >= bars,
                "start": start,
                "stop": stop,
                "n": counts[index],
            }
        )
    return records
