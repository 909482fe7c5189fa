"""A model's decisions at other thresholds. Each would need its own distances, so there is no statistic."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fairot_spark.analyses.parity.outcomes import Outcome
from fairot_spark.analyses.parity.setup import Test
from fairot_spark.auditing.analysis import Audit
from fairot_spark.auditing.rows.rules import KEPT_SCORE
from fairot_spark.base.tasks import Task
from fairot_spark.engines.requests import Sums
from fairot_spark.engines.sql.rows import Sum
from fairot_spark.engines.sql.words import number
from fairot_spark.models.base import Model
from fairot_spark.projection.sweep import SweepPoint
from fairot_spark.summary.pieces import Slice


def model_points(
    audit: Audit, model: Model, outcomes: Sequence[Outcome], grid: Sequence[float]
) -> Task[dict[Test, list[SweepPoint]]]:
    rows, strict, asked = audit.source.rows, audit.config.favorable in ("above", "at-most"), {}
    for index, threshold in enumerate(grid):
        margin = model.margin_at(threshold, strict)
        selected = (
            f"{KEPT_SCORE} > {number(-margin)}" if model.flipped else f"{KEPT_SCORE} >= {number(margin)}"
        )
        selected = "decision" if threshold == model.threshold else selected
        asked[f"selected{index}"] = Sum(rows.weighed(number(1))).among(selected)
    sums = yield from Sums(audit.source, "counting decisions at other thresholds", asked, rows.usable)
    points = {}
    for outcome in (each for each in outcomes if each.result and isinstance(each.test.part, Slice)):
        assert outcome.result is not None
        leaves, problem = outcome.test.leaves, outcome.result.problem
        mass = problem.by_side(leaves, leaves.mass).sum(axis=1)
        by_leaf = [sums.at(leaves.origin.leaf_ids, name) for name in asked]
        by_cell = [problem.by_side(leaves, each).sum(axis=1) for each in by_leaf]
        points[outcome.test] = [
            SweepPoint(math.nan, np.column_stack([mass - cell, cell]), leaf)
            for cell, leaf in zip(by_cell, by_leaf)
        ]
    return points
