"""The area under the ROC curve, from rows that are counted in bins of their score.

It is the chance that a positive row outscores a negative one, with half for a tie. A *ranking* is one score
among one set of rows. Only the pairs within one bin have an unknown order, so the bins bracket the area.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.stats.changes import Change
from fairot_spark.stats.pair_tests import quantile, upper_tail
from fairot_spark.stats.partition import Partition

FEWEST_OF_A_LABEL = 5  # rows or clusters; fewer cannot show their own variance
_ROUNDING = 1e-9


@dataclass(frozen=True)
class ScoreBins:
    """The bins that have rows, by ranking and then by rising score."""

    rankings: Partition
    low: Floats
    high: Floats
    mass: Floats  # the negative rows' and the positive rows', by bins

    @cached_property
    def totals(self) -> Floats:
        """The mass of each label, by rankings. It is NaN where there is none, and so is the area."""
        totals = np.array([self.rankings.total(mass) for mass in self.mass])
        return np.where(totals > 0, totals, np.nan)

    @cached_property
    def _shares(self) -> Floats:
        return np.nan_to_num(self.mass / self.totals[:, self.rankings.of])

    @cached_property
    def _placements(self) -> Floats:
        """For a row of each label in each bin, the share of its pairs that are in the right order."""
        before = np.cumsum(self._shares, axis=1) - self._shares
        first = np.searchsorted(self.rankings.of, self.rankings.of)
        below = before - before[:, first] + self._shares / 2
        return np.array([1 - below[1], below[0]])

    @cached_property
    def auc(self) -> Floats:
        """Per ranking, with the rows of one bin taken as tied."""
        area = self.rankings.total(self._shares[1] * self._placements[1])
        return np.where(np.isnan(self.totals).any(axis=0), np.nan, area)

    @cached_property
    def slack(self) -> Floats:
        """Per bin, the most by which the true order of its rows can move the area either way."""
        return self._shares.prod(axis=0) / 2 * (self.low < self.high)

    @property
    def influence(self) -> Floats:
        """What a unit of weight with each label in each bin adds to the area's error, in DeLong's method."""
        ranking = self.rankings.of
        return np.nan_to_num((self._placements - self.auc[ranking]) / self.totals[:, ranking])


@dataclass(frozen=True)
class PairedSquares:
    """Of two rankings of the same rows. These are sums of squares over the clusters, or else the rows."""

    influence: float  # of the second's less the first's
    unclustered: float  # the same over the rows
    shares: Floats  # of the parts of each label's mass


def auc_change(
    before: float, after: float, slack: float, squares: PairedSquares, alpha: float, comparisons: int
) -> Change:
    """DeLong's paired test. The change may be off by `slack`, so the end nearer to zero is tested."""
    units = 1 / squares.shares.max()  # effective, of the rarer label
    if not round(units, 6) >= FEWEST_OF_A_LABEL:
        return Change(before, after)
    change, df = after - before, np.array(units - 1)
    # Clusters that are too few to tell would otherwise invent precision.
    error = max(np.sqrt(max(squares.influence, squares.unclustered) * units / df), _ROUNDING)
    reach = float(quantile(alpha / (2 * comparisons), df)) * error + slack
    least = max(abs(change) - slack - _ROUNDING, 0)
    pvalue = 2 * comparisons * float(upper_tail(np.array(least / error), df))
    return Change(before, after, max(change - reach, -1), min(change + reach, 1), min(pvalue, 1))
