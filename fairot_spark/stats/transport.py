"""The least move of one group's values of a feature to the reference's distribution.

A number goes by the monotone map. A category keeps as many as it can at their level. People who tie go to
several places, each with a chance, so no other feature decides who goes where.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairot_spark.base.arrays import runs
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.stats.histograms import Histogram

_NEGLIGIBLE = 1e-12
_ROWS_IN_A_CELL = 10


class Moves(NamedTuple):
    """Each takes a row to a value, with a chance. Those of a row sum to one."""

    row: Ints
    value: Floats
    chance: Floats


@dataclass(frozen=True)
class Marginals:
    """One feature's distribution in each group. The first group is the reference."""

    bins: Histogram  # its sums are each group's mass
    missing: Floats  # each group's mass of NaN
    is_category: bool

    @cached_property
    def _shares(self) -> Floats:
        """Bins by groups, among those who have a value."""
        return self.bins.sums / np.maximum(self.bins.sums.sum(axis=0), 1e-300)

    @cached_property
    def _up_to(self) -> Floats:
        return np.cumsum(self._shares, axis=0)

    @cached_property
    def share_missing(self) -> Floats:
        return self.missing / np.maximum(self.missing + self.bins.sums.sum(axis=0), 1e-300)

    @cached_property
    def pooled_up_to(self) -> Floats:
        return np.cumsum(self.bins.sums.sum(axis=1)) / self.bins.sums.sum()

    @property
    def neutral(self) -> float:
        """Everybody's median, or commonest level."""
        if self.is_category:
            return float(self.bins.low[np.argmax(self.bins.sums.sum(axis=1).round(9))])
        return float(self.bins.low[np.searchsorted(self.pooled_up_to, 0.5 - 1e-9)])

    @property
    def explained(self) -> Floats:
        """Per group, the share of the variation in membership that the value explains, beyond chance."""
        rows = self.bins.rows
        starts = np.unique((np.cumsum(rows) - rows) // _ROWS_IN_A_CELL, return_index=True)[1]
        cells = np.vstack([np.add.reduceat(self.bins.sums, starts), self.missing])
        mass, members = cells.sum(axis=1, keepdims=True), cells.sum(axis=0)
        within = (cells * (1 - cells / np.maximum(mass, 1e-300))).sum(axis=0)
        total = members * (1 - members / members.sum())
        left = np.divide(within, total, out=np.ones(len(total)), where=total > 0)
        return 1 - left * rows.sum() / max(rows.sum() - len(starts), 1)

    def mean(self, per_bin: Floats, if_missing: float) -> float:
        """Over the reference."""
        return float(
            (1 - self.share_missing[0]) * self._shares[:, 0] @ per_bin + self.share_missing[0] * if_missing
        )

    def moves(self, values: Floats, group: int, draw: Floats, most: int) -> Moves:
        """Where a tie would go to over `most` places, so many stand for them, offset by the row's `draw`."""
        if self.is_category:
            return self._between_levels(values, group, draw, most)
        absent, (wanted, has) = np.isnan(values), self.share_missing[[0, group]]
        place = self.bins.bin_of(np.where(absent, self.bins.low[0], values))
        low, high, share = self.bins.low[place], self.bins.high[place], self._shares[place, group]
        start = self._up_to[place, group] - share
        with np.errstate(divide="ignore", invalid="ignore"):
            within = start + share * np.nan_to_num((values - low) / (high - low), nan=0.5)
            # Those who gain a value get any of the reference's, and those who lose one are any of the group.
            valued = np.where(absent, max(1 - wanted / has, 0), min((1 - wanted) / (1 - has), 1))
        start, stop = (np.where(low < high, within, end) for end in (start, start + share))
        start[absent], stop[absent] = 0, 1
        rows, lose = np.flatnonzero(valued > _NEGLIGIBLE), np.flatnonzero(valued < 1 - _NEGLIGIBLE)
        moves = self._by_quantile(self._shares[:, 0], start[rows], stop[rows], draw[rows], most)
        kept = Moves(rows[moves.row], moves.value, moves.chance * valued[rows[moves.row]])
        return _joined(kept, Moves(lose, np.full(len(lose), np.nan), 1 - valued[lose]))

    def _between_levels(self, values: Floats, group: int, draw: Floats, most: int) -> Moves:
        wanted, has = self._shares[:, 0], self._shares[:, group]
        place, lacking = self.bins.bin_of(values), (wanted - has).clip(0)
        stays = np.minimum(wanted[place] / has[place], 1)
        rows = np.flatnonzero(stays < 1 - _NEGLIGIBLE)
        whole = np.zeros(len(rows)), np.ones(len(rows))
        moves = self._by_quantile(lacking / max(lacking.sum(), 1e-300), *whole, draw[rows], most)
        moved = Moves(rows[moves.row], moves.value, moves.chance * (1 - stays[rows[moves.row]]))
        return _joined(Moves(np.arange(len(values)), values, stays), moved)

    def _by_quantile(self, shares: Floats, start: Floats, stop: Floats, draw: Floats, most: int) -> Moves:
        """Each row spreads evenly from its `start` to its `stop`, among bins that have these shares."""
        if not len(start):
            return Moves(np.zeros(0, int), start, start)
        low, high, shares = self.bins.low[shares > 0], self.bins.high[shares > 0], shares[shares > 0]
        tops = np.cumsum(shares)
        first = np.searchsorted(tops[:-1], start + _NEGLIGIBLE)
        count = np.ones(len(start), int)
        tied = np.flatnonzero(stop > start)
        count[tied] += (np.searchsorted(tops[:-1], stop[tied] - _NEGLIGIBLE) - first[tied]).clip(0)
        row, step = runs(0 * count, np.minimum(count, most))
        place, width = first[row] + step, (stop - start)[row]
        since, until = np.maximum(tops[place] - shares[place], start[row]), np.minimum(tops[place], stop[row])
        quantile = (since + until) / 2
        chance = np.where(count[row] > 1, (until - since) / np.maximum(width, 1e-300), 1)
        if (many := count[row] > most).any():
            quantile[many] = start[row[many]] + width[many] * (step[many] + draw[row[many]]) / most
            place[many], chance[many] = np.searchsorted(tops[:-1], quantile[many]), 1 / most
        along = (1 - (tops[place] - quantile) / shares[place]).clip(0, 1)
        with np.errstate(invalid="ignore"):
            between = low[place] + along * (high[place] - low[place])
        return Moves(row, np.where(np.isfinite(between), between, low[place]), chance)


def _joined(first: Moves, second: Moves) -> Moves:
    return Moves(*(np.concatenate(both) for both in zip(first, second)))
