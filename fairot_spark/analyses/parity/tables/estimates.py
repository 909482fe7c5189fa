"""The rows of `estimates` and `null_law`, for a validator."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fairot_spark.analyses.parity.outcomes import Outcome, Result, Results
from fairot_spark.analyses.parity.setup import Test
from fairot_spark.base import limits
from fairot_spark.projection.limit_law import density_matrix
from fairot_spark.projection.p_values import sigma_of
from fairot_spark.stats.proxy_rates import WeightedRates
from fairot_spark.tables.rows import Record

_LAW_POINTS = 24


def estimates_rows(results: Results) -> Iterator[Record]:
    """The tests with the strongest evidence get their matrices, as far as there is room."""
    order = np.argsort([result.evidence.pvalue for _, result in results], kind="stable")
    entries = np.cumsum([results[index][1].problem.constraint_count ** 2 for index in order])
    with_matrices = set(order[entries <= limits.CONSTRAINTS**2 / 4].tolist() or order[:1].tolist())
    for index, (outcome, result) in enumerate(results):
        yield outcome.test.key | _row(outcome, result, index in with_matrices)


def _row(outcome: Outcome, result: Result, with_matrices: bool) -> Record:
    problem, evidence, projection = result.problem, result.evidence, result.projection
    row: Record = {
        "bandwidth": outcome.test.slice.bandwidth if result.regression is None else None,
        "primal": projection.statistic,
        "dual": projection.dual_value,
        "limit_p_value": evidence.limit_pvalue,
    }
    if score := evidence.score:
        row |= {"score_statistic": score.statistic, "score_p_value": score.pvalue, **score.parts}
    if problem.constraint_count <= limits.CONSTRAINTS:
        row |= {"constraints": problem.constraint_names, "violation": result.table.violation.tolist()}
        row["gamma"] = projection.gamma.tolist() if projection.statistic < math.inf else None
    if with_matrices and (
        evidence.method != "score" or problem.constraint_count <= limits.CONSTRAINTS_UNASKED
    ):
        row |= _matrices(outcome.test, result)
    return row


def _matrices(test: Test, result: Result) -> Record:
    """Where phi differs from row to row there is no S, and Sigma is that of the weighted rates."""
    problem, evidence = result.problem, result.evidence
    if result.regression is None:
        s = density_matrix(problem, test.slice)
        return {"S": s.tolist(), "Sigma": sigma_of(result.table, evidence.method).tolist()}
    subgroups = result.regression.subgroups
    contrast = subgroups.contrast(np.eye(len(subgroups.mass)), problem.hypothesis.ratio)
    covariance = WeightedRates(result.regression.crosstabs[0].measure).covariance
    return {"Sigma": (problem.n * contrast @ (covariance @ contrast.T)).tolist()}


def null_law_row(result: Result) -> Record | None:
    """Points on the law's tail, on the scale of the statistic that decided, for the report to draw."""
    law = result.evidence.law
    if law is None or law.scale == 0 or not (end := law.isf(0.001)):
        return None
    observed = result.evidence.observed if result.evidence.method == "score" else result.projection.statistic
    grid = end * np.linspace(0.03, 1, _LAW_POINTS) ** 2
    return {"observed": observed, "statistic": grid.tolist(), "tail_probability": law.sf_along(grid)}
