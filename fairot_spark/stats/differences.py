"""Gaps that are about normal, as those of means are, and the evidence that each is beyond its limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.stats.intervals import Interval
from fairot_spark.stats.pair_tests import quantile, upper_tail

_POWER = 0.8
_FEWEST_DF = 2


@dataclass(frozen=True)
class Bounds:
    """The null holds where a gap lies between these."""

    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Differences:
    """Each is positive if the second of its pair is worse off. It is NaN if it cannot be estimated."""

    value: Floats
    error: Floats
    df: Floats
    slack: Floats | float = 0.0  # the most by which binning can have moved it

    def take(self, index: Ints | Mask | slice) -> Differences:
        slack = np.broadcast_to(self.slack, self.value.shape)
        return Differences(self.value[index], self.error[index], self.df[index], slack[index])

    @property
    def measurable(self) -> Mask:
        return ~np.isnan(self.value) & (self.df >= _FEWEST_DF)

    @property
    def _df(self) -> Floats:
        return np.where(self.measurable, self.df, np.nan)

    def interval(self, alpha: Floats | float) -> Interval:
        reach = quantile(alpha / 2, self._df) * self.error + self.slack
        return Interval(self.value, self.value - reach, self.value + reach)

    def pvalues(self, bounds: Bounds) -> Floats:
        """Those of a gap as far beyond either bound, if the true one were on the nearer."""
        excess = np.maximum(self.value - bounds.upper, bounds.lower - self.value) - self.slack
        near, far = (excess / self.error, (excess + bounds.upper - bounds.lower) / self.error)
        return np.where(excess > 0, np.minimum(upper_tail(near, self._df) + upper_tail(far, self._df), 1), 1)

    def within(self, bounds: Bounds, alpha: float) -> Mask:
        """By two one-sided tests."""
        interval = self.interval(2 * alpha)
        return (interval.low > bounds.lower) & (interval.high < bounds.upper)

    def detectable(self, bounds: Bounds, level: Floats) -> Floats:
        """The gap that would be proven at this level four times in five."""
        tail = np.where(bounds.lower == bounds.upper, level / 2, level)
        errors = quantile(tail, self._df) + quantile(1 - _POWER, self._df)
        return bounds.upper + errors * self.error + self.slack
