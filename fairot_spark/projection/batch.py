"""One hypothesis on the slices of a bundle, as one problem whose blocks never meet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.projection.problem import Arms, Problem


def by_sorting(problem: Problem) -> bool:
    """Whether its arms are its cells, and its panels its blocks."""
    return isinstance(problem.form, Arms) and not problem.hypothesis.joint


class Batch:
    """`whole` has the first problem's `mass` and `n`, so its gamma is in other units than the others'."""

    def __init__(self, problems: Sequence[Problem], first_leaves: Ints, leaves: int) -> None:
        self.problems = problems
        self.leaves = [slice(at, at + len(own.cell_of_leaf)) for own, at in zip(problems, first_leaves)]
        cells = np.cumsum([0, *(len(own.block) for own in problems)])
        self.cells = [slice(*ends) for ends in pairwise(cells.tolist())]
        self.owner = np.repeat(np.arange(len(problems)), np.diff(cells))  # per cell
        self.whole = whole = problems[0]
        if len(whole.cell_of_leaf) < leaves:
            cell_of_leaf = np.full(leaves, -1)
            for own, place, first in zip(problems, self.leaves, cells):
                cell_of_leaf[place] = np.where(own.cell_of_leaf < 0, -1, own.cell_of_leaf + first)
            self.whole = replace(
                whole if len(problems) == 1 else _joined(problems), cell_of_leaf=cell_of_leaf
            )
        self.block_owner = np.zeros(self.whole.block[-1] + 1, int)
        self.block_owner[self.whole.block] = self.owner
        self.constraint_owner = self.block_owner[self.whole.constraint_block]

    def __len__(self) -> int:
        return len(self.problems)

    def per_problem(self, per_curve: Floats) -> Floats:
        return np.bincount(self.owner, per_curve.reshape(-1, 2).sum(axis=1))

    def per_cell(self, per_leaf: Floats) -> Floats:
        """For a value that all leaves of a slice share."""
        return per_leaf[[own.start for own in self.leaves]][self.owner]


def alike(problems: Sequence[Problem]) -> Iterator[list[int]]:
    """The problems' indexes, in sets that can share a batch. Those for HiGHS gain nothing by it."""
    kinds: dict[object, list[int]] = {}
    for index, problem in enumerate(problems):
        kind: object = index
        if isinstance(problem.form, Arms) and by_sorting(problem):
            kind = id(problem.hypothesis), problem.form.all_pairs[0]
        kinds.setdefault(kind, []).append(index)
    yield from kinds.values()


def _joined(problems: Sequence[Problem]) -> Problem:
    arms = Arms.joined([problem.form for problem in problems if isinstance(problem.form, Arms)])
    rows = np.concatenate([problem.cell_rows for problem in problems])
    return replace(problems[0], cells=arms.places, block=arms.panel, form=arms, cell_rows=rows)
