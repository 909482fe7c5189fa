"""The paper's Sigma: the covariance of sqrt(N) E[C phi], from counts alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.projection.phi import Custom, Problem
from fairot_spark.stats.leaves import Leaves
from fairot_spark.stats.matrices import whitening
from fairot_spark.stats.rates import Rates, boundary_rates
from fairot_spark.stats.subgroups import Subgroups


class Contingency:
    """A test's table of decisions, with the null fitted to it.

    For a user's criterion, subgroups are cells.
    """

    def __init__(self, problem: Problem, leaves: Leaves) -> None:
        mass = problem.by_side(leaves, leaves.mass)
        self.problem, self.violation = problem, problem.violation(mass)

        def rates(total: Callable[[Floats], Floats]) -> Rates:
            if not problem.design.sampled:
                return Rates.of(total(mass))
            count, mass2 = (total(problem.by_side(leaves, sums)) for sums in (leaves.rows, leaves.mass2))
            return Rates.of(total(mass), (count, mass2))

        self.cells = self.subgroups = rates(lambda cells: cells)
        if isinstance(problem.form, Subgroups) and problem.hypothesis.joint:
            self.subgroups = rates(problem.form.total)

    @cached_property
    def edge(self) -> Floats:
        """Per subgroup, its rate on the null's boundary."""
        problem, form = self.problem, self.problem.form
        if isinstance(form, Custom):
            return _fit_custom(problem, self.cells, self.violation)
        return boundary_rates(self.subgroups, form.block, form.all_pairs, problem.hypothesis)

    @cached_property
    def cell_edge(self) -> Floats:
        if isinstance(form := self.problem.form, Custom) or self.subgroups is self.cells:
            return self.edge
        return np.bincount(form.member_cell, self.edge[form.member_subgroup]) / np.bincount(form.member_cell)

    @property
    def sigma(self) -> Floats:
        """Under the null, for independent rows."""
        problem, form = self.problem, self.problem.form
        if isinstance(form, Custom):
            return _custom_sigma(problem, form, self.cells, self.edge)
        spread = _influence(problem, form, self.cells, self.subgroups, np.sqrt(self.edge * (1 - self.edge)))
        return spread @ spread.T


def fit_nulls(tables: Sequence[Contingency]) -> None:
    """Find `edge` for many tables of one hypothesis at once."""
    forms = [table.problem.form for table in tables if isinstance(table.problem.form, Subgroups)]
    if len(forms) > 1:
        subgroups, rates = Subgroups.joined(forms), Rates.joined([table.subgroups for table in tables])
        edge = boundary_rates(rates, subgroups.block, subgroups.all_pairs, tables[0].problem.hypothesis)
        for table, end in zip(tables, accumulate(len(form.mass) for form in forms)):
            table.edge = edge[end - len(table.subgroups.mass) : end]


def plug_in_sigma(problem: Problem, table: Contingency) -> Floats:
    """The paper's estimate: the sample covariance of phi C + E[phi_z C] U."""
    cells, form = table.cells, problem.form
    if isinstance(form, Custom):
        return _custom_sigma(problem, form, cells, cells.rate)
    hits = _influence(problem, form, cells, table.subgroups, 1 - table.subgroups.rate)
    misses = _influence(problem, form, cells, table.subgroups, table.subgroups.rate)
    return hits * cells.rate @ hits.T + misses * (1 - cells.rate) @ misses.T


def _influence(problem: Problem, form: Subgroups, cells: Rates, subgroups: Rates, residual: Floats) -> Floats:
    members = form.members(range(len(subgroups.mass)), range(len(cells.mass)))
    per_subgroup = members * np.outer(residual / subgroups.mass, cells.mass * np.sqrt(problem.n / cells.size))
    return form.contrast(per_subgroup, problem.hypothesis.ratio)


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
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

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
