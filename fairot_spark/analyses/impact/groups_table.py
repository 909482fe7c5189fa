"""The rows of `groups`."""

from __future__ import annotations

from typing import Any

import numpy as np

from fairot_spark.analyses.impact.group_rates import MEASURES, GroupTables
from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.tasks import Task, every
from fairot_spark.stats.estimates import Estimates
from fairot_spark.stats.intervals import Interval, difference, ratio, wilson
from fairot_spark.tables.intervals import interval_columns
from fairot_spark.tables.rows import Columns
from fairot_spark.tables.shared import TOO_SMALL


def _references(groups: GroupTables) -> tuple[Ints, Mask]:
    """Each table's row for its reference; and per row, whether its table has one."""
    place = np.array([grouping.reference for grouping in groups.groupings])
    return groups.start + np.maximum(place, 0), groups.per_row(place >= 0)


def size_columns(groups: GroupTables) -> dict[str, Any]:
    """Those that need no decision."""
    reference, has_reference = _references(groups)
    return {
        "status": groups.status,
        "is_reference": groups.is_row(reference) & has_reference,
        "too_small": groups.rows < TOO_SMALL,
        "n": groups.rows,
    }


def group_columns(groups: GroupTables, scan: DecodedScan, alpha: float) -> Task[Columns]:
    leaves = groups.leaves
    tasks = {
        name: groups.estimates(name)
        for name in (MEASURES if leaves.vocabulary.has_label else ["selection_rate"])
    }
    if leaves.probabilities is not None:
        tasks["regression_selection_rate"] = groups.estimates("selection_rate", by_regression=True)
    estimated = yield from every(tasks.values())

    reference, has_reference = _references(groups)
    columns = size_columns(groups) | {"selected": groups.total(leaves.rows * leaves.side)}
    if leaves.vocabulary.has_label:
        columns["labeled"] = groups.total(leaves.rows * (leaves.label >= 0))
        columns["positives"] = groups.total(leaves.rows * (leaves.label == 1))

    if "recorded" in scan.raw.keys:
        leaf_ids = np.concatenate([part.leaves.origin.leaf_ids for part in groups.parts])
        overridden = leaves.rows * (scan.recorded[scan.raw.places_of(leaf_ids)] == 1 - leaves.side)
        columns["overridden_to_favorable"] = groups.total(overridden * (1 - leaves.side))
        columns["overridden_to_unfavorable"] = groups.total(overridden * leaves.side)

    def compared(column: str, estimates: Estimates, base: Ints, as_ratio: bool) -> dict[str, Floats]:
        other, each = (wilson(side, alpha) for side in groups.against(estimates, base, as_ratio))
        interval = ratio(each, other) if as_ratio else difference(each, other)
        # A group compared with itself has no uncertainty.
        ends = (np.where(groups.is_row(base), interval.value, end) for end in (interval.low, interval.high))
        return interval_columns(column, Interval(*np.where(has_reference, [interval.value, *ends], np.nan)))

    for name, estimates in zip(tasks, estimated):
        columns |= interval_columns(name, wilson(estimates.rates, alpha))
        if name in MEASURES:
            columns |= compared(f"{name}_difference", estimates, reference, as_ratio=False)
            columns |= compared(f"{name}_ratio", estimates, reference, as_ratio=True)
        if name.endswith("selection_rate"):
            best = groups.highest(estimates.rates.rate, groups.may_set_the_bar(estimates))
            columns |= compared(
                name.replace("selection_rate", "impact_ratio"), estimates, best, as_ratio=True
            )
    return groups.named(columns, groups.rows > 0)
