"""The four ways to a p-value: `paper`, `limit`, `score`, and `auto`, which chooses."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.inference.covariance import Contingency, plug_in_sigma
from fairot_spark.inference.laws import Law, null_law, whitening
from fairot_spark.inference.score import Score, score_test
from fairot_spark.projection.problem import Problem
from fairot_spark.summary.pieces import Pieces

NAN = float("nan")
# The limit law's verdict stands unless the score test's p-value is outside these multiples of alpha.
# That caps the false alarms that it can add, and the power that it can lose.
_LEEWAY = (0.9, 1.1)
CONTRADICTED = "the score test contradicts it"


@dataclass(frozen=True)
class Evidence:
    pvalue: float  # NaN if the method cannot be used
    critical_value: float  # on the scale of the projection's statistic
    method: str
    note: str
    s: Floats
    sigma: Floats
    law: Law | None = None  # of the statistic that gave the p-value
    score: Score | None = None


def weigh(
    problem: Problem,
    table: Contingency,
    pieces: Pieces,
    bandwidth: float,
    statistic: float,
    obstacle: str,
    method: str,
    alpha: float,
) -> Evidence:
    kernel = problem.by_curve(pieces, pieces.kernel).sum(axis=1)
    s = problem.phi.T * (kernel / (problem.mass * bandwidth) if bandwidth > 0 else 0) @ problem.phi
    sigma = plug_in_sigma(problem, table) if method == "paper" else table.sigma
    score = score_test(problem, table) if method in ("auto", "score") else None
    blank = Evidence(NAN, NAN, method, "", s, sigma, score=score)
    if method == "score":
        return by_score(blank, statistic, alpha)
    if method == "auto" and (obstacle or statistic == math.inf):
        return by_score(blank, statistic, alpha, obstacle or "no plan is feasible")

    if not _has_density(problem, table, s):
        note = "No rows lie near the boundary, so the limit law is undefined. Use --method auto."
        return (
            replace(blank, note=note) if problem.excess(table.violation).any() else replace(blank, pvalue=1.0)
        )
    law = null_law(s, sigma, problem.hypothesis.bounds, problem.n, sharp=method != "paper")
    # With no variance in the sample, the paper's critical value is 0 and any violation rejects.
    pvalue = 0.0 if law.scale == 0 and statistic > 0 else law.sf(statistic)
    evidence = replace(blank, pvalue=pvalue, critical_value=law.isf(alpha), law=law)
    if score is None:
        return replace(
            evidence, note=obstacle and f"This p-value may be wrong: {obstacle}. Use --method auto."
        )
    if contradicts(score.pvalue, pvalue, alpha):
        return by_score(blank, statistic, alpha, CONTRADICTED)
    return replace(evidence, method="limit", note="Limit law: distances are smooth at the boundary.")


def contradicts(score_pvalue: float, limit_pvalue: float, alpha: float) -> bool:
    low, high = _LEEWAY
    return score_pvalue > high * alpha if limit_pvalue < alpha else score_pvalue < low * alpha


def by_score(evidence: Evidence, statistic: float, alpha: float, obstacle: str = "") -> Evidence:
    """Let the score test decide.

    Its critical value is carried over to the projection's scale in proportion, so that the statistic
    exceeds it exactly when p < alpha.
    """
    score = evidence.score
    assert score is not None
    equivalent = score.equivalent
    usable = equivalent > 0 and 0 < statistic < math.inf
    critical = statistic * score.law.isf(alpha) / equivalent if usable else NAN
    note = f"Score test, not the limit law: {obstacle}. {score.note}" if obstacle else score.note
    return Evidence(
        score.pvalue, critical, "score", note.strip(), evidence.s, evidence.sigma, score.law, score
    )


def _has_density(problem: Problem, table: Contingency, s: Floats) -> bool:
    """Whether S is singular only where the constraints themselves are redundant."""
    if len(s) == 1:
        return bool(s[0, 0] > 0)
    return whitening(s).shape[1] == whitening(problem.phi.T * table.cells.mass @ problem.phi).shape[1]


def adjust(pvalues: Floats, correction: str) -> Floats:
    """Holm's or Benjamini and Hochberg's adjusted p-values."""
    order, count = np.argsort(pvalues), len(pvalues)
    adjusted = np.array(pvalues, float)
    if correction == "holm":
        adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(count, 0, -1))
    elif correction == "bh":
        adjusted[order] = np.minimum.accumulate((pvalues[order] * count / np.arange(1, count + 1))[::-1])[
            ::-1
        ]
    return np.minimum(adjusted, 1)
