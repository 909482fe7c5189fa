"""The four ways to a p-value: `paper`, `limit`, `score`, and `auto`, which chooses."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from fairot_spark.base.dtypes import Floats
from fairot_spark.projection.limit_law import density_matrix, null_law
from fairot_spark.projection.sigma import Contingency, plug_in_sigma
from fairot_spark.stats.laws import Law, Score
from fairot_spark.stats.matrices import whitening
from fairot_spark.summary.pieces import Slice

NAN = float("nan")
# The score test's p-value must lie within these multiples of the limit law's, or that is clipped. At any
# alpha, this caps the false alarms that the law can add, and the power that it can lose.
_LEEWAY = (0.9, 1.1)


@dataclass(frozen=True)
class Evidence:
    pvalue: float  # NaN if the method cannot be used
    method: str
    note: str = ""
    law: Law | None = None
    observed: float = NAN  # the value that has this p-value under `law`
    score: Score | None = None
    limit_pvalue: float = NAN  # before any clipping
    doubtful: bool = False  # the user chose a method whose assumptions fail here
    critical_value: float = NAN

    def at_level(self, statistic: float, alpha: float) -> Evidence:
        return replace(self, critical_value=self._critical_value(statistic, alpha))

    def _critical_value(self, statistic: float, alpha: float) -> float:
        """Scaled in proportion, so that the statistic exceeds it exactly when p < alpha."""
        if self.law is None:
            return NAN
        if self.method != "score" and self.observed == statistic:
            return self.law.isf(alpha)
        usable = self.observed > 0 and 0 < statistic < math.inf
        return statistic * self.law.isf(alpha) / self.observed if usable else NAN


def sigma_of(table: Contingency, method: str) -> Floats:
    return plug_in_sigma(table.problem, table) if method == "paper" else table.sigma


def weigh(
    table: Contingency, score: Score | None, part: Slice, statistic: float, obstacle: str, method: str
) -> Evidence:
    """`obstacle` says why the limit law does not apply, if it does not. `limit` and `paper` have no score."""
    if score is None:
        evidence = _by_limit_law(table, part, statistic, method)
        if obstacle and evidence.law is not None:
            return replace(
                evidence, note=f"This p-value may be wrong: {obstacle}. Use --method auto.", doubtful=True
            )
        return evidence
    if math.isnan(score.pvalue):
        return Evidence(NAN, "score", score.note, score=score)
    if method == "auto" and not obstacle:
        limit = _by_limit_law(table, part, statistic, "limit")
        if statistic < math.inf and limit.law is not None:
            return _clipped(limit, limit.law, score)
        obstacle = "no plan is feasible" if statistic == math.inf else "no rows lie near the boundary"
    note = f"Score test, not the limit law: {obstacle}. {score.note}" if method == "auto" else score.note
    return Evidence(score.pvalue, "score", note.strip(), score.law, score.equivalent, score)


def _by_limit_law(table: Contingency, part: Slice, statistic: float, method: str) -> Evidence:
    problem = table.problem
    s = density_matrix(problem, part)
    basis = whitening(s) if len(s) > 1 else None
    if not _has_density(table, s, basis):
        note = "No rows lie near the boundary, so the limit law is undefined. Use --method auto."
        return Evidence(NAN, method, note) if problem.excess(table.violation).any() else Evidence(1.0, method)
    law = null_law(s, sigma_of(table, method), problem.hypothesis.bounds, problem.n, method != "paper", basis)
    # With no variance in the sample, the paper's critical value is 0 and any violation rejects.
    pvalue = 0.0 if law.scale == 0 and statistic > 0 else law.sf(statistic)
    return Evidence(pvalue, method, "", law, statistic, limit_pvalue=pvalue)


def _clipped(limit: Evidence, law: Law, score: Score) -> Evidence:
    low, high = _LEEWAY
    pvalue = min(max(limit.pvalue, score.pvalue / high), score.pvalue / low)
    note, observed = "Limit law: distances are smooth at the boundary.", limit.observed
    if pvalue != limit.pvalue:
        note += " Its p-value is clipped to within a tenth of the score test's."
        observed = law.isf(max(pvalue, 1e-300))
    return replace(limit, pvalue=pvalue, note=note, observed=observed, score=score)


def _has_density(table: Contingency, s: Floats, basis: Floats | None) -> bool:
    """Whether S is singular only where the constraints themselves are redundant."""
    if basis is None:
        return bool(s[0, 0] > 0)
    phi, rank = table.problem.phi, basis.shape[1]
    return rank == len(s) or rank == whitening(phi.T * table.cells.mass @ phi).shape[1]
