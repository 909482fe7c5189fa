"""The rows of `estimates` and `null_law`, for a validator."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.base import limits
from fairot_spark.inference.methods import density_matrix, sigma_of
from fairot_spark.inference.outcomes import Outcome, Result
from fairot_spark.tables.schemas import Record

_LAW_POINTS = 24
_MOST_UNUSED_CONSTRAINTS = 200


def estimates_row(outcome: Outcome, result: Result) -> Record:
    problem, evidence, projection = result.problem, result.evidence, result.projection
    row: Record = {
        "bandwidth": outcome.slice.bandwidth,
        "primal": projection.statistic,
        "dual": projection.dual_value,
        "limit_p_value": evidence.limit_pvalue,
    }
    if score := evidence.score:
        row |= {"score_statistic": score.statistic, "score_p_value": score.pvalue, **score.parts}
    if problem.constraint_count <= limits.CONSTRAINTS:
        row |= {"constraints": problem.constraint_names, "violation": result.table.violation.tolist()}
        row["gamma"] = projection.gamma.tolist() if projection.statistic < math.inf else None
    if evidence.method != "score" or problem.constraint_count <= _MOST_UNUSED_CONSTRAINTS:
        row["S"] = (density_matrix(problem, outcome.totals) if evidence.s is None else evidence.s).tolist()
        row["Sigma"] = sigma_of(result.table, evidence.method).tolist()
    return row


def null_law_row(result: Result) -> Record | None:
    """Points on the law's tail, on the scale of the statistic that decided, for the report to draw."""
    law = result.evidence.law
    if law is None or law.scale == 0 or not (end := law.isf(0.001)):
        return None
    observed = result.evidence.observed if result.evidence.method == "score" else result.projection.statistic
    grid = end * np.linspace(0.03, 1, _LAW_POINTS) ** 2
    return {"observed": observed, "statistic": grid.tolist(), "tail_probability": law.sf_along(grid)}
