"""The score test of a proxy attribute, with the variance of the weighted contrasts."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.covariance import Contingency
from fairot_spark.inference.laws import chi_square
from fairot_spark.inference.pearson import is_thin, pearson, thin_tail
from fairot_spark.inference.proxy_rates import NEGLIGIBLE, Estimate, ProxyGaps
from fairot_spark.inference.rates import Rates
from fairot_spark.inference.score import Score, score_test

_UNEVEN = 0.01
_CONSTANT = "The probabilities are the same in every row, so they cannot tell the groups apart."
_THIN = "Some expected counts are small, so the p-value is the small-sample one."


def standard_contrasts(estimate: Estimate) -> Floats:
    """The gaps to the first group, made independent. Each has the variance of one decision.

    There is one for each direction in which the probabilities vary.
    """
    own = np.diag(estimate.unit)
    contrast = (np.eye(len(own))[1:] - np.eye(len(own))[0]) / np.sqrt(own[1:] + own[0])[:, None]
    values, vectors = np.linalg.eigh(contrast @ estimate.unit @ contrast.T)
    varies = values > NEGLIGIBLE
    return contrast @ estimate.rate @ vectors[:, varies] / np.sqrt(values[varies])


def uneven_shares(moments: Floats) -> Floats | None:
    """The weighted shares of hits, if they differ by more than chance explains."""
    overall = moments[:, :, 1].sum() / max(moments.sum(), 1e-300)
    if not 0 < overall < 1:
        return None
    estimate = Estimate.weighted(moments)
    contrasts = standard_contrasts(estimate.take(np.flatnonzero(estimate.mass > 0)))
    statistic = float(contrasts @ contrasts / (overall * (1 - overall)))
    return estimate.rate if len(contrasts) and chi_square(len(contrasts)).sf(statistic) < _UNEVEN else None


def proxy_score(gaps: ProxyGaps, table: Contingency) -> Score:
    """For exact parity the statistic is N R^2, of the regression of the decisions on the probabilities."""
    arms, estimate = gaps.arms, gaps.estimate
    panels = [np.flatnonzero(gaps.judged_arms & (arms.panel == panel)) for panel in np.unique(arms.panel)]
    contrasts = [standard_contrasts(estimate.take(own)) for own in panels]
    if not (free := sum(map(len, contrasts))):
        return Score(math.nan, math.nan, chi_square(0), _CONSTANT)
    if not gaps.problem.hypothesis.exact_parity:
        return score_test(gaps.problem, table, gaps)

    overall = np.bincount(arms.panel, arms.mass * estimate.rate) / np.bincount(arms.panel, arms.mass)
    variance = np.where(overall < 1 - 1e-12, overall * (1 - overall), 0)
    terms = [float(own @ own / v) if v > 0 else 0.0 for own, v in zip(contrasts, variance)]
    statistic, law = sum(terms), chi_square(sum(len(own) for own, v in zip(contrasts, variance) if v > 0))
    if statistic < 1e-18:
        return Score(0.0, 1.0, law, df=free)
    pvalue, alike = law.sf(statistic), _known_groups_alike(estimate, panels, terms, overall)
    if is_thin(alike, panels, pvalue):
        return Score(statistic, thin_tail(alike, panels), law, _THIN, free)
    return Score(statistic, pvalue, law, df=free)


def _known_groups_alike(estimate: Estimate, panels: list[Ints], terms: list[float], overall: Floats) -> Rates:
    """Known groups of the expected sizes, with gaps that are as much evidence."""
    rates = Rates(estimate.mass, estimate.rate.copy(), estimate.mass, np.full(len(estimate.mass), np.inf))
    for own, term, center in zip(panels, terms, overall):
        stretch = math.sqrt(term / max(pearson(rates, [own])[0], 1e-300))
        rates.rate[own] = np.clip(center + stretch * (rates.rate[own] - center), 0, 1)
    return rates
