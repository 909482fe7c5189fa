"""Do the data look as the limit law assumes? Each cost curve must be close to x^2 / (2 density)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.projection.batch import Batch
from fairot_spark.projection.curves import Curves
from fairot_spark.projection.phi import Problem
from fairot_spark.projection.sigma import Contingency
from fairot_spark.stats.subgroups import Subgroups
from fairot_spark.summary.outline import Outline
from fairot_spark.summary.pieces import Pieces
from fairot_spark.summary.ranges import Windows
from fairot_spark.summary.settle import Pending

_FEWEST_MOVED = 10
# The misfit allowed: a fixed part, in logarithms, and a number of standard errors.
_EACH_CURVE = (math.log(1.2), 3.5)
_ALL_CURVES = (math.log(1.04), 2.5)
# These two only steer the next scan: the error allowed in an estimated density, and the width of a piece
# beside its distance. The bounds on a cost differ by half the square of that.
_KERNEL_ERROR, _RELATIVE_WIDTH = 0.01, 0.05
_FLAT = "every row is equally far from the boundary"
_UNEVEN = "the cost of moving the rows nearest the boundary does not fit the even density that it assumes"
_FEW = "a cell has too few rows near the boundary"


def design_obstacle(problem: Problem, most_constraints: int) -> str:
    """Why the limit law would mislead, whatever the distances; or ''."""
    reasons = [
        (problem.design.clustered, "rows come in clusters"),
        (problem.constraint_count > most_constraints, "there are too many comparisons"),
        (problem.design.sampled, "rows have sampling weights"),
        (problem.design.stratified, "it does not pool over strata, or allow for a fixed number of hires"),
        (
            isinstance(problem.form, Subgroups)
            and not problem.hypothesis.exact_parity
            and problem.constraint_count > 1,
            "it takes every comparison to be at the limit, and so misses gaps",
        ),
    ]
    return next((reason for holds, reason in reasons if holds), "")


class Regularity:
    """The curves are checked at one and two times the mass that chance alone would move.

    That is because a curve of another shape can cross the parabola at any one mass.
    """

    def __init__(
        self, batch: Batch, tables: Sequence[Contingency], flat: Sequence[bool], method: str
    ) -> None:
        """`flat` marks the problems in whose slice all distances are equal."""
        self.batch, self.reasons = batch, []
        most = limits.CONSTRAINTS_UNASKED if method == "auto" else limits.CONSTRAINTS
        typical = np.zeros(len(batch.problem_of_cell))
        for problem, table, level, cells in zip(batch.problems, tables, flat, batch.cells):
            reason = design_obstacle(problem, most) or (_FLAT if level else "")
            if not reason:
                involved, edge = problem.phi.any(axis=1), table.cell_edge
                by_chance = np.sqrt(table.cells.mass * edge * (1 - edge))
                reason = "" if involved.any() and by_chance[involved].min() >= _FEWEST_MOVED else _FEW
                typical[cells] = 0 if reason else by_chance * involved
            self.reasons.append(reason)
        self._typical = np.repeat(typical, 2)  # per curve; 0 where there is nothing to check
        self._problem = np.repeat(batch.problem_of_cell, 2)

    @property
    def open(self) -> bool:
        """Whether any answer depends on the distances."""
        return not all(self.reasons)

    def obstacles(self, pieces: Pieces, curves: Curves, bandwidth: Floats) -> list[str] | Pending:
        """Why the limit law does not apply to each problem, or '' if it does. `bandwidth` is per cell."""
        if np.isnan(pieces.kernel).any():
            return Pending(np.zeros(len(pieces), bool))
        sparse, uneven, unsure = self._judge(pieces, curves, pieces.kernel, bandwidth, 0)
        if any(in_doubt.any() for _, in_doubt in unsure):
            wanted = np.zeros(len(pieces), bool)
            for coarse, in_doubt in unsure:
                wanted[curves.piece[coarse & in_doubt[curves.curve]]] = True
            if wanted.any():
                return Pending(wanted)
        misfits = np.where(sparse, _FEW, np.where(uneven, _UNEVEN, "")).tolist()
        return [known or new for known, new in zip(self.reasons, misfits)]

    def windows(
        self,
        outline: Outline,
        seen: Pieces,
        curves: Curves,
        boundary: Floats,
        bandwidth: Floats,
        kernel: Floats,
    ) -> Windows:
        """Finer pieces at the checked masses, for the curves that the first scan's leave in doubt."""
        unsure = self._judge(seen, curves, kernel, bandwidth, _KERNEL_ERROR)[2]
        times, curve = np.nonzero([in_doubt for _, in_doubt in unsure])
        cell, way = curve // 2, 2 * (curve % 2) - 1
        below = curves.totals[cell, 0] + way * (times + 1) * self._typical[curve]
        low, high = outline.around(cell, below, outline.doubt(cell, below))
        step = _RELATIVE_WIDTH * np.abs(outline.position(cell, below) - boundary[cell])
        return outline.windows(cell, low, high, step)

    def _judge(
        self, pieces: Pieces, curves: Curves, kernel: Floats, bandwidth: Floats, margin: float
    ) -> tuple[Mask, Mask, list[tuple[Mask, Mask]]]:
        """The problems with too few rows, those that misfit, and for each mass the coarse pieces and the
        curves that keep the others in doubt. Within `margin` of its limit, in logarithms, a fit is in doubt.
        """

        def total(per_curve: Floats | Mask) -> Floats:
            return np.bincount(self._problem, per_curve)

        density = np.repeat(self.batch.whole.by_curve(pieces, kernel).sum(axis=1) / bandwidth, 2)
        checked = self._typical > 0
        sparse = total(checked & ~((density > 0) & (curves.total(curves.mass) >= 2 * self._typical))) > 0
        checked &= ~sparse[self._problem]
        uneven, unsure = np.zeros(len(self.batch), bool), []
        for mass in (self._typical * checked, 2 * self._typical * checked):
            *costs, coarse = _cost_bounds(curves, pieces, mass)
            with np.errstate(divide="ignore", invalid="ignore"):
                least, most = (np.where(checked, cost * 2 * density / mass**2, 1) for cost in costs)
                # Each curve alone, then all together: that sum has less noise, and shows a shared misfit.
                out, edge = _misfit(least, most, mass, _EACH_CURVE, margin)
                whole = total(mass)
                together = _misfit(
                    total(least * mass) / whole, total(most * mass) / whole, whole, _ALL_CURVES, margin
                )
            uneven |= (total(out) > 0) | together[0]
            unsure.append((coarse, checked & (edge | together[1][self._problem])))
        return sparse, uneven, [(coarse, in_doubt & ~uneven[self._problem]) for coarse, in_doubt in unsure]


def _misfit(
    least: Floats, most: Floats, mass: Floats, allowed: tuple[float, float], margin: float
) -> tuple[Mask, Mask]:
    """Whether a cost's ratio to the parabola's is surely, or possibly, too far from one."""
    # The cost of the nearest x rows of a smooth density has a relative variance of 4 / (3 x).
    band = np.exp(allowed[0] + allowed[1] * np.sqrt(4 / 3 / mass))
    wide, narrow = band * math.exp(margin), band / math.exp(margin)
    return (least > wide) | (most < 1 / wide), (most > narrow) | (least < 1 / narrow)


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
