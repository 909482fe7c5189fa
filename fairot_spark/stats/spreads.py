"""How each group's amounts are spread: quartiles, and the Wasserstein distance between two groups."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.tasks import Task
from fairot_spark.stats.folds import Batch, Population
from fairot_spark.stats.histograms import Binned, Histogram

_QUARTILES = np.array([0.25, 0.5, 0.75])
_FINEST = 0.02
_EXTREME = 0.01
_ROUNDING = 1e-9
_BY_CHANCE, _LEAST_APART = 0.001, 0.1


@dataclass(frozen=True)
class Spreads:
    """Arrays are per group, and the first group is the reference."""

    bins: Histogram

    @cached_property
    def _sums(self) -> list[Floats]:
        """People, mass, squared weights and weighted amounts, each bins by groups."""
        return np.hsplit(self.bins.sums, 4)

    @property
    def people(self) -> Floats:
        return self._sums[0].sum(axis=0)

    @cached_property
    def _mass(self) -> Floats:
        mass = self._sums[1].sum(axis=0)
        return np.where(mass > 0, mass, np.nan)

    @cached_property
    def _up_to(self) -> Floats:
        """Each group's distribution function at the top of each bin."""
        return np.cumsum(self._sums[1], axis=0) / self._mass

    @property
    def mean(self) -> Floats:
        return self._sums[3].sum(axis=0) / self._mass

    @cached_property
    def _around_quartiles(self) -> tuple[Ints, Floats]:
        """The bins of the people just below and above each quartile, and how far it is from the first."""
        position = np.outer(_QUARTILES, np.maximum(self.people - 1, 0))
        ranks = np.array([np.floor(position), np.ceil(position)]) + _ROUNDING * self.people
        bins = [
            np.searchsorted(up_to, ranks[..., group], "right")
            for group, up_to in enumerate((self._up_to * self.people).T)
        ]
        return np.minimum(np.stack(bins, axis=-1), len(self.bins) - 1), position % 1

    @property
    def quartiles(self) -> Floats:
        """Three by groups. They interpolate between two people, as NumPy's and a spreadsheet's do."""
        (below, above), part = self._around_quartiles
        values = self.bins.low[below] * (1 - part) + self.bins.low[above] * part
        return np.where(self.people > 0, values, np.nan)

    @property
    def wasserstein(self) -> Floats:
        """The area between each group's distribution function and the reference's.

        It is a little too small where the two cross within a bin.
        """
        low, high = self.bins.low[:, None], self.bins.high[:, None]
        share, amount = self._sums[1] / self._mass, self._sums[3] / self._mass
        within = np.where(low < high, (self._up_to - share) * (high - low) + share * high - amount, 0)
        between = self._up_to[:-1] * (low[1:] - high[:-1])
        areas = np.vstack([within, between])
        return np.abs(areas - areas[:, :1]).sum(axis=0)

    def too_coarse(self) -> Mask:
        """Those that hold a quartile, or so many rows that they could blur a distance."""
        wanted = self.bins.rows > _FINEST * self.bins.rows.sum()
        wanted[self._around_quartiles[0][..., self.people > 0]] = True
        return wanted

    @property
    def from_extremes(self) -> float:
        """The share of the variance that comes from the furthest hundredth of the rows."""
        mass, amount = (self._sums[index].sum(axis=1) for index in (1, 3))
        squares = (amount / np.where(mass > 0, mass, 1) - amount.sum() / mass.sum()) ** 2
        order = np.argsort(-squares)
        furthest = order[np.cumsum(self.bins.rows[order]) <= max(_EXTREME * self.bins.rows.sum(), 1)]
        return float(squares[furthest] @ mass[furthest] / (squares @ mass or 1))

    @property
    def crossing(self) -> Mask:
        """Whether a group's distribution function is plainly above the reference's, and elsewhere below it.

        One of them is then spread more widely, which a test of their means cannot see.
        """
        apart, sizes = self._up_to - self._up_to[:, :1], self._mass**2 / self._sums[2].sum(axis=0)
        less, more = np.sort([apart.max(axis=0), (-apart).max(axis=0)], axis=0)
        unlikely = special.kolmogorov(more / np.sqrt(1 / sizes + 1 / sizes[0])) < _BY_CHANCE
        return unlikely & (less + more > _LEAST_APART) & (less > more / 4)


def spreads_of(
    population: Population, column: str, ends: tuple[float, float], room: int
) -> Task[Spreads | None]:
    bins = yield from Binned(column, ends, room).histogram(
        population,
        "finding the quartiles",
        partial(_summed, column),
        lambda bins: Spreads(bins).too_coarse(),
    )
    return None if bins is None else Spreads(bins)


def _summed(column: str, batch: Batch) -> Floats:
    factors = batch["people"], batch["weight"], batch["weight2"], batch["weight"] * batch[column]
    return np.hstack([batch.membership * factor[:, None] for factor in factors])
