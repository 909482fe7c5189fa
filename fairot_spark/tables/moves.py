"""The rows of `moves`, which sums up each plan, and of `sweep`."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.inference.outcomes import Outcome, Result
from fairot_spark.projection.problem import Arms
from fairot_spark.summary.vocabulary import Vocabulary
from fairot_spark.tables.groups import ToScore
from fairot_spark.tables.schemas import Record
from fairot_spark.tables.verdicts import accuracy, rows_per_cell

DIRECTIONS = ("to favorable", "to unfavorable")


def move_rows(
    outcome: Outcome, result: Result, vocabulary: Vocabulary, to_score: ToScore | None
) -> list[Record]:
    projection, rows = result.projection, rows_per_cell(outcome, result, vocabulary)
    records = []
    for cell, side in np.argwhere(projection.rows > 0).tolist():
        place, cutoff = result.problem.cells[cell], float(projection.cutoff[cell, side])
        records.append({
            "test": outcome.hypothesis.title,
            "segment": outcome.slice.segment,
            "group": place.group,
            "stratum": place.stratum,
            "label": place.label,
            "direction": DIRECTIONS[side],
            "n": rows[cell],
            "rows_moved": projection.rows[cell, side],
            "cost": projection.cost[cell, side],
            "cutoff": cutoff + (1 - 2 * side) * outcome.slice.boundary,
            "cutoff_score": to_score((2 * side - 1) * cutoff) if to_score else None,
            "share_at_cutoff": projection.share[cell, side],
        })  # fmt: skip
    return records


def sweep_rows(
    outcome: Outcome, result: Result, thresholds: list[float], current: float | None
) -> list[Record]:
    form, part = result.problem.form, outcome.slice
    places = form.places if isinstance(form, Arms) else result.problem.cells
    names = [f"{place.group} ({place.condition})" if place.condition else place.group for place in places]
    records = []
    for threshold, point in zip(thresholds, result.sweep):
        mass = form.members @ point.mass if isinstance(form, Arms) else point.mass
        rates = mass[:, 1] / mass.sum(axis=1)
        gaps = form.contrast(rates, 1) if isinstance(form, Arms) else result.problem.violation(point.mass)
        records.append({
            "test": outcome.hypothesis.title,
            "segment": part.segment,
            "threshold": threshold,
            "is_current": threshold == current,
            "selection_rate": point.leaf_selected.sum() / part.pieces.mass.sum(),
            "accuracy": accuracy(part, point.leaf_selected),
            "gap": np.abs(gaps).max(),
            "statistic": point.statistic,
            "distance": point.statistic / outcome.n if point.statistic < math.inf else math.inf,
            "groups": names,
            "rates": rates.tolist(),
        })  # fmt: skip
    return records
