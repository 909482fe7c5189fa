"""The rows of `moves`, which sums up each plan, and of `sweep`."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.inference.outcomes import Outcome, Result
from fairot_spark.projection.problem import Places, condition
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.vocabulary import Vocabulary
from fairot_spark.tables.schemas import TOO_SMALL, Record, records

DIRECTIONS = ("to favorable", "to unfavorable")
ToScore = Callable[[float], float]


def accuracy(part: Slice, selected: Floats) -> float:
    """The share of labeled rows decided rightly, given the mass selected per leaf."""
    mass, label = part.per_leaf(part.pieces.mass), part.leaves.label
    labeled = label >= 0
    right = np.where(label == 1, selected, mass - selected)
    return float(right[labeled].sum() / mass[labeled].sum()) if labeled.any() else math.nan


def _rows_per_cell(outcome: Outcome, result: Result, vocabulary: Vocabulary) -> Floats:
    return result.problem.by_cell(vocabulary.rows_per_leaf(outcome.slice))


def plan_driver(outcome: Outcome, result: Result, vocabulary: Vocabulary) -> Record:
    """A tiny group that will not budge, so that everybody else is moved to meet its rate.

    By the dual, the cells that are pushed up balance those that are pulled down. Such a group holds half
    of its side or more.
    """
    problem, plan, rows = result.problem, result.plan, _rows_per_cell(outcome, result, vocabulary)
    block, price = problem.block, problem.prices(plan.gamma)
    force = np.abs(price) * result.table.cells.mass
    granted, revoked = (np.bincount(block, side)[block] for side in plan.rows.T)
    others = np.where(price > 0, granted, revoked)
    tiny = rows < np.maximum(TOO_SMALL, np.bincount(block, rows)[block] / 100)
    drives = tiny & (force > np.bincount(block, force)[block] / 4.001)
    drives &= others > np.maximum(2 * rows, max(plan.rows_moved / 4, TOO_SMALL))
    if not drives.any():
        return {}
    cell = int(np.argmax(force * drives))
    return {"plan_driver": problem.cells.group[cell], "plan_driver_n": rows[cell]}


def move_rows(
    outcome: Outcome, result: Result, vocabulary: Vocabulary, to_score: ToScore | None
) -> list[Record]:
    plan, cells = result.plan, result.problem.cells
    cell, side = moved = np.nonzero(plan.rows > 0)
    cutoff = plan.cutoff[moved]
    columns = {
        "group": cells.group[cell],
        "stratum": cells.stratum[cell],
        "label": cells.label[cell],
        "direction": np.array(DIRECTIONS)[side],
        "n": _rows_per_cell(outcome, result, vocabulary)[cell],
        "rows_moved": plan.rows[moved],
        "cost": plan.cost[moved],
        "cutoff": cutoff + (1 - 2 * side) * outcome.slice.boundary,
        "cutoff_score": [
            to_score(position) if to_score else None for position in ((2 * side - 1) * cutoff).tolist()
        ],
        "share_at_cutoff": plan.share[moved],
    }
    return records({"test": outcome.hypothesis.title, "segment": outcome.slice.segment}, columns)


def _names(places: Places) -> list[str]:
    among = (condition(label, None) for label in places.label)
    return [f"{group} ({where})" if where else group for group, where in zip(places.group, among)]


def sweep_rows(
    outcome: Outcome, result: Result, thresholds: list[float], current: float | None
) -> list[Record]:
    """With strata the gap is the pooled one, and each group's rate is over all its strata."""
    gaps, part = result.gaps, outcome.slice
    places = result.problem.cells if gaps is None else gaps.arms.places
    group = np.arange(len(places)) if gaps is None else gaps.arms.overall
    names = _names(places.take(np.unique(group, return_index=True)[1])) if thresholds else []
    rows = []
    for threshold, point in zip(thresholds, result.sweep):
        mass = point.mass if gaps is None else gaps.arms.total(point.mass)
        size = mass.sum(axis=1)
        gap = (
            np.abs(result.problem.violation(point.mass)).max()
            if gaps is None
            else gaps.largest_at(mass[:, 1] / size)
        )
        rows.append({
            "test": outcome.hypothesis.title,
            "segment": part.segment,
            "threshold": threshold,
            "is_current": threshold == current,
            "selection_rate": point.leaf_selected.sum() / part.pieces.mass.sum(),
            "accuracy": accuracy(part, point.leaf_selected),
            "gap": gap,
            "statistic": point.statistic,
            "distance": point.statistic / outcome.n if point.statistic < math.inf else math.inf,
            "groups": names,
            "rates": (np.bincount(group, mass[:, 1]) / np.bincount(group, size)).tolist(),
        })  # fmt: skip
    return rows
