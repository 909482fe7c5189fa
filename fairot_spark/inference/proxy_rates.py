"""Two estimates of each group's rate, where a row has only a probability b of each group.

The *weighted* rate is sum(b C) / sum(b). The *regression* rates are the least-squares fit of C on b. In
both, every row counts for every group, so the groups' rates are correlated. Each pair of them is given the
sizes that make its contrast vary as it really does, and from there on is treated as any two rates are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.gaps import Gaps
from fairot_spark.inference.measures import MEASURES, GroupRates
from fairot_spark.inference.pairs import Pairs
from fairot_spark.inference.rates import Rates
from fairot_spark.projection.grouping import Grouping
from fairot_spark.projection.problem import Arms, Problem
from fairot_spark.summary.probabilities import ProxySlice
from fairot_spark.summary.vocabulary import Vocabulary

NEGLIGIBLE = 1e-9  # a share of the probabilities' variation that is only rounding


@dataclass(frozen=True)
class Estimate:
    mass: Floats
    rate: Floats
    unit: Floats  # the rates' covariance, if each decision had a variance of 1
    noise: Floats  # their covariance; or, if `of_hits`, the favorable rows' part of `unit`
    of_hits: bool = False

    @staticmethod
    def weighted(moments: Floats) -> Estimate:
        """`moments` are the sums of b b', with misses and hits along the last axis."""
        misses, hits = moments[:, :, 0], moments[:, :, 1]
        mass = moments.sum(axis=(1, 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            rate, masses = np.minimum(hits.sum(axis=1) / mass, 1), np.outer(mass, mass)
            noise = hits * np.outer(1 - rate, 1 - rate) + misses * np.outer(rate, rate)
            return Estimate(mass, rate, (misses + hits) / masses, noise / masses)

    @staticmethod
    def regression(moments: Floats) -> Estimate:
        """Rates are kept between 0 and 1. Groups that the probabilities cannot tell apart get no size."""
        products, hits, mass = moments.sum(axis=2), moments[:, :, 1], moments.sum(axis=(1, 2))
        root = np.sqrt(np.where(mass > 0, np.diag(products), 1))
        values, vectors = np.linalg.eigh(products / np.outer(root, root))
        vectors, told = vectors / root[:, None], values > NEGLIGIBLE
        inverse = vectors[:, told] / values[told] @ vectors[:, told].T
        overall = hits.sum() / max(mass.sum(), 1e-300)
        rate = np.clip(overall + inverse @ (hits.sum(axis=1) - overall * mass), 0, 1).round(14)
        untold = vectors[:, ~told] @ vectors[:, ~told].T * max(mass.sum(), 1) / NEGLIGIBLE**0.5
        noise = inverse @ hits @ inverse + overall * untold
        return Estimate(mass, np.where(mass > 0, rate, np.nan), inverse + untold, noise, of_hits=True)

    @staticmethod
    def side_by_side(parts: Sequence[Estimate]) -> Estimate:
        """Of panels that share no row."""
        panel = np.repeat(np.arange(len(parts)), [len(part.mass) for part in parts])
        unit, noise = np.zeros((2, len(panel), len(panel)))
        for index, part in enumerate(parts):
            block = np.ix_(panel == index, panel == index)
            unit[block], noise[block] = part.unit, part.noise
        mass, rate = np.concatenate([[part.mass, part.rate] for part in parts], axis=1)
        return Estimate(mass, rate, unit, noise, parts[0].of_hits)

    def take(self, index: Ints) -> Estimate:
        block = np.ix_(index, index)
        return Estimate(self.mass[index], self.rate[index], self.unit[block], self.noise[block], self.of_hits)

    @cached_property
    def rates(self) -> Rates:
        """Each sized for an interval of its own."""
        everyone = np.arange(len(self.mass))
        return self.paired(everyone, everyone, 0.0)[1]

    def paired(self, first: Ints, second: Ints, ratio: Floats | float) -> tuple[Rates, Rates]:
        """Sized for the contrast ratio x the first rate - the second."""

        def of(matrix: Floats) -> Floats:
            return (
                ratio**2 * matrix[first, first] + matrix[second, second] - 2 * ratio * matrix[first, second]
            )

        own = np.diag(self.unit)
        with np.errstate(divide="ignore", invalid="ignore"):
            apart = ratio**2 * own[first] + own[second]
            together = np.maximum(of(self.unit), NEGLIGIBLE * apart)
            variance = own * self.rate * (1 - self.rate)
            binomial = (ratio**2 * variance[first] + variance[second]) / apart
            real = np.clip(of(self.noise) / together, 0, 1)
            # By Jensen's inequality this bounds a decision's variance, whether or not the fit is linear.
            real = real * (1 - real) if self.of_hits else real
            doubt = np.sqrt(apart) / 4  # with few rows, neither variance is known
            excess = (binomial + doubt) / (real + doubt)
            factor = apart / together * (np.minimum(excess, 1) if self.of_hits else excess)
            plain = Rates(self.mass, self.rate, 1 / own, np.full(len(own), np.inf))
        a, b = plain.take(first), plain.take(second)
        return replace(a, size=a.size * factor), replace(b, size=b.size * factor)


Estimator = Callable[[Floats], Estimate]


class ProxyGaps(Gaps):
    def __init__(self, part: ProxySlice, problem: Problem, estimator: Estimator) -> None:
        arms = problem.form
        assert isinstance(arms, Arms)
        column = np.array([part.proxy.groups.index(name) for name in arms.places.group])
        self.estimate = Estimate.side_by_side(
            [
                estimator(part.among(arms.places.label[first])).take(column[arms.leader == first])
                for first in np.unique(arms.leader)
            ]
        )
        super().__init__(problem, arms, self.estimate.rates, arms.mass)

    @cached_property
    def pairs(self) -> Pairs:
        pairs = self._within.turned(self._turn(self._within))
        a, b = self.estimate.paired(pairs.first, pairs.second, self.limit.ratio)
        return replace(pairs, a=a, b=b)


class ProxyRates(GroupRates):
    def __init__(
        self, part: ProxySlice, grouping: Grouping, vocabulary: Vocabulary, estimator: Estimator
    ) -> None:
        super().__init__(part.split, grouping, vocabulary)
        column = [part.proxy.groups.index(name) for name in grouping.names]
        self._moments, self._estimator = part.moments[np.ix_(column, column)], estimator
        self._unknown = part.unknown

    def _estimate(self, name: str) -> Estimate:
        size, select = self.count - 1, MEASURES[name]
        moments = np.zeros((size + 1, size + 1, 2))
        moments[:size, :size] = select(self._moments.reshape(-1, 3, 2)).reshape(size, size, 2)
        moments[size, size] = select(self._unknown[None])[0]
        return self._estimator(moments)

    def rates(self, name: str) -> Rates:
        return self._estimate(name).rates

    def against(self, name: str, base: int, as_ratio: bool = False) -> tuple[Rates, Rates]:
        estimate = self._estimate(name)
        rate = np.nan_to_num(estimate.rate)
        ratio = rate / rate[base] if as_ratio and rate[base] else 1.0
        return estimate.paired(np.full(self.count, base), np.arange(self.count), ratio)
