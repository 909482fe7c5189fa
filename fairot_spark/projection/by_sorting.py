"""The projection by sorting, where the constraints allow it."""

from __future__ import annotations

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.projection.curves import Curves

_SLACK = 1e-13
_TIE = 1e-12


def sort_one_constraint(curves: Curves, phi: Floats, excess: float) -> tuple[Floats, Floats] | None:
    """The paper's Algorithm 1: remove `excess` from sum(C phi), best ratio of effect to cost first.

    Returns the mass moved per curve and the dual gamma, or None if too few rows can move.
    """
    effect = (np.outer(phi, [-1, 1]).ravel() * np.sign(excess))[curves.curve]
    useful = np.flatnonzero(effect > 0)
    effect = effect[useful]
    rate = curves.price[useful] / effect
    # Among equal ratios the larger effect goes first, which moves the fewest rows.
    order = np.lexsort((-effect, rate))
    gained = np.cumsum((effect * curves.mass[useful])[order])
    last = np.searchsorted(gained, abs(excess) - _SLACK * np.abs(phi) @ curves.totals.sum(axis=1))
    if last == len(order):
        return None
    moved = np.zeros(len(curves.mass))
    moved[useful[order[:last]]] = curves.mass[useful[order[:last]]]
    remaining = abs(excess) - (gained[last - 1] if last else 0)
    moved[useful[order[last]]] = min(remaining / effect[order[last]], curves.mass[useful[order[last]]])
    return curves.total(moved), np.array([np.sign(excess) * rate[order[last]]])


def sort_reference_rate(
    curves: Curves, ratio: float, bounds: tuple[float, float], mass: float
) -> tuple[Floats, Floats] | None:
    """Solve many comparisons with one reference (cell 0) exactly, by one sort.

    Once the reference's new rate t is fixed, each other cell moves just far enough to be within bounds
    of it. The total cost is convex in t, and its slope changes only where some piece starts to move.
    """
    lower, upper = bounds
    size = curves.totals.sum(axis=1)
    curve_count = curves.totals.size
    is_first = np.zeros(len(curves.mass) + 1, bool)
    is_first[curves.starts] = True
    rise = np.where(is_first[:-1], curves.price, np.diff(curves.price, prepend=0))
    # Each curve ends in a wall, where it runs out of rows.
    curve = np.concatenate([curves.curve, np.arange(curve_count)])
    before = np.concatenate([curves.before, curves.total(curves.mass)])
    rise = np.concatenate([rise, np.full(curve_count, np.inf)])
    if lower == -np.inf:
        binding = (curve < 2) | (curve % 2 == 0)
        curve, before, rise = curve[binding], before[binding], rise[binding]

    shift = np.concatenate([[0, 0], np.tile([upper, lower], len(size) - 1)])
    stretch = np.repeat([1, ratio], [2, curve_count - 2])

    def positions(curve: Ints, before: Floats | float) -> Floats:
        rate = (curves.totals[curve // 2, 1] + (1 - 2 * (curve % 2)) * before) / size[curve // 2]
        return (rate + shift[curve]) / stretch[curve]

    leverage = np.repeat(size, 2) * stretch
    optimum = _flat_bottom(positions(curve, before), rise * leverage[curve], curve % 2 == 0)
    if optimum is None:
        return None
    target, last, force = optimum
    if last > target:
        # Several rates cost the same: take the one that moves the fewest rows.
        each = np.unique(curve)
        fewest = _flat_bottom(positions(each, 0.0), leverage[each], each % 2 == 0)
        assert fewest is not None
        target = min(max(fewest[0], target), last)
    observed = curves.totals[:, 1] / size
    new_rate = np.clip(observed, ratio * target - upper, ratio * target - lower)
    new_rate[0] = target
    change = (new_rate - observed) * size
    slope = np.bincount(curve, force, curve_count).reshape(-1, 2)
    return np.maximum(np.outer(change, [1, -1]), 0).ravel(), (slope[1:, 0] - slope[1:, 1]) / (ratio * mass)


def _flat_bottom(position: Floats, rise: Floats, upward: Floats) -> tuple[float, float, Floats] | None:
    """Minimize a sum of hinges: upward ones cost beyond their position, the others before it.

    Returns both ends of the minimum, and each hinge's share of a zero subgradient.
    """
    # Walls give way by a hair, so that a problem with a single feasible point stays feasible.
    order = np.argsort(position + np.isinf(rise) * np.where(upward, _SLACK, -_SLACK), kind="stable")
    up, down = np.where(upward, rise, 0)[order], np.where(upward, 0, rise)[order]
    # Two sums of positive terms, so that distances of 1e9 cannot cancel those of 1e-9.
    push = np.cumsum(up)
    pull = np.append(np.cumsum(down[::-1])[-2::-1], 0)
    if (np.isinf(push) & np.isinf(pull)).any():
        return None
    first = int(np.argmax(push >= pull * (1 - _TIE)))
    last = int(np.argmax(push > pull * (1 + _TIE)))
    force = np.zeros(len(order))
    force[order[:first]], force[order[first + 1 :]] = up[:first], down[first + 1 :]
    force[order[first]] = abs((push[first - 1] if first else 0) - pull[first])
    return float(position[order[first]]), float(position[order[last]]), force
