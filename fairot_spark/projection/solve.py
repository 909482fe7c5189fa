"""Solve a problem on pieces, and certify by the dual that the rows would give the same answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import FairotError
from fairot_spark.projection.by_sorting import sort_one_constraint, sort_panels
from fairot_spark.projection.curves import Curves
from fairot_spark.projection.problem import Arms, Problem
from fairot_spark.summary.pieces import Pieces
from fairot_spark.summary.settle import Pending

_NEAR = 1e-8


@dataclass(frozen=True)
class Projection:
    """The paper's N P and the plan behind it. Arrays are cells by sides, unless said otherwise."""

    statistic: float  # infinite if no plan is fair
    dual_value: float
    gamma: Floats  # per constraint
    cutoff: Floats  # rows nearer than this move whole; -1 if none move
    share: Floats  # of each row exactly at the cut-off
    rows: Floats
    cost: Floats
    leaf_mass: Floats  # mass moved, leaves by sides

    @property
    def rows_moved(self) -> float:
        return float(self.rows.sum()) if self.statistic < np.inf else float("nan")


def project(
    problem: Problem, source: Pieces, pieces: Pieces, grant_only: bool = False
) -> Projection | Pending:
    """`pieces` is `source` measured from the boundary. Cut-offs are given in the source's distances.

    Pricing each piece at its mean distance gives a feasible plan, and so an upper bound. The dual's lower
    bound over the true rows is the same number unless a cut-off falls inside an inexact piece.
    """
    curves = Curves.of(problem, pieces, grant_only)
    violation = problem.violation(curves.totals)
    active = np.bincount(problem.constraint_block, problem.excess(violation) != 0) > 0
    solution = _solve(problem, curves, violation, active)
    if solution is None:
        return _describe(problem, source, pieces, curves, 0 * curves.mass, np.inf, np.inf, violation * np.nan)
    amounts, gamma = solution

    moved = curves.spread(amounts)
    cutoff = np.outer(problem.prices(gamma), [-1, 1]).ravel()[curves.curve]
    low, high = pieces.low[curves.piece], pieces.high[curves.piece]
    in_play = active[problem.block[curves.curve // 2]]
    at_cutoff = (low <= cutoff * (1 + _NEAR)) & (high >= cutoff * (1 - _NEAR)) & in_play
    coarse = (low < high) & (at_cutoff | ((moved > 0) & (moved < curves.mass)))
    if coarse.any():
        wanted = np.zeros(len(pieces), bool)
        wanted[curves.piece] = coarse | _within_doubt(curves, problem.block, amounts, coarse, low, high)
        return Pending(wanted)
    primal, dual = _certify(problem, curves, moved, gamma, cutoff, violation)
    return _describe(problem, source, pieces, curves, moved, primal, dual, gamma)


def _solve(problem: Problem, curves: Curves, violation: Floats, active: Mask) -> tuple[Floats, Floats] | None:
    """The mass moved per curve and gamma, or None if too few rows can move."""
    if active.any() and isinstance(problem.form, Arms) and not problem.hypothesis.joint:
        return sort_panels(problem, problem.form, curves, active)
    amounts, gamma = np.zeros(curves.totals.size), np.zeros(len(violation))
    for block in np.flatnonzero(active):
        cells, constraints = (
            range(*np.searchsorted(blocks, [block, block + 1]))
            for blocks in (problem.block, problem.constraint_block)
        )
        phi = problem.phi_of(cells, constraints)
        solution = _solve_block(problem, phi, curves.of_cells(cells), violation[constraints])
        if solution is None:
            return None
        amounts[2 * cells.start : 2 * cells.stop], gamma[constraints] = solution
    return amounts, gamma


def _solve_block(
    problem: Problem, phi: Floats, curves: Curves, violation: Floats
) -> tuple[Floats, Floats] | None:
    if len(violation) == 1:
        return sort_one_constraint(curves, phi[:, 0], problem.mass * problem.excess(violation)[0])
    from fairot_spark.projection.by_lp import solve_with_highs  # slow to import, and seldom needed

    low, high = (problem.mass * (bound - violation) for bound in problem.hypothesis.bounds)
    return solve_with_highs(curves, phi, low, high)


def _within_doubt(
    curves: Curves, block: Ints, amounts: Floats, coarse: Mask, low: Floats, high: Floats
) -> Mask:
    """The pieces that a cut-off may drift to once the coarse ones are known, so that one scan suffices."""
    size = curves.totals.sum(axis=1)
    own = curves.total(curves.mass * coarse).reshape(-1, 2).sum(axis=1)
    doubt = 0.75 * np.maximum(own, size * (np.bincount(block, own) / np.bincount(block, size))[block])
    net = np.outer(amounts[::2] - amounts[1::2], [1, -1]).ravel()[curves.curve]
    reach = doubt[curves.curve // 2]
    near = (reach > 0) & (curves.before < net + reach) & (curves.before + curves.mass > net - reach)
    least, most = np.full(amounts.shape, np.inf), np.full(amounts.shape, -np.inf)
    np.minimum.at(least, curves.curve[near], curves.price[near])
    np.maximum.at(most, curves.curve[near], curves.price[near])
    return (low <= most[curves.curve]) & (high >= least[curves.curve])


def _certify(
    problem: Problem, curves: Curves, moved: Floats, gamma: Floats, cutoff: Floats, violation: Floats
) -> tuple[float, float]:
    lower, upper = problem.hypothesis.bounds
    net = curves.total(moved).reshape(-1, 2) @ [1, -1]
    reached = problem.violation(curves.totals + np.outer(net, [-1, 1]))
    scale = problem.magnitude(curves.totals)
    feasible = np.all(np.abs(reached - np.clip(reached, lower, upper)) <= 1e-8 * scale)
    bound = np.where((gamma < 0) & (lower > -np.inf), lower, upper)
    primal = float(moved @ curves.price)
    dual = float(
        problem.mass * gamma @ (violation - bound) + curves.mass @ np.minimum(curves.price - cutoff, 0)
    )
    rounding = 1e-12 * problem.mass * np.abs(gamma) @ scale
    if not feasible or abs(primal - dual) > 1e-7 * primal + rounding:
        raise FairotError(
            f"The projection for '{problem.hypothesis.title}' failed its certificate (primal {primal!r}, "
            f"dual {dual!r}), so no verdict is given. Please report this, with the config."
        )
    return primal, dual


def _describe(
    problem: Problem,
    source: Pieces,
    pieces: Pieces,
    curves: Curves,
    moved: Floats,
    primal: float,
    dual: float,
    gamma: Floats,
) -> Projection:
    """Rows that tie at a cut-off share its move equally, so the plan needs no order among them."""
    high = source.high[curves.piece]
    cutoff = np.full(curves.totals.size, -1.0)
    np.maximum.at(cutoff, curves.curve[moved > 0], high[moved > 0])
    tied = (source.low[curves.piece] == cutoff[curves.curve]) & (high == cutoff[curves.curve])
    tied_mass = curves.total(curves.mass * tied)
    share = np.divide(curves.total(moved * tied), tied_mass, out=np.ones(len(cutoff)), where=tied_mass > 0)
    moved = np.where(tied, share[curves.curve] * curves.mass, moved)

    rows = moved * pieces.count[curves.piece] / curves.mass if problem.sampling_weights else moved
    leaf_side = 2 * pieces.leaf[curves.piece] + pieces.side[curves.piece]
    per_row = problem.n / problem.mass
    return Projection(
        statistic=primal * per_row,
        dual_value=dual * per_row,
        gamma=gamma,
        cutoff=cutoff.reshape(-1, 2),
        share=share.reshape(-1, 2),
        rows=curves.total(rows).reshape(-1, 2),
        cost=curves.total(moved * curves.price).reshape(-1, 2) * per_row,
        leaf_mass=np.bincount(leaf_side, moved, 2 * len(problem.cell_of_leaf)).reshape(-1, 2),
    )
