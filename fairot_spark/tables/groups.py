"""The rows of `groups`."""

from __future__ import annotations

import numpy as np

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.inference.gaps import large_enough
from fairot_spark.inference.intervals import Interval, difference, ratio, wilson
from fairot_spark.inference.measures import MEASURES, GroupRates
from fairot_spark.summary.values import UNKNOWN
from fairot_spark.tables.comparisons import interval_columns
from fairot_spark.tables.schemas import TOO_SMALL, Record, records


def group_records(groups: GroupRates, columns: dict[str, Floats], shown: Mask) -> list[Record]:
    key = {"attribute": groups.grouping.attribute, "segment": groups.part.segment}
    named = {"group": np.array([*groups.grouping.names, UNKNOWN], object)} | columns
    return records(key, {name: np.asarray(column)[shown] for name, column in named.items()})


def may_set_the_bar(groups: GroupRates, among: Mask | bool = True) -> Mask:
    """Not the unknown, groups under the minimum size, or a handful of people beside two larger groups."""
    tested = (np.array([*groups.grouping.status, ""]) == "tested") & among
    return large_enough(groups.people * tested, np.zeros(groups.count, int))


def highest(rate: Floats, eligible: Mask) -> int:
    return int(np.argmax(np.where(eligible, np.nan_to_num(rate), -1)))


def group_rows(groups: GroupRates, alpha: float) -> list[Record]:
    counts, reference = groups.rows, groups.grouping.reference
    rows, everyone = counts.sum(axis=(1, 2)), np.arange(groups.count)
    columns = {
        "status": np.array([*groups.grouping.status, "unknown"]),
        "is_reference": everyone == reference,
        "too_small": rows < TOO_SMALL,
        "n": rows,
        "selected": counts[:, :, 1].sum(axis=1),
    }
    if groups.vocabulary.has_label:
        columns |= {"labeled": counts[:, :2].sum(axis=(1, 2)), "positives": counts[:, 1].sum(axis=1)}

    def compared(column: str, measure: str, base: int, as_ratio: bool) -> dict[str, Floats]:
        other, own = (wilson(side, alpha) for side in groups.against(measure, base, as_ratio))
        found = ratio(own, other) if as_ratio else difference(own, other)
        # A group compared with itself has no uncertainty.
        ends = (np.where(everyone == base, found.value, end) for end in (found.low, found.high))
        return interval_columns(column, Interval(found.value, *ends))

    for name in MEASURES if groups.vocabulary.has_label else ["selection_rate"]:
        columns |= interval_columns(name, wilson(groups.rates(name), alpha))
        if reference >= 0:
            columns |= compared(f"{name}_difference", name, reference, False)
            columns |= compared(f"{name}_ratio", name, reference, True)
    if reference >= 0:
        best = highest(columns["selection_rate"], may_set_the_bar(groups))
        columns |= compared("impact_ratio", "selection_rate", best, True)
    return group_records(groups, columns, rows > 0)
