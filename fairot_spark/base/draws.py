"""Numbers that are as good as random, and the same for a row on every engine and in every scan."""

from __future__ import annotations

import numpy as np

from fairot_spark.base.dtypes import Floats


def draws_of(values: Floats) -> Floats:
    """One from 0 to 1 for each row, by the SplitMix64 finalizer of its bits. Equal rows get the same."""
    state = np.zeros(len(values), np.uint64)
    for column in values.T:
        state = (
            state
            + np.uint64(0x9E3779B97F4A7C15)
            + (np.nan_to_num(column, nan=-0.12345) + 0.0).view(np.uint64)
        )
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
        state ^= state >> np.uint64(31)
    return (state >> np.uint64(11)) / 2.0**53
