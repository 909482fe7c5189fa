"""The score (Pearson) test of a problem's constraints. It uses decisions only, never distances."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.inference.covariance import Contingency, beyond_null, cell_size_sigma, rate_effects
from fairot_spark.inference.laws import Law, chi_square, null_law, whitening
from fairot_spark.inference.rates import null_rates
from fairot_spark.inference.small_tables import binomial_tail
from fairot_spark.projection.problem import Arms, Custom, Problem

_THIN = "Some expected counts are small, so the p-value is the small-sample one."


@dataclass(frozen=True)
class Score:
    statistic: float
    pvalue: float
    law: Law  # in large samples
    note: str = ""

    @property
    def equivalent(self) -> float:
        """The value that has this p-value under `law`. It is the statistic, unless the table is thin."""
        return self.law.isf(self.pvalue) if self.note and self.pvalue > 1e-300 else self.statistic


def _pearson(rate: Floats, fitted: Floats, size: Floats) -> Floats:
    return (rate - fitted) ** 2 / (fitted * (1 - fitted) + 1e-300) @ size


def _deviance(rate: Floats, fitted: Floats, size: Floats) -> Floats:
    return 2 * (special.rel_entr(rate, fitted) + special.rel_entr(1 - rate, 1 - fitted)) @ size


def score_test(problem: Problem, table: Contingency) -> Score:
    hypothesis, form = problem.hypothesis, problem.form
    disjoint = isinstance(form, Arms) and all(block.one_reference for block in problem.blocks)
    if isinstance(form, Arms) and disjoint and hypothesis.bounds[0] > -math.inf and len(table.sigma) > 1:
        law = chi_square(int(np.count_nonzero(np.diag(table.sigma))))
    else:
        law = null_law(table.sigma / 2, table.sigma, hypothesis.bounds, problem.n)
    if not problem.excess(table.violation).any():
        return Score(0.0, 1.0, law)

    if disjoint:
        statistic = float(_pearson(table.arms.rate, table.fitted, table.arms.size))
    else:
        statistic = float(
            (beyond_null(table.violation, table.sigma / problem.n, hypothesis.bounds)[0] ** 2).sum()
        )
    pvalue = law.sf(statistic)
    if not _too_thin(problem, table, statistic, pvalue):
        return Score(statistic, pvalue, law)
    if isinstance(form, Custom):
        pvalue = _custom_tail(problem, form, table, statistic)
    elif disjoint:
        pvalue = _star_tail(hypothesis, table, form.stars)
    else:
        # Attributes overlap, so each is tested alone and Bonferroni's bound joins them.
        by_attribute: dict[str, list[Ints]] = {}
        for star in form.stars:
            by_attribute.setdefault(form.places[star[0]].attribute, []).append(star)
        pvalue = len(by_attribute) * min(_star_tail(hypothesis, table, s) for s in by_attribute.values())
    return Score(statistic, min(pvalue, 1.0), law, _THIN)


def _too_thin(problem: Problem, table: Contingency, statistic: float, pvalue: float) -> bool:
    rate, size = table.edge, table.arms.size
    random = (rate > 0) & (rate < 1)
    if isinstance(problem.form, Custom):
        random &= problem.phi.any(axis=1)
    if not random.any():
        return not problem.hypothesis.exact_parity
    rate, size = rate[random], size[random]
    # In a one-sided tail skewness does not cancel, so it takes more rows to fade.
    if (size * np.minimum(rate, 1 - rate)).min() < (5 if problem.hypothesis.exact_parity else 20):
        return True
    if not 1e-9 < pvalue < 0.005:
        return False
    # Far out, where Holm's correction decides, a skewed arm can double the chi-square's tail.
    skew = np.abs(1 - 2 * rate) / np.sqrt(size * rate * (1 - rate))
    if len(size) == 2:
        skew *= abs(size[0] - size[1]) / size.sum()
    return bool(skew.max() * special.chdtri(1, pvalue) ** 1.5 / 6 > math.acosh(2))


def _heat(statistic: float, df: int) -> float:
    return min(max(statistic / (df + 2), 1.0), 4.0)


def _star_tail(hypothesis: Hypothesis, table: Contingency, stars: list[Ints]) -> float:
    """A parametric bootstrap at the null's boundary, which refits the null to every outcome."""
    arms = np.concatenate(stars)
    rate, size, edge = table.arms.rate[arms], table.arms.size[arms], table.edge[arms]
    ends = np.cumsum([len(star) for star in stars])
    spans = [slice(end - len(star), end) for star, end in zip(stars, ends)]
    df = len(arms) - len(stars)
    deviance = float(_deviance(rate, table.fitted[arms], size))
    if deviance < 1e-12:
        return 1.0
    far_tail = float(special.chdtrc(df, deviance))
    if special.chdtrc(df, deviance / 1.5) < 1e-15:
        return far_tail
    # Under one expected row, a single row can swamp Pearson's statistic and hide every other group.
    expected = (size * np.minimum(edge, 1 - edge))[(edge > 0) & (edge < 1)]
    measure = _pearson if expected.min(initial=np.inf) >= 1 else _deviance

    def statistic(rates: Floats) -> Floats:
        parts = [measure(rates[:, s], null_rates(rates[:, s], size[s], hypothesis), size[s]) for s in spans]
        return np.sum(parts, axis=0)

    observed = float(statistic(rate[None, :])[0])
    pvalue, trusted = binomial_tail(statistic, observed, size, edge, _heat(deviance, df))
    return pvalue if trusted else max(pvalue, far_tail)


def _custom_tail(problem: Problem, form: Custom, table: Contingency, observed: float) -> float:
    """The quadratic form with Sigma held fixed and every constraint binding, which errs on the safe side."""
    cells, rate = table.cells, table.fitted
    basis = whitening(table.sigma / problem.n)
    effects = rate_effects(problem, cells) @ basis
    values, vectors = np.linalg.eigh(
        basis.T @ cell_size_sigma(problem, form, cells, rate) @ basis / problem.n
    )
    size_noise = (vectors * np.sqrt(np.maximum(values, 0))).T

    def statistic(rates: Floats) -> Floats:
        noise = np.random.default_rng(2021).standard_normal((len(rates), len(values))) @ size_noise
        return (((rates - rate) @ effects + noise) ** 2).sum(axis=1)

    pvalue, trusted = binomial_tail(statistic, observed, cells.size, rate, _heat(observed, len(values)))
    deviance = min(observed, float(_deviance(cells.rate, rate, cells.size)))
    return pvalue if trusted else max(pvalue, float(special.chdtrc(len(values), deviance)))
