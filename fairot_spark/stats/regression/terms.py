"""The columns of a regression on one batch, and the sums of their products."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.stats.matrices import Matrix, adder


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
        return self.sparse @ coefficients[:split] + (coefficients[split:].T @ self.dense).T

    def with_outcome(self, outcome: Floats) -> Terms:
        return replace(self, dense=np.vstack([self.dense[:-1], outcome]))

    def products(self, weight: Floats) -> Products:
        # With the roots of the weights in both factors, BLAS does half the work.
        root, thin = np.sqrt(weight), self.sparse
        thin = sparse.csr_matrix(
            (thin.data * root.repeat(np.diff(thin.indptr)), thin.indices, thin.indptr), thin.shape
        )
        dense = np.multiply(self.dense.T, root[:, None], order="C")
        mixed, by_level = thin.T @ dense, adder(self.level, self.levels, root)
        cross = np.block([[(thin.T.tocsr() @ thin).toarray(), mixed], [mixed.T, dense.T @ dense]])
        sums = np.hstack([(by_level.tocsr() @ thin).toarray(), by_level @ dense])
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
