"""The rows of `moves`, which sums up each plan, and of `sweep`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.outcomes import Outcome, Result
from fairot_spark.inference.owners import Owners
from fairot_spark.projection.problem import Places, condition
from fairot_spark.summary.pieces import Slice
from fairot_spark.tables.rows import Columns
from fairot_spark.tables.schemas import TOO_SMALL, Record

DIRECTIONS = ("to favorable", "to unfavorable")
ToScore = Callable[[float], float]
Results = list[tuple[Outcome, Result]]


def accuracy(parts: list[Slice], selected: list[Floats]) -> Floats:
    """Per slice, the share of labeled rows decided rightly, given the mass selected per leaf."""
    slices, chosen = Owners.in_turn([len(own) for own in selected]), np.concatenate(selected)
    mass = np.concatenate([part.per_leaf(part.pieces.mass) for part in parts])
    label = np.concatenate([part.leaves.label for part in parts])
    right = np.where(label == 1, chosen, mass - chosen)
    with np.errstate(invalid="ignore"):
        return slices.total(right * (label >= 0)) / slices.total(mass * (label >= 0))


def plan_rows(results: Results) -> list[Record]:
    """What the `tests` table says of each plan."""
    parts, plans = [outcome.totals for outcome, _ in results], [result.plan for _, result in results]
    selected = [part.per_leaf(part.pieces.mass * part.pieces.side) for part in parts]
    moved = [own + plan.leaf_mass[:, 0] - plan.leaf_mass[:, 1] for own, plan in zip(selected, plans)]
    rows = []
    for (_, result), before, after in zip(results, accuracy(parts, selected), accuracy(parts, moved)):
        row: Record = {"accuracy": before}
        if result.plan.statistic < math.inf:
            granted, revoked = result.plan.rows.sum(axis=0).tolist()
            row |= {"rows_moved": granted + revoked, "rows_granted": granted, "rows_revoked": revoked}
            row |= {"accuracy_after": after} | (_plan_driver(result) if granted + revoked > TOO_SMALL else {})
        rows.append(row)
    return rows


def _plan_driver(result: Result) -> Record:
    """A tiny group that will not budge, so that everybody else is moved to meet its rate.

    By the dual, the cells that are pushed up balance those that are pulled down. Such a group holds half
    of its side or more.
    """
    problem, plan, rows = result.problem, result.plan, result.problem.cell_rows
    tiny = rows < np.maximum(TOO_SMALL, np.bincount(problem.block, rows)[problem.block] / 100)
    if not tiny.any():
        return {}
    block, price = problem.block, problem.prices(plan.gamma)
    force = np.abs(price) * result.table.cells.mass
    granted, revoked = (np.bincount(block, side)[block] for side in plan.rows.T)
    others = np.where(price > 0, granted, revoked)
    drives = tiny & (force > np.bincount(block, force)[block] / 4.001)
    drives &= others > np.maximum(2 * rows, max(plan.rows_moved / 4, TOO_SMALL))
    if not drives.any():
        return {}
    cell = int(np.argmax(force * drives))
    return {"plan_driver": problem.cells.group[cell], "plan_driver_n": rows[cell]}


def move_columns(results: Results, to_score: ToScore | None) -> Columns:
    problems = [result.problem for _, result in results]
    cells = Places.joined([problem.cells for problem in problems])
    rows, cost, cutoff, share = (
        np.concatenate([getattr(result.plan, name) for _, result in results])
        for name in ("rows", "cost", "cutoff", "share")
    )
    cell, side = moved = np.nonzero(rows > 0)
    test = Owners.in_turn([len(problem.cells) for problem in problems]).of[cell]
    boundary = np.array([outcome.slice.boundary for outcome, _ in results])[test]
    return keys([outcome for outcome, _ in results], test) | {
        "group": cells.group[cell],
        "stratum": cells.stratum[cell],
        "label": cells.label[cell],
        "direction": np.array(DIRECTIONS)[side],
        "n": np.concatenate([problem.cell_rows for problem in problems])[cell],
        "rows_moved": rows[moved],
        "cost": cost[moved],
        "cutoff": cutoff[moved] + (1 - 2 * side) * boundary,
        "cutoff_score": [
            to_score(position) if to_score else None for position in ((2 * side - 1) * cutoff[moved]).tolist()
        ],
        "share_at_cutoff": share[moved],
    }


def keys(outcomes: list[Outcome], test: Ints) -> dict[str, Any]:
    """The columns that name each row's test."""
    return {
        "test": np.array([outcome.hypothesis.title for outcome in outcomes], object)[test],
        "segment": np.array([outcome.slice.segment for outcome in outcomes], object)[test],
    }


def _names(places: Places) -> list[str]:
    among = (condition(label, None) for label in places.label)
    return [f"{group} ({where})" if where else group for group, where in zip(places.group, among)]


def sweep_columns(
    outcome: Outcome, result: Result, thresholds: list[float], current: float | None
) -> Columns:
    """With strata the gap is the pooled one, and each group's rate is over all its strata."""
    gaps, part, points = result.gaps, outcome.totals, result.sweep
    places = result.problem.cells if gaps is None else gaps.arms.places
    group = np.arange(len(places)) if gaps is None else gaps.arms.overall
    masses = [point.mass if gaps is None else gaps.arms.total(point.mass) for point in points]
    statistic, selected = (
        np.array([point.statistic for point in points]),
        [own.leaf_selected for own in points],
    )
    return keys([outcome], np.zeros(len(points), int)) | {
        "threshold": thresholds,
        "is_current": [threshold == current for threshold in thresholds],
        "selection_rate": np.sum(selected, axis=1) / part.pieces.mass.sum(),
        "accuracy": accuracy([part] * len(points), selected),
        "gap": [
            np.abs(result.problem.violation(mass)).max()
            if gaps is None
            else gaps.largest_at(mass[:, 1] / mass.sum(axis=1))
            for mass in masses
        ],
        "statistic": statistic,
        "distance": np.where(statistic < math.inf, statistic / outcome.n, math.inf),
        "groups": [_names(places.take(np.unique(group, return_index=True)[1]))] * len(points),
        "rates": [
            (np.bincount(group, own[:, 1]) / np.bincount(group, own.sum(axis=1))).tolist() for own in masses
        ],
    }
