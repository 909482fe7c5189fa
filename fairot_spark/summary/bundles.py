"""Slices end to end, so that one NumPy call serves many small segments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fairot_spark.summary.pieces import Pieces, Slice, grouped

_MOST_LEAVES = 1500  # beyond this, a bundle's arrays outgrow the processor's cache


class Bundle:
    """It holds its slices' pieces until `unbundle`. Leaves are numbered through."""

    def __init__(self, slices: Sequence[Slice]) -> None:
        self.slices = slices
        sizes = [len(part.leaves) for part in slices]
        self.starts = np.cumsum([0, *sizes])
        self.owner = np.repeat(np.arange(len(slices)), sizes)  # this and the next two are per leaf
        self.boundary = np.repeat([part.boundary for part in slices], sizes)
        self.bandwidth = np.repeat([part.bandwidth for part in slices], sizes)
        self.pieces = slices[0].pieces
        if len(slices) > 1:
            moved = zip((part.pieces for part in slices), self.starts)
            self.pieces = Pieces.join([replace(own, leaf=own.leaf + start) for own, start in moved])

    def apart(self, pieces: Pieces) -> Iterator[tuple[np.ndarray | slice, Pieces]]:
        """For each slice, the places of its pieces among these, and those pieces in its own numbering."""
        if len(self.slices) == 1:
            yield slice(None), pieces
            return
        order, bounds = grouped(self.owner[pieces.leaf], len(self.slices))
        ordered = pieces.take(order)
        ordered.leaf[:] -= self.starts[self.owner[ordered.leaf]]
        for start, stop in pairwise(bounds):
            yield order[start:stop], ordered.take(slice(start, stop))

    def unbundle(self) -> None:
        for part, (_, own) in zip(self.slices, self.apart(self.pieces)):
            part.pieces = own
        del self.pieces


def bundled(slices: Sequence[Slice]) -> Iterator[list[int]]:
    """The slices' indexes, in sets that tell the same attributes apart."""
    families: dict[tuple[str, ...], list[int]] = {}
    for index, part in enumerate(slices):
        families.setdefault(tuple(part.leaves.groups), []).append(index)
    for members in families.values():
        lot = np.cumsum([len(slices[index].leaves) for index in members]) // _MOST_LEAVES
        yield from (own.tolist() for own in np.split(members, np.flatnonzero(np.diff(lot)) + 1))
