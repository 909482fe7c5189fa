"""A hypothesis on one slice, as phi per cell. Nothing after this step knows the criterion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.summary.pieces import Pieces


class Untestable(Exception):
    """The data cannot answer this test. The other tests go on."""


def condition(label: int | None, stratum: str | None) -> str:
    parts = [] if label is None else [f"{'positive' if label else 'negative'} label"]
    return ", ".join(parts if stratum is None else [*parts, stratum])


@dataclass(frozen=True)
class Places:
    """The rows that each cell or arm stands for. A label or stratum is None where it plays no part."""

    attribute: NDArray[Any]
    group: NDArray[Any]
    label: NDArray[Any]
    stratum: NDArray[Any]

    def __len__(self) -> int:
        return len(self.group)

    def take(self, index: Ints | slice) -> Places:
        return Places(self.attribute[index], self.group[index], self.label[index], self.stratum[index])

    @staticmethod
    def joined(parts: Sequence[Places]) -> Places:
        return Places(*(np.concatenate([getattr(own, f.name) for own in parts]) for f in fields(Places)))


@dataclass(frozen=True)
class Arms:
    """The rates that a built-in criterion compares, in order of panel.

    A panel is the arms of one attribute, label and stratum: the reference first, then the largest groups.
    In a joint test an arm spans several cells; otherwise it is one.
    """

    places: Places
    attribute: Ints
    panel: Ints
    measure: Ints  # numbers the attribute and label: one panel in each stratum
    overall: Ints  # numbers the attribute, label and group: one arm in each stratum
    all_pairs: Mask  # the limit holds between every two arms of its panel
    member_arm: Ints  # with member_cell, one entry for each cell of each arm
    member_cell: Ints
    mass: Floats

    @staticmethod
    def joined(parts: Sequence[Arms]) -> Arms:
        """Several tests' arms, end to end. No two tests share a panel, measure, group or cell."""

        def column(name: str) -> NDArray[Any]:
            return np.concatenate([getattr(own, name) for own in parts])

        def renumbered(name: str) -> Ints:
            codes, sizes = column(name), np.array([len(getattr(own, name)) for own in parts])
            counts = np.maximum.reduceat(codes, np.cumsum(sizes) - sizes) + 1
            return codes + np.repeat(np.cumsum(counts) - counts, sizes)

        numbered = ("attribute", "panel", "measure", "overall", "member_arm", "member_cell")
        return Arms(
            places=Places.joined([own.places for own in parts]),
            all_pairs=column("all_pairs"),
            mass=column("mass"),
            **{name: renumbered(name) for name in numbered},
        )

    @cached_property
    def leader(self) -> Ints:
        """Per arm, the first arm of its panel."""
        return np.searchsorted(self.panel, self.panel)

    def pairs_within(self, every: Mask) -> tuple[Ints, Ints]:
        """Each arm with its panel's first, or, where `every` holds, with each arm before it."""
        before = np.arange(len(self.panel)) - self.leader
        count = np.where(every, before, np.minimum(before, 1))
        second = np.repeat(np.arange(len(count)), count)
        return self.leader[second] + np.arange(len(second)) - (np.cumsum(count) - count)[second], second

    @cached_property
    def constraints(self) -> tuple[Ints, Ints]:
        """Each bounds ratio x the first arm's rate - the second's. In order of panel."""
        if not self.all_pairs.any():
            (second,) = (self.leader != np.arange(len(self.panel))).nonzero()
            return self.leader[second], second
        first, second = self.pairs_within(self.all_pairs)
        kept = np.column_stack([np.ones(len(first), bool), self.all_pairs[first]])
        return np.column_stack([first, second])[kept], np.column_stack([second, first])[kept]

    def total(self, per_cell: Floats) -> Floats:
        if len(self.member_arm) == len(self.mass) and not self.attribute.any():
            return per_cell  # each arm is a cell
        if per_cell.ndim > 1:
            return np.column_stack([self.total(column) for column in per_cell.T])
        return np.bincount(self.member_arm, per_cell[self.member_cell], len(self.mass))

    def contrast(self, values: Floats, ratio: float) -> Floats:
        first, second = self.constraints
        return ratio * values[first] - values[second]

    def members(self, arms: range, cells: range) -> Floats:
        """Arms by cells, 0 or 1."""
        inside = (self.member_cell >= cells.start) & (self.member_cell < cells.stop)
        matrix = np.zeros((len(arms), len(cells)))
        matrix[self.member_arm[inside] - arms.start, self.member_cell[inside] - cells.start] = 1
        return matrix


@dataclass(frozen=True)
class Custom:
    """U, phi and phi's Jacobian per cell, for a user's own criterion."""

    u: Floats
    phi: Floats
    jacobian: Floats


@dataclass(frozen=True)
class Omissions:
    """What a test could not compare."""

    notes: list[str]
    left_out: list[str]  # the groups and strata whose comparisons were dropped
    incomplete: bool = False  # a whole label or attribute was, so the test can fail but not pass


@dataclass(frozen=True)
class Problem:
    hypothesis: Hypothesis
    cell_of_leaf: Ints  # -1 where phi is 0 or the leaf is not in the test
    cells: Places
    block: Ints  # per cell, rising. No constraint touches two blocks, so each is solved alone.
    mass: float  # of all rows in the test, those with phi = 0 included
    n: float  # the paper's N
    sampling_weights: bool
    stratified: bool
    form: Arms | Custom
    omissions: Omissions
    cell_rows: Floats

    @cached_property
    def constraint_block(self) -> Ints:
        if isinstance(self.form, Custom):
            return np.zeros(self.form.phi.shape[1], int)
        block = np.zeros(len(self.form.mass), int)
        block[self.form.member_arm] = self.block[self.form.member_cell]
        return block[self.form.constraints[0]]

    @property
    def constraint_count(self) -> int:
        return len(self.constraint_block)

    @property
    def constraint_names(self) -> list[str]:
        if isinstance(self.form, Custom):
            return [f"phi[{j}]" for j in range(self.constraint_count)]
        places, (first, second) = self.form.places, self.form.constraints
        among = map(condition, places.label[first], places.stratum[first])
        columns = zip(places.attribute[first], places.group[first], places.group[second], among)
        return [f"{name}: {a} - {b}" + (f" ({where})" if where else "") for name, a, b, where in columns]

    def phi_of(self, cells: range, constraints: range) -> Floats:
        """Cells by constraints, for whole blocks."""
        if isinstance(self.form, Custom):
            return self.form.phi
        first, second = (arms[constraints.start : constraints.stop] for arms in self.form.constraints)
        low, high = min(first.min(), second.min()), max(first.max(), second.max()) + 1
        per_row = self.form.members(range(low, high), cells) * (self.mass / self.form.mass[low:high, None])
        return (self.hypothesis.ratio * per_row[first - low] - per_row[second - low]).T

    @cached_property
    def phi(self) -> Floats:
        """Cells by constraints. Only the limit law needs it whole; with many strata it would not fit."""
        return self.phi_of(range(len(self.cells)), range(self.constraint_count))

    def prices(self, gamma: Floats) -> Floats:
        """phi gamma, per cell."""
        if isinstance(self.form, Custom):
            return self.form.phi @ gamma
        arms = self.form
        ahead, behind = (np.bincount(side, gamma, len(arms.mass)) for side in arms.constraints)
        per_arm = (self.hypothesis.ratio * ahead - behind) * self.mass / arms.mass
        return np.bincount(arms.member_cell, per_arm[arms.member_arm], len(self.cells))

    def by_curve(self, pieces: Pieces, values: Floats) -> Floats:
        """Sum a value per piece into cells by sides."""
        curve = 2 * self.cell_of_leaf[pieces.leaf] + pieces.side + 2
        return np.bincount(curve, values, 2 * len(self.cells) + 2)[2:].reshape(-1, 2)

    def by_cell(self, per_leaf: Floats) -> Floats:
        return np.bincount(self.cell_of_leaf + 1, per_leaf, len(self.cells) + 1)[1:]

    def violation(self, mass: Floats) -> Floats:
        """E[C phi], from the mass per cell and side."""
        if isinstance(self.form, Custom):
            return mass[:, 1] @ self.form.phi / self.mass
        # Through the rates, so that equal rates give exactly zero.
        arms = self.form.total(mass)
        return self.form.contrast(arms[:, 1] / arms.sum(axis=1), self.hypothesis.ratio)

    def magnitude(self, mass: Floats) -> Floats:
        """About E|phi| per constraint: the scale of its rounding errors."""
        if isinstance(self.form, Custom):
            return mass.sum(axis=1) @ np.abs(self.form.phi) / self.mass
        return np.full(self.constraint_count, 2.0)

    def excess(self, violation: Floats) -> Floats:
        """How far each constraint lies outside the null; rounding error counts as inside."""
        excess = violation - np.clip(violation, *self.hypothesis.bounds)
        return np.where(np.abs(excess) < 1e-14, 0, excess)
