"""The rows of `features`, `feature_gaps` and `feature_scales`: which features lie behind a model's gaps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.outcomes import SliceFindings
from fairot_spark.models.base import Model
from fairot_spark.models.binned import BinnedModel
from fairot_spark.projection.grouping import Grouping, distinct_rows
from fairot_spark.tables.schemas import Record

_WAYS = {(True, True): "any", (True, False): "up", (False, True): "down", (False, False): "no"}


def proportional_costs(findings: list[SliceFindings], names: list[str], shares: Floats) -> list[Record]:
    """`features`, where every move is split among the features in the same shares."""
    order = sorted(np.flatnonzero(shares), key=lambda index: (-shares[index], names[index]))
    rows = [
        {"test": outcome.hypothesis.title, "segment": outcome.slice.segment, "feature": names[index]}
        | {"cost": outcome.result.projection.statistic * shares[index], "share": shares[index]}
        for found in findings
        for outcome in found.outcomes
        if outcome.result is not None and 0 < outcome.result.projection.statistic < math.inf
        for index in order
    ]
    return sorted(rows, key=lambda row: (row["test"], row["segment"] or ""))


def cells_of(findings: list[SliceFindings]) -> list[Ints]:
    """Per slice, each leaf's cell: a number for its groups and label, which no other slice uses."""
    cells, taken = [], 0
    for found in findings:
        leaves = found.slice.leaves
        distinct, own = distinct_rows([*leaves.groups.values(), leaves.label])
        cells.append(own + taken)
        taken += len(distinct)
    return cells


def groupings_of(findings: list[SliceFindings]) -> Iterator[tuple[int, Grouping]]:
    """Each attribute, and each tested intersection, once per segment, with the index of its slice."""
    done = set()
    for index, found in enumerate(findings):
        crossed = [o.hypothesis.attributes for o in found.outcomes if not o.hypothesis.joint]
        for attributes in [*((name,) for name in found.slice.leaves.groups), *crossed]:
            if (found.slice.segment, attributes) not in done:
                done.add((found.slice.segment, attributes))
                yield index, found.grouping(attributes)


def gap_rows(findings: list[SliceFindings], cells: list[Ints], sums: Floats, model: Model) -> list[Record]:
    """`sums` has, per cell, its mass and then the sum of each column's term."""
    rows: list[Record] = []
    for index, grouping in groupings_of(findings):
        part, has_label = findings[index].slice, findings[index].vocabulary.has_label
        own, leaf = np.unique(cells[index], return_index=True)
        for label in (None, 1, 0) if has_label else (None,):
            counted = (grouping.code[leaf] >= 0) & (label is None or part.leaves.label[leaf] == label)
            totals = np.zeros((len(grouping.names), sums.shape[1]))
            np.add.at(totals, grouping.code[leaf][counted], sums[own[counted]])
            key = {"attribute": grouping.attribute, "segment": part.segment, "label": label}
            rows += [key | row for row in _against_reference(grouping, totals, model)]
    return rows


def _against_reference(grouping: Grouping, totals: Floats, model: Model) -> Iterator[Record]:
    if grouping.reference < 0 or not totals[grouping.reference, 0]:
        return
    reference = totals[grouping.reference, 1:] / totals[grouping.reference, 0]
    for group in np.flatnonzero(totals[:, 0]):
        means = totals[group, 1:] / totals[group, 0]
        gaps = reference - means
        total = gaps.sum()
        for name, mean, base, gap in zip(model.sources, means, reference, gaps):
            yield {
                "group": grouping.names[group],
                "reference": grouping.names[grouping.reference],
                "feature": name,
                "unit": model.score_unit,
                "mean": mean,
                "reference_mean": base,
                "gap": gap,
                "share": gap / total if abs(total) > 1e-9 * np.abs(reference).sum() else None,
                "high_is_favorable": not model.flipped,
            }


def scale_rows(model: BinnedModel) -> list[Record]:
    rows = []
    for group, cost in zip([None, *model.cost_groups], model.costs):
        for index, name in enumerate(model.sources):
            way = _WAYS[bool(cost.rises[index]), bool(cost.falls[index])]
            row: Record = dict.fromkeys(("scale", "basis", "whole", "codes"))
            if way != "no" and not cost.is_category[index]:
                row = {"scale": cost.scales[index], "basis": cost.bases[index], "whole": cost.whole[index]}
                row["codes"] = list(cost.codes[index])
            rows.append({"feature": name, "cost_group": group, "may_change": way} | row)
    return rows
