"""A slice without its distances' detail, which only the projection needs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fairot_spark.summary.pieces import Pieces, Slice

_SUMS = ("count", "mass", "mass2", "cost", "square", "kernel")


def summed(part: Slice) -> Slice:
    """The same slice, with one piece for each leaf and decision."""
    place = 2 * part.pieces.leaf + part.pieces.side
    filled = np.flatnonzero(np.bincount(place))
    sums = {name: np.bincount(place, getattr(part.pieces, name))[filled] for name in _SUMS}
    ends = {"low": np.zeros(len(filled)), "high": np.full(len(filled), np.inf)}
    return replace(part, pieces=Pieces.of(filled // 2, filled % 2, filled, sums | ends))
