"""What a challenger's first rows suggest of the threshold that matches the selection rate."""

from __future__ import annotations

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints

DEVIATIONS = 4
_SLOPE_SPAN = 0.03  # of the rows, to either side


class FirstRanks:
    """Higher scores are better. A *share* is of the rows' weight, counted from the best score down."""

    def __init__(self, scores: Floats, weight: Floats, side: Ints) -> None:
        order = np.argsort(-scores)
        share, side = weight[order] / weight[order].sum(), side[order]
        self._scores, self._reached = scores[order], np.cumsum(share)
        self._rate, self._grain = float(share @ side), float(share @ share)
        # The two models' counts differ by chance only through the rows on which they disagree.
        swapped = share[(self._reached <= self._rate) != side]
        self.margin = float(DEVIATIONS * np.sqrt(swapped @ swapped + 4 * share.max() ** 2))
        self.pivot = self._at(self._rate)
        self._above = float(share[self._scores > self.pivot].sum())
        self._tied = float(share[self._scores == self.pivot].sum())

    def _at(self, share: float) -> float:
        rank = int(np.searchsorted(self._reached, share))
        return -np.inf if rank == len(self._scores) else np.inf if share <= 0 else float(self._scores[rank])

    def window(self, margin: float) -> tuple[float, float]:
        """It reaches this share to either side of the first rows' own threshold."""
        return self._at(self._rate + margin), self._at(self._rate - margin)

    def explains(self, short: float) -> bool:
        """Whether chance could leave the scores above the pivot so far `short` of the share asked for."""
        return abs(short) <= 2 * self.margin + self._tied

    def beside_pivot(self, short: float) -> tuple[float, float]:
        """A window from the pivot to beyond the threshold. It has the pivot only if it goes down from it."""
        reach = abs(short) + DEVIATIONS * np.sqrt(abs(short) * self._grain) + DEVIATIONS**2 * self._grain
        if short <= 0:
            return float(np.nextafter(self.pivot, np.inf)), self._at(self._above - reach)
        lower = self._scores[self._scores < self._at(self._above + reach)]
        return float(lower[0]) if len(lower) else -np.inf, self.pivot

    def core(self, short: float, rows: float, fewest: float) -> tuple[float, float, float]:
        """Where the threshold is if the `rows` are spread smoothly, and how many of them that holds."""
        low, high = self.window(_SLOPE_SPAN)
        slope = (high - low) / (2 * _SLOPE_SPAN)
        doubt = np.sqrt(abs(short) / rows) + abs(short) * np.sqrt(self._grain / (2 * _SLOPE_SPAN))
        reach = max(DEVIATIONS * float(doubt), fewest / rows / 2)
        if not np.isfinite(slope):
            return -np.inf, np.inf, 2 * (abs(short) + reach) * rows
        return self.pivot - slope * (short + reach), self.pivot - slope * (short - reach), 2 * reach * rows
