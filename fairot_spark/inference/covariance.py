"""Sigma: the covariance of sqrt(N) E[C phi], from counts alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from fairot_spark.base.dtypes import Floats
from fairot_spark.inference.laws import whitening
from fairot_spark.inference.rates import Rates, boundary_rates, null_rates
from fairot_spark.projection.problem import Arms, Custom, Problem
from fairot_spark.summary.pieces import Pieces


@dataclass(frozen=True)
class Contingency:
    """A test's contingency table, with the null fitted to it. For a user's criterion, arms are cells."""

    cells: Rates
    arms: Rates
    violation: Floats
    fitted: Floats  # per arm: the best fit within the null
    edge: Floats  # per arm: on the null's boundary
    cell_edge: Floats
    sigma: Floats  # under the null


def tabulate(problem: Problem, pieces: Pieces) -> Contingency:
    mass = problem.by_curve(pieces, pieces.mass)
    mass2 = problem.by_curve(pieces, pieces.mass2) if problem.sampling_weights else None
    cells, violation, form = Rates.of(mass, mass2), problem.violation(mass), problem.form
    if isinstance(form, Custom):
        fitted = _fit_custom(problem, cells, violation)
        return Contingency(
            cells, cells, violation, fitted, fitted, fitted, _custom_sigma(problem, form, cells, fitted)
        )
    arms = Rates.of(form.members @ mass, None if mass2 is None else form.members @ mass2)
    fits = [null_rates(arms.rate[star], arms.size[star], problem.hypothesis) for star in form.stars]
    edge = np.concatenate([boundary_rates(fit, problem.hypothesis) for fit in fits])
    spread = _influence(problem, form, cells, arms, np.sqrt(edge * (1 - edge)))
    cell_edge = edge @ form.members / form.members.sum(axis=0)
    return Contingency(cells, arms, violation, np.concatenate(fits), edge, cell_edge, spread @ spread.T)


def plug_in_sigma(problem: Problem, table: Contingency) -> Floats:
    """The paper's estimate: the sample covariance of phi C + E[phi_z C] U."""
    cells, form = table.cells, problem.form
    if isinstance(form, Custom):
        return _custom_sigma(problem, form, cells, cells.rate)
    hits = _influence(problem, form, cells, table.arms, 1 - table.arms.rate)
    misses = _influence(problem, form, cells, table.arms, table.arms.rate)
    return hits * cells.rate @ hits.T + misses * (1 - cells.rate) @ misses.T


def _influence(problem: Problem, form: Arms, cells: Rates, arms: Rates, residual: Floats) -> Floats:
    per_arm = form.members * np.outer(residual / arms.mass, cells.mass * np.sqrt(problem.n / cells.size))
    return form.contrast(per_arm, problem.hypothesis.ratio)


def rate_effects(problem: Problem, cells: Rates) -> Floats:
    """The change in E[C phi] per unit of each cell's rate; cells by constraints."""
    return problem.phi * (cells.mass / problem.mass)[:, None]


def cell_size_sigma(problem: Problem, form: Custom, cells: Rates, rate: Floats) -> Floats:
    """The part of Sigma that comes from chance in the cells' sizes. It is zero for differences of rates."""
    share = cells.mass / problem.mass
    correction = np.tensordot(share * rate, form.jacobian, 1)
    mean = rate[:, None] * problem.phi + form.u @ correction.T
    centered = mean - share @ mean
    # What is left of an exact cancellation is the error of the numerical Jacobian.
    centered[np.abs(centered) < 1e-8 * np.abs(problem.phi).max(axis=0)] = 0
    return centered.T * (problem.n * share**2 / cells.size) @ centered


def _custom_sigma(problem: Problem, form: Custom, cells: Rates, rate: Floats) -> Floats:
    effects = rate_effects(problem, cells)
    within = effects.T * (problem.n * rate * (1 - rate) / cells.size) @ effects
    return within + cell_size_sigma(problem, form, cells, rate)


def beyond_null(violation: Floats, covariance: Floats, bounds: tuple[float, float]) -> tuple[Floats, Floats]:
    """The shortest way from the null to `violation`, in standard units, and the whitening used."""
    basis = whitening(covariance)
    lower, upper = bounds
    if lower == upper:
        return violation @ basis, basis
    if not basis.size or ((violation >= lower) & (violation <= upper)).all():
        return np.zeros(basis.shape[1]), basis
    fit = lsq_linear(basis.T, violation @ basis, bounds=(lower, upper), method="bvls")
    return -fit.fun, basis


def _fit_custom(problem: Problem, cells: Rates, violation: Floats) -> Floats:
    """Reweighted least squares, whose fixed point is the maximum-likelihood fit."""
    effects, floor = rate_effects(problem, cells), 0.01 / cells.size.sum()
    fitted = np.full(len(cells.rate), 0.5)
    for _ in range(50):
        variance = fitted * (1 - fitted) / cells.size
        step, basis = beyond_null(violation, effects.T * variance @ effects, problem.hypothesis.bounds)
        previous, fitted = fitted, np.clip(cells.rate - variance * (effects @ basis @ step), floor, 1 - floor)
        if np.abs(fitted - previous).max() < 1e-13:
            break
    return fitted
