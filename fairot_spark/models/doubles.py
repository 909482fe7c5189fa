"""Doubles in order, as integers, so that an edge can be found to the last bit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask

LARGEST = float(np.finfo(float).max)


def rank_of(values: Floats) -> Ints:
    """Integers that sort as the doubles do. The two zeros share one."""
    size = np.abs(values).view(np.int64)
    return np.where(values < 0, -size, size)


def value_of(ranks: Ints) -> Floats:
    return np.copysign(np.abs(ranks).view(np.float64), ranks)


def last_where(holds: Callable[[Floats], Mask], count: int = 1) -> Floats:
    """For each of `count` tests that hold up to some double and never after it, that double.

    Inverting a scaler or a link instead would round, and move the rows that sit on the edge.
    """
    low, high = rank_of(np.full(count, -LARGEST)), rank_of(np.full(count, np.inf))
    with np.errstate(all="ignore"):
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            below = holds(value_of(middle))
            low, high = np.where(below, middle, low), np.where(below, high, middle)
    return value_of(low)


def single_below(values: Floats) -> Floats:
    """The greatest float32 that is no greater."""
    with np.errstate(over="ignore"):
        near = values.astype(np.float32)
        return np.where(near > values, np.nextafter(near, np.float32(-np.inf)), near).astype(float)
