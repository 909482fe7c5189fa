"""Do the data look as the limit law assumes? Each cost curve must be close to x^2 / (2 density)."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.inference.covariance import Contingency
from fairot_spark.projection.curves import Curves
from fairot_spark.projection.problem import Arms, Problem
from fairot_spark.summary.pieces import Pieces
from fairot_spark.summary.settle import Pending

_FEWEST_MOVED = 10
# The misfit allowed: a fixed part, in logarithms, and a number of standard errors.
_EACH_CURVE = (math.log(1.2), 3.5)
_ALL_CURVES = (math.log(1.04), 2.5)
_UNEVEN = "the cost of moving the rows nearest the boundary does not fit the even density that it assumes"
_FEW = "a cell has too few rows near the boundary"


def design_obstacle(problem: Problem, clustered: bool) -> str:
    """Why the limit law would mislead, whatever the distances; or ''."""
    reasons = [
        (clustered, "rows come in clusters"),
        (problem.constraint_count > limits.CONSTRAINTS, "there are too many comparisons"),
        (problem.sampling_weights, "rows have sampling weights"),
        (problem.stratified, "it does not pool over strata, or allow for a fixed number of hires"),
        (
            isinstance(problem.form, Arms)
            and not problem.hypothesis.exact_parity
            and problem.constraint_count > 1,
            "it takes every comparison to be at the limit, and so misses gaps",
        ),
    ]
    return next((reason for holds, reason in reasons if holds), "")


def obstacle(problem: Problem, table: Contingency, pieces: Pieces, bandwidth: float) -> str | Pending:
    """Why the limit law does not apply, or '' if it does.

    The curves are checked at one and two times the mass that chance alone would move, since a curve of
    another shape can cross the parabola at any one mass.
    """
    if not pieces.inexact.any() and pieces.low.min() == pieces.high.max():
        return "every row is equally far from the boundary"
    involved = np.repeat(problem.phi.any(axis=1), 2)
    typical = np.repeat(np.sqrt(table.cells.mass * table.cell_edge * (1 - table.cell_edge)), 2)
    if not involved.any() or typical[involved].min() < _FEWEST_MOVED:
        return _FEW
    if np.isnan(pieces.kernel).any():
        return Pending(np.zeros(len(pieces), bool))
    density = np.repeat(problem.by_curve(pieces, pieces.kernel).sum(axis=1) / bandwidth, 2)
    curves = Curves.of(problem, pieces)
    if not ((density > 0) & (curves.total(curves.mass) >= 2 * typical))[involved].all():
        return _FEW

    wanted = np.zeros(len(pieces), bool)
    for mass in (typical * involved, 2 * typical * involved):
        least, most, coarse = _cost_bounds(curves, pieces, mass)
        mass = mass[involved]
        parabola = mass**2 / (2 * density[involved])
        # Each curve alone, then all together: that sum has less noise, and shows a misfit that they share.
        least, most = (
            np.append(c[involved] / parabola, c[involved] / parabola @ mass / mass.sum())
            for c in (least, most)
        )
        # The cost of the nearest x rows of a smooth density has a relative variance of 4 / (3 x).
        misfit, errors = np.repeat([_EACH_CURVE, _ALL_CURVES], [len(mass), 1], axis=0).T
        band = np.exp(misfit + errors * np.sqrt(4 / 3 / np.append(mass, mass.sum())))
        if ((least > band) | (most < 1 / band)).any():
            return _UNEVEN
        if ((most > band) | (least < 1 / band)).any():
            wanted[curves.piece[coarse]] = True
    return Pending(wanted) if wanted.any() else ""


def _cost_bounds(curves: Curves, pieces: Pieces, mass: Floats) -> tuple[Floats, Floats, Mask]:
    """Bounds on the cost of moving each curve's nearest `mass`, and the pieces that keep them apart."""
    taken = curves.spread(mass)
    cutoff = np.zeros(len(mass))
    np.maximum.at(cutoff, curves.curve[taken > 0], curves.price[taken > 0])
    at, low, high = cutoff[curves.curve], pieces.low[curves.piece], pieces.high[curves.piece]
    coarse = (low < at) & (at < high)
    # At worst a piece's rows sit at its two ends.
    saving = np.maximum(at - curves.price, 0)
    saving[coarse] = ((at - low) * (high - curves.price))[coarse] / (high - low)[coarse]
    return cutoff * mass - curves.total(curves.mass * saving), curves.total(taken * curves.price), coarse
