"""Every comparison of a test as two independent rates, whatever the weights, clusters and strata."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.rates import Rates


@dataclass(frozen=True)
class Pairs:
    """`a` is the reference, or the one ahead. The sizes make the contrast vary as it really does."""

    first: Ints  # arms; a pooled pair has those of one of its strata
    second: Ints
    a: Rates
    b: Rates
    a_rows: Floats
    b_rows: Floats
    odds: Floats  # ratio, of b to a
    pooled: Mask  # over strata

    def __len__(self) -> int:
        return len(self.first)

    @property
    def gap(self) -> Floats:
        return self.a.rate - self.b.rate

    def _per_pair(self) -> tuple[Floats, ...]:
        return self.a_rows, self.b_rows, self.odds, self.pooled

    def take(self, index: Ints | Mask) -> Pairs:
        columns = (column[index] for column in self._per_pair())
        return Pairs(self.first[index], self.second[index], self.a.take(index), self.b.take(index), *columns)

    def then(self, other: Pairs) -> Pairs:
        first, second = np.append(self.first, other.first), np.append(self.second, other.second)
        rest = (np.concatenate(both) for both in zip(self._per_pair(), other._per_pair()))
        return Pairs(first, second, self.a.then(other.a), self.b.then(other.b), *rest)

    def turned(self, turn: Mask) -> Pairs:
        def swapped(x: Floats, y: Floats) -> tuple[Floats, Floats]:
            return np.where(turn, y, x), np.where(turn, x, y)

        with np.errstate(divide="ignore"):
            odds = np.where(turn, 1 / self.odds, self.odds)
        rates = self.a.where(turn, self.b), self.b.where(turn, self.a)
        return Pairs(
            *swapped(self.first, self.second), *rates, *swapped(self.a_rows, self.b_rows), odds, self.pooled
        )

    def both_ways(self, either_way: Mask) -> Pairs:
        """These pairs, and then the marked ones turned round."""
        return self.then(self.take(either_way).turned(np.ones(int(either_way.sum()), bool)))

    def resized(self, factor: Floats) -> Pairs:
        return replace(
            self, a=replace(self.a, size=self.a.size * factor), b=replace(self.b, size=self.b.size * factor)
        )


def plain_pairs(rates: Rates, rows: Floats, first: Ints, second: Ints) -> Pairs:
    a, b = rates.take(first), rates.take(second)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = b.rate * (1 - a.rate) / (a.rate * (1 - b.rate))
    return Pairs(first, second, a, b, rows[first], rows[second], odds, np.zeros(len(first), bool))


@dataclass(frozen=True)
class Pooling:
    """Mantel and Haenszel's weights: which pooled pair each stratum's pair counts for, and how much."""

    target: Ints
    weight: Floats  # sums to 1 in each pooled pair

    @staticmethod
    def of(pairs: Pairs, overall: Ints) -> Pooling:
        key = overall[pairs.first].astype(np.int64) * (overall.max() + 1) + overall[pairs.second]
        target = np.unique(key, return_inverse=True)[1]
        weight = pairs.a.mass * pairs.b.mass / (pairs.a.mass + pairs.b.mass)
        return Pooling(target, weight / np.bincount(target, weight)[target])

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.target, values)

    def mean(self, values: Floats) -> Floats:
        return self.total(self.weight * values)

    def pool(self, pairs: Pairs) -> Pairs:
        """The sizes give the pooled gap its variance given each stratum's totals, so that z is CMH's.

        That variance is right whether or not the number of hires was fixed.
        """
        a, b = (self._pooled_rate(side) for side in (pairs.a, pairs.b))
        share = pairs.a.mass / (pairs.a.mass + pairs.b.mass)
        rate = share * pairs.a.rate + (1 - share) * pairs.b.rate
        unit = self.weight**2 * (1 / pairs.a.size + 1 / pairs.b.size)
        shrinkage = 1 - share**2 / pairs.a.size - (1 - share) ** 2 / pairs.b.size
        conditional = self.total(unit * rate * (1 - rate) / np.maximum(shrinkage, 1e-12))
        common = (a.rate * a.size + b.rate * b.size) / (a.size + b.size)
        binomial = common * (1 - common) * (1 / a.size + 1 / b.size)
        # Where nearly every stratum is unanimous, one more decision would change the variance a lot.
        one_decision = self.mean(self.weight * (1 / pairs.a.size + 1 / pairs.b.size) ** 2) / self.total(
            np.ones(len(pairs))
        )
        factor = (binomial + one_decision / 4) / (conditional + one_decision / 4)

        one = np.unique(self.target, return_index=True)[1]
        with np.errstate(divide="ignore", invalid="ignore"):
            odds = self.mean(pairs.b.rate * (1 - pairs.a.rate)) / self.mean(pairs.a.rate * (1 - pairs.b.rate))
        rows = self.total(pairs.a_rows), self.total(pairs.b_rows)
        return Pairs(pairs.first[one], pairs.second[one], a, b, *rows, odds, np.ones(len(one), bool)).resized(
            factor
        )

    def _pooled_rate(self, side: Rates) -> Rates:
        size = 1 / self.mean(self.weight / side.size)
        rate = self.mean(side.rate) / self.total(self.weight)  # exactly one where every stratum's is
        return Rates(self.total(side.mass), rate, size, np.full(len(size), np.inf))
