"""What to ask of the next scan: which ranges of distance, and how finely.

A piece at a cut-off can hold millions of distinct distances. So its inside is first guessed from its
mean, the questions are put to the guess, and only the narrow windows that they point to are fetched
value by value. A wrong guess costs another scan, never exactness.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.summary.pieces import Pieces

EXACT = 0
_FEWEST_PARTS = 4
_PARTS_BESIDE_A_WINDOW = 8
_PARTS_AT_THE_BOUNDARY = 100
_RELATIVE_WIDTH = 0.1
_SPARE_PIECES = 20_000
_WIDE = 64.0


@dataclass(frozen=True)
class Requests:
    """Disjoint ranges low <= d < high, each to come back in `parts` pieces or value by value."""

    slice: Ints
    piece: Ints
    key: Ints
    low: Floats
    high: Floats
    parts: Ints
    rows: Floats  # expected
    needed: Mask  # a window that a question points to
    offset: Floats  # added to d before the kernel is applied
    bandwidth: Floats

    def __len__(self) -> int:
        return len(self.key)

    @staticmethod
    def join(parts: list[Requests]) -> Requests:
        return Requests(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Requests)))

    @property
    def logarithmic(self) -> Mask:
        """Ranges over many decades, where equal steps would leave nearly every row in the first."""
        return (self.low > 0) & (self.high > _WIDE * self.low)

    def within(self, budget: int, trust_rows: bool) -> Requests:
        """Share out the driver's budget. Without `trust_rows` no answer can be larger than planned."""
        rows = np.sort(self.rows[self.needed])
        spent = np.cumsum(rows) + rows * np.arange(len(rows))[::-1]
        fits = int(np.searchsorted(spent, budget, side="right"))
        even = max(budget // max(len(rows), 1), _FEWEST_PARTS)
        exact = self.needed & trust_rows & (self.rows <= (max(rows[fits - 1], even) if fits else even))
        parts = np.where(self.needed, min(even, 4096), self._spare_parts(min(budget, _SPARE_PIECES)))
        return replace(self, parts=np.where(exact, EXACT, parts))

    def _spare_parts(self, spare: int) -> Ints:
        """A range asked only for its kernel sum stays whole, unless finer pieces may save a scan.

        They do beside a window, which may miss, and next to the boundary, where the regularity check needs
        pieces that are narrow in proportion to their distance.
        """
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            steps = np.minimum((self.high / self.low - 1) / _RELATIVE_WIDTH, _PARTS_AT_THE_BOUNDARY)
        wish = np.where(self.high > 1.3 * self.low, steps, 0)
        beside = np.isin(self.key, self.key[self.needed])
        wish[beside] = np.maximum(wish[beside], _PARTS_BESIDE_A_WINDOW)
        wish[self.needed] = 0
        return np.maximum(wish * min(spare / max(wish.sum(), 1), 1), 1).astype(int)

    def most_pieces(self, budget: int) -> int:
        """A cap on the answer that only a badly wrong guess can reach."""
        return int(2 * budget + 2 * _FEWEST_PARTS * len(self) + self.parts.sum()) + 20 * len(self)


def guess_inside(pieces: Pieces, wanted: Mask) -> tuple[Pieces, Ints]:
    """Split the wanted pieces as if their density were linear. Returns the guess and each part's parent."""
    # Parts of 2 sqrt(count) rows are a few times wider than the sampling noise within the piece.
    parts = np.where(wanted & (pieces.count > 64), np.minimum(np.sqrt(pieces.count) / 2, 1024), 1).astype(int)
    parent = np.repeat(np.arange(len(pieces)), parts)
    guess, split = pieces.take(parent), np.flatnonzero(parts[parent] > 1)
    whole = parent[split]
    rank, steps = split - (np.cumsum(parts) - parts)[whole], parts[whole]
    low, width = pieces.low[whole], pieces.high[whole] - pieces.low[whole]
    tilt = np.clip(6 * ((pieces.mean[whole] - low) / width - 0.5), -0.99, 0.99)
    share = (1 + tilt * ((2 * rank + 1) / steps - 1)) / steps
    guess.low[split] = low + width * (rank / steps)
    guess.high[split] = np.where(rank + 1 == steps, pieces.high[whole], low + width * ((rank + 1) / steps))
    for amount in (guess.count, guess.mass, guess.mass2, guess.square):
        amount[split] *= share
    guess.cost[split] = guess.mass[split] * (guess.low[split] + guess.high[split]) / 2
    return guess, parent


def requests_for(
    index: int, guess: Pieces, parent: Ints, needed: Mask, boundary: float, bandwidth: float
) -> Requests:
    """Cover each piece that has a needed part, or no kernel sum yet, with runs of its parts."""
    asked = np.bincount(parent, needed | np.isnan(guess.kernel)) > 0
    keep = np.flatnonzero(asked[parent])
    parent, needed = parent[keep], needed[keep]
    first = np.flatnonzero(np.diff(2 * parent + needed, prepend=-1))
    last = np.append(first, len(keep))[1:] - 1
    ends_piece = np.diff(parent, append=-1)[last] != 0
    start, high = keep[first], guess.high[keep[last]]
    return Requests(
        slice=np.full(len(first), index),
        piece=parent[first],
        key=guess.key[start],
        low=guess.low[start],
        high=np.where(ends_piece, np.nextafter(high, np.inf), high),
        parts=np.ones(len(first), int),
        rows=np.add.reduceat(guess.count[keep], first) if len(first) else np.zeros(0),
        needed=needed[first],
        offset=(1 - 2 * guess.side[start]) * boundary,
        bandwidth=np.full(len(first), bandwidth),
    )
