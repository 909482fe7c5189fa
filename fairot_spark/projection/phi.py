"""The paper's criterion, E[C phi] = 0 (Definition 1), as phi per cell. No later step knows the criterion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.stats.crosstabs import Crosstab
from fairot_spark.stats.leaves import Design, Leaves
from fairot_spark.stats.subgroups import Places, Subgroups, condition
from fairot_spark.summary.pieces import Pieces


@dataclass(frozen=True)
class Custom:
    """U, phi and phi's Jacobian per cell, for a user's own criterion."""

    u: Floats
    phi: Floats
    jacobian: Floats


@dataclass(frozen=True)
class Problem:
    hypothesis: Hypothesis
    cell_of_leaf: Ints  # -1 where phi is 0 or the leaf is not in the test
    cells: Places
    subproblem: Ints  # per cell, rising. No constraint touches two subproblems, so each is solved alone.
    mass: float  # of all rows in the test, those with phi = 0 included
    n: float  # the paper's N
    design: Design
    form: Subgroups | Custom
    cell_rows: Floats

    @staticmethod
    def of(crosstab: Crosstab) -> Problem:
        shared = ("hypothesis", "cell_of_leaf", "cells", "subproblem", "mass", "n", "cell_rows")
        return Problem(
            design=crosstab.leaves.design,
            form=crosstab.subgroups,
            **{name: getattr(crosstab, name) for name in shared},
        )

    @cached_property
    def constraint_subproblem(self) -> Ints:
        if isinstance(self.form, Custom):
            return np.zeros(self.form.phi.shape[1], int)
        subproblem = np.zeros(len(self.form.mass), int)
        subproblem[self.form.member_subgroup] = self.subproblem[self.form.member_cell]
        return subproblem[self.form.constraints[0]]

    @property
    def constraint_count(self) -> int:
        return len(self.constraint_subproblem)

    @property
    def constraint_names(self) -> list[str]:
        if isinstance(self.form, Custom):
            return [f"phi[{j}]" for j in range(self.constraint_count)]
        places, (first, second) = self.form.places, self.form.constraints
        among = map(condition, places.label[first], places.stratum[first])
        columns = zip(places.attribute[first], places.group[first], places.group[second], among)
        return [f"{name}: {a} - {b}" + (f" ({where})" if where else "") for name, a, b, where in columns]

    def phi_of(self, cells: range, constraints: range) -> Floats:
        """Cells by constraints, for whole subproblems."""
        if isinstance(self.form, Custom):
            return self.form.phi
        first, second = (
            subgroups[constraints.start : constraints.stop] for subgroups in self.form.constraints
        )
        low, high = min(first.min(), second.min()), max(first.max(), second.max()) + 1
        per_row = self.form.members(range(low, high), cells) * (self.mass / self.form.mass[low:high, None])
        return (self.hypothesis.ratio * per_row[first - low] - per_row[second - low]).T

    @property
    def phi(self) -> Floats:
        """Cells by constraints. Only the limit law needs it whole; with many strata it would not fit."""
        return self.phi_of(range(len(self.cells)), range(self.constraint_count))

    def prices(self, gamma: Floats) -> Floats:
        """phi gamma, per cell."""
        if isinstance(self.form, Custom):
            return self.form.phi @ gamma
        subgroups = self.form
        ahead, behind = (np.bincount(side, gamma, len(subgroups.mass)) for side in subgroups.constraints)
        per_subgroup = (self.hypothesis.ratio * ahead - behind) * self.mass / subgroups.mass
        return np.bincount(subgroups.member_cell, per_subgroup[subgroups.member_subgroup], len(self.cells))

    def by_curve(self, pieces: Pieces, values: Floats) -> Floats:
        """Sum a value per piece into cells by sides."""
        return self._by_side(self.cell_of_leaf[pieces.leaf], pieces.side, values)

    def by_side(self, leaves: Leaves, values: Floats) -> Floats:
        """Sum a value per leaf into cells by sides."""
        return self._by_side(self.cell_of_leaf, leaves.side, values)

    def _by_side(self, cell: Ints, side: Ints, values: Floats) -> Floats:
        return np.bincount(2 * cell + side + 2, values, 2 * len(self.cells) + 2)[2:].reshape(-1, 2)

    def violation(self, mass: Floats) -> Floats:
        """E[C phi], from the mass per cell and side."""
        if isinstance(self.form, Custom):
            return mass[:, 1] @ self.form.phi / self.mass
        # Through the rates, so that equal rates give exactly zero.
        subgroups = self.form.total(mass)
        return self.form.contrast(subgroups[:, 1] / subgroups.sum(axis=1), self.hypothesis.ratio)

    def magnitude(self, mass: Floats) -> Floats:
        """About E|phi| per constraint: the scale of its rounding errors."""
        if isinstance(self.form, Custom):
            return mass.sum(axis=1) @ np.abs(self.form.phi) / self.mass
        return np.full(self.constraint_count, 2.0)

    def excess(self, violation: Floats) -> Floats:
        """How far each constraint lies outside the null; rounding error counts as inside."""
        excess = violation - np.clip(violation, *self.hypothesis.bounds)
        return np.where(np.abs(excess) < 1e-14, 0, excess)
