"""Each group's AUC as the mean of a value per person, so that it is compared as any amount is.

That *pseudo-value* is the group's AUC plus the person's influence on it. Its mean has DeLong's variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.stats.auc import FEWEST_OF_A_LABEL, ScoreBins
from fairot_spark.stats.folds import Batch, shared_out
from fairot_spark.stats.histograms import Histogram
from fairot_spark.stats.partition import Partition

_TIGHT = 1e-4  # a slack that is not worth another scan


def by_label(batch: Batch) -> Floats:
    """What a histogram must sum: mass, and then people, for each label and group."""
    members = np.hstack([batch.membership * (batch["label"] == label)[:, None] for label in (0, 1)])
    return np.hstack([members * batch[name][:, None] for name in ("weight", "people")])


@dataclass(frozen=True)
class GroupAucs:
    """A *cell* is one group in one stratum. Scores are ranked within it."""

    bins: Histogram
    column: str
    strata: int

    @cached_property
    def _sums(self) -> Floats:
        """Mass or people, by label, group and bin."""
        return self.bins.sums.T.reshape(2, 2, -1, len(self.bins))

    @cached_property
    def _ranked(self) -> ScoreBins:
        """Its rankings are the cells."""
        groups, bins = self._sums.shape[2], self.bins
        cells = Partition(
            (np.arange(groups)[:, None] * self.strata + bins.stratum).ravel(), groups * self.strata
        )
        return ScoreBins(
            cells, np.tile(bins.low, groups), np.tile(bins.high, groups), self._sums[0].reshape(2, -1)
        )

    @cached_property
    def _people(self) -> Floats:
        """By label and cell."""
        return np.array([self._ranked.rankings.total(people.ravel()) for people in self._sums[1]])

    @cached_property
    def _kept(self) -> Mask:
        return self._people.min(axis=0) >= FEWEST_OF_A_LABEL - 1e-9

    def _mean(self, per_cell: Floats) -> Floats:
        mass = np.where(self._kept, self._ranked.totals.sum(axis=0), 0).reshape(-1, self.strata)
        with np.errstate(invalid="ignore"):
            return (mass * np.nan_to_num(per_cell).reshape(mass.shape)).sum(axis=1) / mass.sum(axis=1)

    @property
    def auc(self) -> Floats:
        """Per group, as are the next three."""
        return self._mean(self._ranked.auc)

    @property
    def slack(self) -> Floats:
        return self._mean(self._ranked.rankings.total(self._ranked.slack))

    @property
    def people(self) -> Floats:
        return (self._people * self._kept).sum(axis=0).reshape(-1, self.strata).sum(axis=1)

    @property
    def left_out(self) -> Floats:
        return (self._people * ~self._kept).sum(axis=0).reshape(-1, self.strata).sum(axis=1)

    def too_coarse(self) -> Mask:
        slack = self._ranked.slack.reshape(-1, len(self.bins))[self.slack > _TIGHT]
        return slack.sum(axis=0) > 0

    @cached_property
    def _pseudo_values(self) -> Floats:
        """By label, group and bin. NaN in a cell with too few of a label."""
        ranked, cell = self._ranked, self._ranked.rankings.of
        unbiased = np.sqrt(self._people / np.maximum(self._people - 1, 1))
        values = ranked.auc[cell] + ranked.influence * (unbiased * ranked.totals.sum(axis=0))[:, cell]
        return np.where(self._kept[cell], values, np.nan).reshape(2, -1, len(self.bins))

    def with_pseudo_values(self, batch: Batch) -> Batch:
        """As the `outcome`. Where groups are estimated, a row counts for each by its probability."""
        batch = shared_out(batch)
        place = self.bins.bin_of(batch[self.column], batch["stratum"])
        values = self._pseudo_values[batch["label"], batch["group"], place]
        return batch.adding(outcome=values).take(~np.isnan(values))
