"""Pearson's test that the arms of each panel share one rate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.clusters import Clustered
from fairot_spark.inference.owners import Owners, starts_of_runs
from fairot_spark.inference.pair_tests import deviance, upper_tail
from fairot_spark.inference.rates import Rates, panel_rates
from fairot_spark.inference.small_tables import Outcomes, binomial_tail

_FEWEST_EXPECTED = 5


def _pearson(rate: Floats, fitted: Floats) -> Floats:
    return (rate - fitted) ** 2 / (fitted * (1 - fitted) + 1e-300)


class Pearson:
    """Of many tests. The arms are in order of `panel`, which numbers the panels of all tests from 0."""

    def __init__(self, rates: Rates, panel: Ints, tests: Owners) -> None:
        self.rates, self.tests, self.fitted = rates, tests, panel_rates(rates, panel)
        random, free = (self.fitted > 0) & (self.fitted < 1), ~starts_of_runs(panel)
        self.statistic = tests.total(np.where(random, _pearson(rates.rate, self.fitted) * rates.size, 0))
        # A panel with one decision for all has no degrees of freedom.
        self.df, self.free = tests.total(free & random).astype(int), tests.total(free).astype(int)

    @staticmethod
    def of(rates: Rates, panels: Sequence[Ints]) -> Pearson:
        """One test."""
        panel = Owners.in_turn([len(arms) for arms in panels]).of
        return Pearson(rates.take(np.concatenate(panels)), panel, Owners.in_turn([len(panel)]))

    def thin(self, pvalues: Floats) -> Mask:
        return _too_thin(self.fitted, self.rates.size, self.tests, pvalues, _FEWEST_EXPECTED)


def pearson(rates: Rates, panels: list[Ints]) -> tuple[float, int]:
    """The statistic and its degrees of freedom."""
    test = Pearson.of(rates, panels)
    return test.statistic.item(), test.df.item()


def _too_thin(rate: Floats, size: Floats, tests: Owners, pvalues: Floats, fewest: float) -> Mask:
    """Per test, whether the chi-square will not do, for arms of these sizes and null rates."""
    random = (rate > 0) & (rate < 1)
    rate, size, tests = rate[random], size[random], tests.take(random)
    thin, far = tests.any(size * np.minimum(rate, 1 - rate) < fewest), (pvalues > 1e-9) & (pvalues < 0.005)
    if not far.any():
        return thin
    # Far out, where Holm's correction decides, a skewed arm can double the chi-square's tail.
    skew = np.abs(1 - 2 * rate) / np.sqrt(size * rate * (1 - rate))
    two_arms = tests.total(np.ones(len(size)))[tests.of] == 2
    skew *= np.where(two_arms, np.abs(2 * size / tests.total(size)[tests.of] - 1), 1)
    depth = special.chdtri(1, np.where(far, pvalues, 1)) ** 1.5
    return thin | (tests.reduce(np.maximum, skew, 0) * depth / 6 > math.acosh(2))


def too_thin(rate: Floats, size: Floats, pvalue: float, fewest: float = _FEWEST_EXPECTED) -> bool:
    return _too_thin(rate, size, Owners.in_turn([len(rate)]), np.array([pvalue]), fewest).item()


def is_thin(rates: Rates, panels: list[Ints], pvalue: float) -> bool:
    return Pearson.of(rates, panels).thin(np.array([pvalue])).item()


def heat(statistic: float, df: int) -> float:
    return min(max(statistic / (df + 2), 1.0), 4.0)


def _refitted(outcomes: Outcomes, size: Floats, null: float, by_pearson: bool) -> Floats:
    """One panel's statistic, or its deviance, about each outcome's own pooled rate.

    It is the arms' distances from the null's rate, less the pooled rate's. So each arm's term is worked out
    only once for each rate that it can have.
    """
    if not 0 < null < 1:
        return np.zeros(len(outcomes[0][1]))

    def distance(rate: Floats) -> Floats:
        return (rate - null) ** 2 if by_pearson else deviance(rate, np.array(null))

    hits, apart = np.zeros((2, len(outcomes[0][1])))
    for (possible, pick), rows in zip(outcomes, size):
        hits += (rows * possible)[pick]
        apart += (rows * distance(possible))[pick]
    pooled = np.minimum(hits / size.sum(), 1)
    apart -= size.sum() * distance(pooled)
    variance = pooled * (1 - pooled)
    return apart / np.where(variance > 1e-14, variance, np.inf) if by_pearson else apart


def thin_tail(rates: Rates, panels: list[Ints]) -> float:
    """A parametric bootstrap, which refits the null to every outcome."""
    test = Pearson.of(rates, panels)
    own, fitted = test.rates, test.fitted
    ends = np.cumsum([len(arms) for arms in panels])
    spans = [slice(end - len(arms), end) for arms, end in zip(panels, ends)]
    df, likelihood_ratio = len(fitted) - len(panels), float(deviance(own.rate, fitted) @ own.size)
    if likelihood_ratio < 1e-12:
        return 1.0
    far_tail = float(special.chdtrc(df, likelihood_ratio))
    if special.chdtrc(df, likelihood_ratio / 1.5) < 1e-15:
        return far_tail
    # Under one expected row, a single row can swamp Pearson's statistic and hide every other group.
    expected = (own.size * np.minimum(fitted, 1 - fitted))[(fitted > 0) & (fitted < 1)]
    by_pearson = expected.min(initial=np.inf) >= 1

    def statistic(outcomes: Outcomes) -> Floats:
        return np.sum(
            [_refitted(outcomes[s], own.size[s], fitted[s.start], by_pearson) for s in spans], axis=0
        )

    observed = statistic([(rate, np.zeros(1, int)) for rate in own.rate[:, None]]).item()
    pvalue, trusted = binomial_tail(statistic, observed, own.size, fitted, heat(likelihood_ratio, df))
    return pvalue if trusted else max(pvalue, far_tail)


def clustered_tail(clustered: Clustered, panels: list[Ints], statistic: float) -> float:
    """Rao and Scott's second-order correction of Pearson's statistic on the effective sizes.

    Sizes are estimated, so each arm's term shrinks as its deviation does from Student's t to the normal.
    With two groups that is the t test.
    """
    panels = [arms for arms in panels if 0 < clustered.rates.rate[arms].mean() < 1]
    if not panels or statistic <= 0:
        return 1.0
    arms = np.concatenate(panels)
    rates = clustered.rates.take(arms)
    panel = np.repeat(np.arange(len(panels)), [len(own) for own in panels])
    root = np.sqrt(rates.size / np.bincount(panel, rates.size)[panel])
    centering = np.eye(len(arms)) - np.outer(root, root) * np.equal.outer(panel, panel)
    covariance = centering @ clustered.covariance[arms][:, arms].toarray() @ centering
    # Clusters that agree perfectly would leave nothing to divide by.
    covariance += max(0.01 - np.trace(covariance) / np.trace(centering), 0) * centering

    terms = _pearson(rates.rate, panel_rates(rates, panel)) * rates.size
    if not terms.any():
        return 1.0
    largest = np.concatenate([_largest_other(clustered.rates.size, own) for own in panels])
    df = clustered.paired(largest, arms, 1.0)[0].df
    t = np.sqrt(terms / np.maximum(np.diag(covariance), 1e-12))
    z = -special.ndtri(np.maximum(upper_tail(t, df), 1e-300))
    shrunk = terms @ np.divide(z, t, out=np.ones(len(t)), where=t > 1e-6) ** 2 / terms.sum()
    mean, square = np.trace(covariance), (covariance**2).sum()
    return float(special.chdtrc(mean**2 / square, statistic * shrunk * mean / square))


def _largest_other(size: Floats, arms: Ints) -> Ints:
    largest, second = arms[np.argsort(-size[arms], kind="stable")[:2]]
    return np.where(arms == largest, second, largest)
