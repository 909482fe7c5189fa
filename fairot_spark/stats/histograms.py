"""A column's values in bins, which are parted again wherever a question needs it. Nothing is sorted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fairot_spark.base.arrays import paired
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.tasks import Task
from fairot_spark.stats.folds import Batch, Population, Tallied
from fairot_spark.stats.matrices import adder

_EACH_ITS_OWN = 1 << 36  # parts, of a bin with so few rows that each value can have one
_FIRST_PARTS = 4096
_MOST_SCANS = 8
_LARGEST = 1e300  # so that a span stays finite


@dataclass(frozen=True)
class Histogram:
    """The bins that have rows, by stratum and then by rising value."""

    ids: Ints
    stratum: Ints
    low: Floats
    high: Floats
    rows: Floats
    sums: Floats  # bins by whatever was summed

    def __len__(self) -> int:
        return len(self.ids)

    def __add__(self, other: Histogram) -> Histogram:
        columns = (np.concatenate(both) for both in zip(vars(self).values(), vars(other).values()))
        return Histogram(*columns).merged()

    def merged(self) -> Histogram:
        """Entries with one id become one bin."""
        ids, place = _numbered(self.ids)
        stratum, low, high = np.zeros(len(ids), int), np.full(len(ids), np.inf), np.full(len(ids), -np.inf)
        stratum[place] = self.stratum
        np.minimum.at(low, place, self.low)
        np.maximum.at(high, place, self.high)
        sums = adder(place, len(ids)) @ self.sums
        return Histogram(ids, stratum, low, high, np.bincount(place, self.rows, len(ids)), sums)

    @property
    def inexact(self) -> Mask:
        return self.low < self.high

    def bin_of(self, values: Floats, stratum: Ints | None = None) -> Ints:
        return _bin_of(self.stratum, self.low, values, stratum)


def _numbered(ids: Ints) -> tuple[Ints, Ints]:
    """As `np.unique`, which is several times slower on small numbers."""
    if ids.max(initial=0) > 4 * len(ids):
        return np.unique(ids, return_inverse=True)
    present = np.bincount(ids) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[ids]


def _bin_of(strata: Ints, low: Floats, values: Floats, stratum: Ints | None) -> Ints:
    if stratum is not None and strata.any():
        return np.searchsorted(paired(strata, low), paired(stratum, values), "right") - 1
    if len(low) == 1:
        return np.zeros(len(values), int)
    return np.searchsorted(low[1:], values, "right")


@dataclass(frozen=True)
class _Grid:
    """Parts each of some bins."""

    stratum: Ints
    low: Floats
    high: Floats
    parts: Ints

    def ids(self, values: Floats, stratum: Ints | None) -> Ints:
        index = _bin_of(self.stratum, self.low, values, stratum)
        low, high = (np.clip(end, -_LARGEST, _LARGEST) for end in (self.low, self.high))
        place = np.clip((values - low[index]) / np.where(high > low, high - low, 1)[index], 0, 1)
        # Values crowd at one end where the other is an outlier, so parts narrow toward both.
        stretched = (np.sqrt(np.sqrt(place)) - np.sqrt(np.sqrt(1 - place)) + 1) / 2
        first = np.cumsum(self.parts) - self.parts
        return first[index] + (stretched * (self.parts[index] - 0.5)).astype(np.int64)


@dataclass(frozen=True)
class Binned:
    """A numeric column of the batches, or a function of them. Rows where it is NaN are in no bin."""

    column: str | Callable[[Batch], Floats]
    ends: tuple[float, float]
    room: int  # about the most bins that the driver can take
    by_stratum: bool = False

    def histogram(
        self,
        population: Population,
        purpose: str,
        summed: Callable[[Batch], Floats],
        too_coarse: Callable[[Histogram], Mask],
    ) -> Task[Histogram | None]:
        """`summed` gives rows by sums. None if no row has a value."""
        strata = np.arange(population.strata if self.by_stratum else 1)
        low, high = (np.full(len(strata), end) for end in self.ends)
        parts = _EACH_ITS_OWN if population.people <= self.room else self._share(len(strata))
        grid = _Grid(strata, low, high, np.full(len(strata), parts))
        for _ in range(_MOST_SCANS):
            tallied = yield from population.fold(purpose, partial(self._tally, grid, summed))
            bins: Histogram | None = tallied.get("bins")
            if not bins or not (wanted := too_coarse(bins) & bins.inexact).any():
                break
            parts = _EACH_ITS_OWN if bins.rows[wanted].sum() <= self.room else self._share(wanted.sum())
            grid = _Grid(bins.stratum, bins.low, bins.high, np.where(wanted, parts, 1))
        return bins or None

    def _share(self, bins: int) -> int:
        return int(np.clip(self.room // bins, 2, _FIRST_PARTS))

    def _tally(self, grid: _Grid, summed: Callable[[Batch], Floats], batch: Batch) -> Tallied:
        values = batch[self.column] if isinstance(self.column, str) else self.column(batch)
        if (absent := np.isnan(values)).any():
            batch, values = batch.take(~absent), values[~absent]
        stratum = batch["stratum"] if self.by_stratum else np.zeros(len(batch), int)
        rows = Histogram(
            grid.ids(values, stratum), stratum, values, values, np.ones(len(batch)), summed(batch)
        )
        return {"bins": rows.merged()}
