"""The rows of `groups`."""

from __future__ import annotations

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.gaps import large_enough
from fairot_spark.inference.intervals import Interval, difference, ratio, wilson
from fairot_spark.inference.measures import MEASURES, GroupTables
from fairot_spark.tables.comparisons import interval_columns
from fairot_spark.tables.rows import Columns
from fairot_spark.tables.schemas import TOO_SMALL


def named(groups: GroupTables, columns: dict[str, Floats], shown: Mask) -> Columns:
    keys = {
        "attribute": groups.per_row(np.array([own.grouping.attribute for own in groups.parts], object)),
        "segment": groups.per_row(np.array([own.part.segment for own in groups.parts], object)),
        "group": groups.names,
    }
    return {name: column[shown] for name, column in (keys | columns).items()}


def may_set_the_bar(groups: GroupTables, among: Mask | bool = True) -> Mask:
    """Not the unknown, groups under the minimum size, or a handful of people beside two larger groups."""
    return large_enough(groups.people * ((groups.status == "tested") & among), groups.tables.of)


def highest(groups: GroupTables, rate: Floats, eligible: Mask) -> Ints:
    return groups.tables.first(np.where(eligible, -np.nan_to_num(rate), 1))


def group_columns(groups: GroupTables, alpha: float) -> Columns:
    counts, place = groups.rows, np.array([own.grouping.reference for own in groups.parts])
    rows, reference = counts.sum(axis=(1, 2)), groups.start + np.maximum(place, 0)
    has_reference = groups.per_row(place >= 0)
    columns = {
        "status": groups.status,
        "is_reference": groups.is_row(reference) & has_reference,
        "too_small": rows < TOO_SMALL,
        "n": rows,
        "selected": counts[:, :, 1].sum(axis=1),
    }
    if groups.vocabulary.has_label:
        columns |= {"labeled": counts[:, :2].sum(axis=(1, 2)), "positives": counts[:, 1].sum(axis=1)}

    def compared(column: str, measure: str, base: Ints, as_ratio: bool) -> dict[str, Floats]:
        other, own = (wilson(side, alpha) for side in groups.against(measure, base, as_ratio))
        found = ratio(own, other) if as_ratio else difference(own, other)
        # A group compared with itself has no uncertainty.
        ends = (np.where(groups.is_row(base), found.value, end) for end in (found.low, found.high))
        return interval_columns(column, Interval(*np.where(has_reference, [found.value, *ends], np.nan)))

    for name in MEASURES if groups.vocabulary.has_label else ["selection_rate"]:
        columns |= interval_columns(name, wilson(groups.rates(name), alpha))
        columns |= compared(f"{name}_difference", name, reference, False)
        columns |= compared(f"{name}_ratio", name, reference, True)
    best = highest(groups, columns["selection_rate"], may_set_the_bar(groups))
    columns |= compared("impact_ratio", "selection_rate", best, True)
    return named(groups, columns, rows > 0)
