"""A points scorecard. Its distance over all features is a multiple-choice knapsack, solved exactly."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError
from fairot_spark.models.binned import BinCost, BinnedModel
from fairot_spark.models.knapsack import Choices, cheapest
from fairot_spark.models.schema import ScorecardFile
from fairot_spark.models.scorecard_bins import read_bins, single_cuts

# Points are added as whole billionths, so that 0.1 + 0.7 reaches a threshold of 0.8.
_UNITS = 1e9
_MOST_POINTS = 1e6
_ROWS_AT_ONCE = 1024


class ScorecardModel(BinnedModel):
    score_unit = "scorecard points"
    lists_all_values = True

    def __init__(self, file: ScorecardFile) -> None:
        by_feature = defaultdict(list)
        for row in file.bins:
            by_feature[row.feature].append(row)
        read = [read_bins(rows) for rows in by_feature.values()]
        super().__init__(file, [axis for axis, _ in read])
        self.points = [points for _, points in read]
        self.in_percent = [
            not axis.is_category and any(re.search(r"\d ?%(?!,%)", row.bin) for row in rows)
            for axis, rows in zip(self.axes, by_feature.values())
        ]
        if file.threshold is None:
            raise InputError("A scorecard needs its cut-off: the least score that passes, as --threshold.")
        reach = sum(max(abs(row.points) for row in rows) for rows in by_feature.values())
        if reach + abs(file.intercept) + abs(file.threshold) > _MOST_POINTS:
            raise InputError(f"A scorecard's points and threshold must add up to under {_MOST_POINTS:,.0f}.")
        self._units = [np.rint(points * _UNITS) for points in self.points]
        self._base = round(file.intercept * _UNITS)
        self._cutoff = self.margin_at(file.threshold, file.strict)

    @property
    def rule(self) -> str:
        return f"the scorecard's points {self._comparison}"

    def use_single_precision(self, names: Collection[str]) -> None:
        self.axes = [
            replace(axis, cuts=single_cuts(axis.cuts)) if axis.column.name in names else axis
            for axis in self.axes
        ]
        super().use_single_precision(names)

    def terms(self) -> list[Floats]:
        return self.points

    def _totals(self, bins: Ints) -> Floats:
        return np.sum([units[own] for units, own in zip(self._units, bins.T)], axis=0)

    def decidable(self, values: Floats) -> Mask:
        return ~np.isnan(self._totals(self.bins_of(values)))

    def margins(self, matrix: Floats) -> Floats:
        return self._totals(self.bins_of(matrix))

    def chooses_second(self, matrix: Floats) -> Mask:
        return self.margins(matrix) >= self._cutoff

    def threshold_at(self, margin: float) -> float:
        return (margin + self._base) / _UNITS

    def margin_at(self, threshold: float, strict: bool) -> float:
        return round(threshold * _UNITS) - self._base + strict

    def _set_cutoff(self, cutoff: float) -> None:
        self._cutoff = math.ceil(cutoff)

    def _choices(
        self, index: int, values: Floats, bins: Ints, sign: Floats, cost: BinCost
    ) -> tuple[Choices, Floats]:
        """Each row's gain and cost of entering each bin of one feature, and the value that it would take."""
        units, (least, greatest) = self._units[index], cost.ends[index]
        upward = np.arange(len(least)) > bins[:, None]
        entry = np.where(upward, least, greatest)
        gain = (units[:-1] - units[bins, None]) * sign[:, None]
        is_open = np.where(upward, cost.rises[index], cost.falls[index]) & (bins >= 0)[:, None] & (gain > 0)
        if self.axes[index].is_category:
            is_open, size = is_open & cost.allowed[index][bins], np.full(entry.shape, cost.penalty)
        else:
            size = np.abs(entry - values[:, None]) / cost.scales[index]
        is_open &= np.isfinite(size) & ~np.isin(values, cost.codes[index])[:, None]
        size = size**2 if cost.order == 2 else size
        return Choices(np.where(is_open, gain, 0).astype(np.int64), np.where(is_open, size, np.inf)), entry

    def _cross(self, matrix: Floats, cost: BinCost) -> tuple[Mask, Floats]:
        bins = self.bins_of(matrix)
        short = self._cutoff - self._totals(bins)
        passes = short <= 0
        sign, needed = np.where(passes, -1, 1), np.where(passes, 1 - short, short).astype(np.int64)
        with np.errstate(invalid="ignore", over="ignore"):
            offers = [self._choices(i, matrix[:, i], bins[:, i], sign, cost) for i in range(len(self.axes))]
        chosen = cheapest(
            [choices for choices, _ in offers], needed, np.maximum if cost.order > 2 else np.add
        )
        points = matrix.copy()
        for index, (_, entry) in enumerate(offers):
            rows = np.flatnonzero(chosen[:, index] >= 0)
            points[rows, index] = entry[rows, chosen[rows, index]]
        return passes, points

    def _in_chunks(self, matrix: Floats, cost: BinCost) -> tuple[Mask, Floats]:
        chunks = np.array_split(matrix, 1 + len(matrix) // _ROWS_AT_ONCE)
        passes, points = zip(*(self._cross(chunk, cost) for chunk in chunks))
        return np.concatenate(passes), np.concatenate(points)

    def measure(self, matrix: Floats, cost: BinCost) -> tuple[Mask, Floats]:
        passes, points = self._in_chunks(matrix, cost)
        with np.errstate(invalid="ignore"):
            change = np.nan_to_num(points - matrix)
        distance = np.linalg.norm(cost.sizes(change), cost.order, axis=1)
        return passes != self.flipped, np.where(change.any(axis=1), distance, np.inf)

    def nearest(self, matrix: Floats, cost: BinCost) -> Floats:
        return self._in_chunks(matrix, cost)[1]
