"""The columns of a regression on one batch, and the sums of their products."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.stats.matrices import Matrix


class Block(NamedTuple):
    """Some neighboring columns."""

    width: int
    control: str | None = None  # the one that they are made from, if it is one alone
    straight: bool = False  # the textbook's regression has them too


class Entries(NamedTuple):
    """A block with a few entries in each row."""

    block: Block
    columns: Ints  # entries by rows, counted from the block's first
    values: Floats


@dataclass(frozen=True)
class Terms:
    """The sparse blocks come first. The dense ones end in the groups and the outcome.

    One category has no columns: each of its levels gets an intercept. So 100,000 strata cost little.
    """

    level: Ints
    levels: int
    entries: list[Entries]
    dense_blocks: list[Block]
    dense: Floats  # columns by rows

    @property
    def blocks(self) -> list[Block]:
        return [*(entry.block for entry in self.entries), *self.dense_blocks]

    @cached_property
    def sparse(self) -> Matrix:
        starts, rows = np.cumsum([0, *(entry.block.width for entry in self.entries)]), len(self.level)
        if not self.entries:
            return sparse.csr_matrix((rows, 0))
        columns = np.vstack([entry.columns + start for entry, start in zip(self.entries, starts)])
        values = np.vstack([entry.values for entry in self.entries])
        layout = values.T.ravel(), columns.T.ravel(), np.arange(rows + 1) * len(columns)
        return sparse.csr_matrix(layout, (rows, starts[-1]))

    def times(self, coefficients: Floats) -> Floats:
        """Rows by the coefficients' columns."""
        split = self.sparse.shape[1]
        return self.sparse @ coefficients[:split] + self.dense.T @ coefficients[split:]

    def with_outcome(self, outcome: Floats) -> Terms:
        return replace(self, dense=np.vstack([self.dense[:-1], outcome]))

    def products(self, weight: Floats) -> Products:
        rows = len(weight)
        by_level = sparse.csr_matrix((weight, self.level, np.arange(rows + 1)), (rows, self.levels)).T
        weighed, dense = self.sparse.multiply(weight[:, None]).T.tocsr(), np.ascontiguousarray(self.dense.T)
        mixed = weighed @ dense
        cross = np.block(
            [[(weighed @ self.sparse).toarray(), mixed], [mixed.T, (self.dense * weight) @ dense]]
        )
        sums = np.hstack([(by_level.tocsr() @ self.sparse).toarray(), by_level @ dense])
        return Products(self.blocks, np.bincount(self.level, weight, self.levels), sums, cross)


@dataclass(frozen=True)
class Products:
    blocks: list[Block]
    mass: Floats  # per level
    sums: Floats  # levels by columns
    cross: Floats  # columns by columns

    def __add__(self, other: Products) -> Products:
        return Products(self.blocks, self.mass + other.mass, self.sums + other.sums, self.cross + other.cross)

    def pooled(self) -> Products:
        """With one intercept for all levels."""
        return replace(self, mass=self.mass.sum(keepdims=True), sums=self.sums.sum(axis=0, keepdims=True))

    def columns_of(self, chosen: list[bool]) -> Ints:
        """`chosen` goes by block."""
        return np.flatnonzero(np.repeat(chosen, [block.width for block in self.blocks]))

    @cached_property
    def means(self) -> Floats:
        return self.sums / np.where(self.mass > 0, self.mass, 1)[:, None]

    @cached_property
    def centered(self) -> Floats:
        """The cross products, once each level's means are taken out."""
        return self.cross - self.sums.T @ self.means
