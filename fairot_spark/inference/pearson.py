"""Pearson's test that the arms of each panel share one rate."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.clusters import Clustered
from fairot_spark.inference.pair_tests import deviance, upper_tail
from fairot_spark.inference.rates import Rates, pooled_rate
from fairot_spark.inference.small_tables import binomial_tail


def _pearson(rate: Floats, fitted: Floats) -> Floats:
    return (rate - fitted) ** 2 / (fitted * (1 - fitted) + 1e-300)


def _fitted(rates: Rates, panels: list[Ints]) -> Floats:
    return np.concatenate([pooled_rate(rates.rate[arms], rates.size[arms]) for arms in panels])


def pearson(rates: Rates, panels: list[Ints]) -> tuple[float, int]:
    """The statistic and its degrees of freedom. A panel with one decision for all has none."""
    own, fitted = rates.take(np.concatenate(panels)), _fitted(rates, panels)
    df = sum(len(arms) - 1 for arms in panels if 0 < rates.rate[arms].mean() < 1)
    random = (fitted > 0) & (fitted < 1)
    return float(_pearson(own.rate, fitted)[random] @ own.size[random]), df


def too_thin(rate: Floats, size: Floats, pvalue: float, fewest: float = 5) -> bool:
    """Whether the chi-square will not do, for arms of these sizes and null rates."""
    random = (rate > 0) & (rate < 1)
    if not random.any():
        return False
    rate, size = rate[random], size[random]
    if (size * np.minimum(rate, 1 - rate)).min() < fewest:
        return True
    if not 1e-9 < pvalue < 0.005:
        return False
    # Far out, where Holm's correction decides, a skewed arm can double the chi-square's tail.
    skew = np.abs(1 - 2 * rate) / np.sqrt(size * rate * (1 - rate))
    if len(size) == 2:
        skew *= abs(size[0] - size[1]) / size.sum()
    return bool(skew.max() * special.chdtri(1, pvalue) ** 1.5 / 6 > math.acosh(2))


def is_thin(rates: Rates, panels: list[Ints], pvalue: float) -> bool:
    return too_thin(_fitted(rates, panels), rates.size[np.concatenate(panels)], pvalue)


def heat(statistic: float, df: int) -> float:
    return min(max(statistic / (df + 2), 1.0), 4.0)


def thin_tail(rates: Rates, panels: list[Ints]) -> float:
    """A parametric bootstrap, which refits the null to every outcome."""
    own, fitted = rates.take(np.concatenate(panels)), _fitted(rates, panels)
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
    measure = _pearson if expected.min(initial=np.inf) >= 1 else deviance

    def statistic(drawn: Floats) -> Floats:
        return np.sum(
            [measure(drawn[:, s], pooled_rate(drawn[:, s], own.size[s])) @ own.size[s] for s in spans], axis=0
        )

    observed = float(statistic(own.rate[None, :])[0])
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

    terms = _pearson(rates.rate, _fitted(clustered.rates, panels)) * rates.size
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
