"""The thresholds to try."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.analyses.sweep.keys import SweepKeys
from fairot_spark.auditing.rows.axis import ScoreAxis
from fairot_spark.models.base import Model
from fairot_spark.summary.pieces import Slice

# Up to this size the second scan fetches every distance anyway, so a sweep costs no scan.
_SWEEP_UNASKED = 100_000
_GRID_POINTS = 20


def sweep_grid(config: SweepKeys, axis: ScoreAxis, slices: list[Slice], rows: int) -> list[float]:
    unasked = config.sweep is None and config.segment is None and rows <= _SWEEP_UNASKED
    if not (config.sweep or unasked):
        return []
    return sorted(
        {axis.threshold, *(config.sweep if isinstance(config.sweep, list) else _round_grid(axis, slices))}
    )


def model_grid(config: SweepKeys, model: Model, ends: tuple[float, float]) -> list[float]:
    """`ends` are those of its margins, turned so that higher is better."""
    if isinstance(config.sweep, list):
        return sorted({model.threshold, *config.sweep})
    low, high = sorted(model.threshold_at(-end if model.flipped else end) for end in ends)
    inner = (
        [each for each in _round_numbers(low, high, whole=False) if each < high] if high - low > 1e-9 else []
    )
    return sorted({model.threshold, *inner})


def _round_grid(axis: ScoreAxis, slices: list[Slice]) -> list[float]:
    """Round numbers across the scores' range."""
    ends = np.concatenate([end for part in slices for end in part.pieces.signed_range()])
    ends = ends[np.abs(ends) < 1e300]  # some programs write the largest double for infinity
    if not len(ends) or ends.min() == ends.max():
        return []
    low, high = sorted((axis.score(ends.min()), axis.score(ends.max())))
    return _round_numbers(low, high, whole=not ((axis.threshold + axis.sign * ends) % 1).any())


def _round_numbers(low: float, high: float, whole: bool) -> list[float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / _GRID_POINTS))
    step = next(
        unit * size for size in (1, 2, 5, 10, 20) if (high - low) / (unit * size) <= _GRID_POINTS * 1.001
    )
    if step < 1 and whole:
        step = 1
    return [
        float(f"{index * step:.12g}")
        for index in range(math.floor(low / step) + 1, math.floor(high / step + 1e-9) + 1)
    ]
