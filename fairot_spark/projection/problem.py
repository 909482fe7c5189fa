"""A hypothesis on one slice, as phi per cell. Nothing after this step knows the criterion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.summary.pieces import Pieces


class Untestable(Exception):
    """The data cannot answer this test. The other tests go on."""


@dataclass(frozen=True)
class Place:
    """The rows that a cell or an arm stands for."""

    attribute: str
    group: str
    label: int | None
    stratum: str | None

    @property
    def condition(self) -> str:
        parts = [] if self.label is None else [f"{'positive' if self.label else 'negative'} label"]
        return ", ".join(parts if self.stratum is None else [*parts, self.stratum])


@dataclass(frozen=True)
class Block:
    """Cells and constraints that no other block touches, so it is solved alone."""

    cells: range
    constraints: range
    # Its first cell is the reference, and constraint j compares cell j + 1 with it.
    one_reference: bool


@dataclass(frozen=True)
class Arms:
    """The rates that a built-in criterion compares. In a joint test an arm spans several cells."""

    places: list[Place]
    members: Floats  # arms by cells, 0 or 1
    stars: list[Ints]  # the arms of one attribute in one block, the reference first

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """Each constraint's reference arm and group arm."""
        references = np.concatenate([np.full(len(star) - 1, star[0]) for star in self.stars])
        return references, np.concatenate([star[1:] for star in self.stars])

    def contrast(self, values: Floats, ratio: float) -> Floats:
        references, groups = self.pairs
        return ratio * values[references] - values[groups]


@dataclass(frozen=True)
class Custom:
    """U and phi's Jacobian per cell, for a user's own criterion."""

    u: Floats
    jacobian: Floats


@dataclass(frozen=True)
class Problem:
    hypothesis: Hypothesis
    cell_of_leaf: Ints  # -1 where phi is 0 or the leaf is not in the test
    cells: list[Place]
    phi: Floats  # cells by constraints
    constraints: list[str]
    blocks: list[Block]
    mass: float  # of all rows in the test, those with phi = 0 included
    n: float  # the paper's N
    sampling_weights: bool
    form: Arms | Custom
    notes: list[str]

    def by_curve(self, pieces: Pieces, values: Floats) -> Floats:
        """Sum a value per piece into cells by sides."""
        curve = 2 * self.cell_of_leaf[pieces.leaf] + pieces.side + 2
        return np.bincount(curve, values, 2 * len(self.cells) + 2)[2:].reshape(-1, 2)

    def violation(self, mass: Floats) -> Floats:
        """E[C phi], from the mass per cell and side."""
        if isinstance(self.form, Custom):
            return mass[:, 1] @ self.phi / self.mass
        # Through the rates, so that equal rates give exactly zero.
        arms = self.form.members @ mass
        return self.form.contrast(arms[:, 1] / arms.sum(axis=1), self.hypothesis.ratio)

    def excess(self, violation: Floats) -> Floats:
        """How far each constraint lies outside the null; rounding error counts as inside."""
        excess = violation - np.clip(violation, *self.hypothesis.bounds)
        return np.where(np.abs(excess) < 1e-14, 0, excess)
