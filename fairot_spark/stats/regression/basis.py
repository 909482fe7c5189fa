"""The functions of the controls that are taken out of the outcome and the groups.

Real policies have cut-offs and rate sheets, which straight lines cannot follow, and what they miss falls on
the group that sits nearer to a bend. So a number gets a piecewise-linear curve.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pyarrow as pa

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.stats.folds import Batch
from fairot_spark.stats.regression.least_squares import Linear
from fairot_spark.stats.regression.terms import Block, Entries, Terms

STRATUM = "stratum"


@dataclass(frozen=True)
class Category:
    column: str
    levels: int
    texts: pa.Array | None = None  # None if the column holds the codes themselves

    def codes(self, batch: Batch) -> Ints:
        """A missing text is a level like any other."""
        if self.texts is None:
            return batch[self.column]
        import pyarrow.compute as pc  # slow to import

        return pc.index_in(batch[self.column].cast(self.texts.type), self.texts).to_numpy()


@dataclass(frozen=True)
class Number:
    column: str
    knots: Floats  # rising, from its least value to its greatest
    bends: bool
    has_missing: bool

    def line(self, values: Floats) -> Floats:
        middle, span = self.knots[len(self.knots) // 2], np.ptp(self.knots) or 1
        return np.nan_to_num((values - middle) / span)

    def rank(self, values: Floats) -> Floats:
        """From 0 to 1, with the knots evenly spaced."""
        return np.interp(values, self.knots, np.linspace(0, 1, len(self.knots)))


def _hats(
    rank: Floats, knots: int, control: str | None = None, level: Ints | int = 0, levels: int = 1
) -> Entries:
    """A curve with so many knots, within each of some levels. It is zero where the rank is missing."""
    position = np.nan_to_num(rank) * (knots - 1)
    left = np.minimum(position.astype(np.int32), knots - 2)
    values = np.array([left + 1 - position, position - left]) * ~np.isnan(rank)
    return Entries(Block(knots * levels, control), np.array([left, left + 1]) + knots * level, values)


def _surface(first: Entries, second: Entries) -> Entries:
    """The products of two curves' terms."""
    width, rows = second.block.width, first.values.shape[1]
    columns, values = first.columns[:, None] * width + second.columns, first.values[:, None] * second.values
    return Entries(Block(first.block.width * width), columns.reshape(-1, rows), values.reshape(-1, rows))


@dataclass(frozen=True)
class Indices:
    """The outcome and the groups' shares as a first fit gives them. Curves in these follow interactions."""

    functions: Linear  # scaled to lie mostly between 0 and 1
    knots: int
    steepen: bool  # each curve's slope varies with them too


@dataclass(frozen=True)
class Basis:
    absorbed: Category  # the one with the most levels
    categories: tuple[Category, ...] = ()
    numbers: tuple[Number, ...] = ()
    products: bool = False  # of every two curves' ranks
    grid: int = 0  # every two curves have a surface, with so many knots each way
    crossed: tuple[tuple[Category, int], ...] = ()  # each level has curves of its own, with so many knots
    indices: Indices | None = None

    @cached_property
    def curves(self) -> list[Number]:
        return [number for number in self.numbers if number.bends and len(number.knots) > 1]

    @property
    def straight(self) -> Basis:
        numbers = tuple(replace(number, bends=False) for number in self.numbers)
        return Basis(self.absorbed, self.categories, numbers)

    def terms(self, batch: Batch) -> Terms:
        """The batch has an `outcome`."""
        ranks = [curve.rank(batch[curve.column]) for curve in self.curves]
        codes = {each.column: each.codes(batch) for each in (self.absorbed, *self.categories)}
        entries = [
            Entries(Block(each.levels, each.column, True), codes[each.column][None], np.ones((1, len(batch))))
            for each in self.categories
        ]
        for curve, rank in zip(self.curves, ranks):
            entries.append(_hats(rank, len(curve.knots), curve.column))
            entries += [
                _hats(rank, min(knots, len(curve.knots)), None, codes[category.column], category.levels)
                for category, knots in self.crossed
            ]
        if self.grid:
            sides = [_hats(rank, min(self.grid, len(curve.knots))) for curve, rank in zip(self.curves, ranks)]
            entries += [_surface(*pair) for pair in combinations(sides, 2)]
        blocks, dense = self._dense(batch, ranks)
        terms = Terms(codes[self.absorbed.column], self.absorbed.levels, entries, blocks, dense)
        if self.indices is None:
            return terms
        indices = self.indices.functions.of(terms).clip(0, 1).T
        entries = entries + [_hats(index, self.indices.knots) for index in indices]
        if not self.indices.steepen:
            return replace(terms, entries=entries)
        # A control counts for most where a chance is near one half, which a sum of curves cannot say.
        centered = [np.nan_to_num(rank - 0.5) for rank in ranks]
        slopes = [index**power * rank for index in indices - 0.5 for power in (1, 2) for rank in centered]
        return Terms(
            terms.level, terms.levels, entries, [Block(len(slopes)), *blocks], np.vstack([slopes, dense])
        )

    def _dense(self, batch: Batch, ranks: list[Floats]) -> tuple[list[Block], Floats]:
        blocks, columns = list[Block](), list[Floats]()
        for number in self.numbers:
            values = batch[number.column]
            columns += (
                [number.line(values), np.isnan(values)] if number.has_missing else [number.line(values)]
            )
            blocks.append(Block(1 + number.has_missing, number.column, straight=True))
        if self.products:
            centered = [np.nan_to_num(rank - 0.5) for rank in ranks]
            products = [first * second for first, second in combinations(centered, 2)]
            columns += products
            blocks.append(Block(len(products)))
        return [*blocks, Block(batch.groups + 1)], np.array([*columns, *batch.membership.T, batch["outcome"]])
