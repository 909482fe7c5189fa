"""Which group each leaf counts for: crossed attributes, pooled small groups and the reference."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.values import POOLED
from fairot_spark.summary.vocabulary import Vocabulary


@dataclass(frozen=True)
class Grouping:
    attribute: str
    names: list[str]  # every group with rows, then the pool if there is one
    status: list[str]  # "tested", "pooled" or "left out"
    own: Ints  # per leaf; -1 is unknown
    code: Ints  # per leaf, after pooling; -1 is not tested
    rows: Floats  # per name
    reference: int
    reference_named: bool
    absent_reference: str | None  # named by the user, but with no rows here

    @property
    def complete(self) -> bool:
        return (
            self.absent_reference is None
            and "left out" not in self.status
            and self.status.count("tested") > 1
        )

    @cached_property
    def ranks(self) -> Ints:
        """Each group's place in a panel: the reference, then by size."""
        return np.lexsort((-self.rows, np.arange(len(self.names)) != self.reference)).argsort()


def distinct_rows(columns: list[Ints]) -> tuple[Ints, Ints]:
    """The distinct combinations of codes, in order, and the index of each row's combination."""
    table = np.array(columns, np.int64)
    combined, span = np.zeros(table.shape[1], np.int64), 1
    for column, width in zip(table, (table.max(axis=1, initial=0) + 2).tolist()):
        if span * width >= 2**62:
            combined, span = np.unique(combined, return_inverse=True)[1], len(combined)
        combined, span = combined * width + column, span * width
    order = combined.argsort()
    ordered, new = combined[order], np.ones(len(order), bool)
    new[1:] = ordered[1:] != ordered[:-1]
    combined[order] = new.cumsum() - 1
    return table[:, order[new]].T, combined


def group_leaves(part: Slice, attributes: tuple[str, ...], vocabulary: Vocabulary) -> Grouping:
    columns = [part.leaves.groups[attribute] for attribute in attributes]
    known = np.min(columns, axis=0) >= 0
    combinations, index = distinct_rows([column[known] for column in columns])
    own = np.full(len(known), -1)
    own[known] = index
    rows = np.bincount(index, vocabulary.rows_per_leaf(part)[known], len(combinations))
    levels = [vocabulary.groups[attribute].names for attribute in attributes]
    names = [" & ".join(level[code] for level, code in zip(levels, codes)) for codes in combinations.tolist()]

    chosen = {i: vocabulary.references[a] for i, a in enumerate(attributes) if a in vocabulary.references}
    eligible = np.ones(len(names), bool)
    for position, code in chosen.items():
        eligible &= combinations[:, position] == code
    absent = None if eligible.any() else " & ".join(levels[i][code] for i, code in chosen.items())
    reference = int(np.argmax(np.where(eligible, rows, -1) if eligible.any() else rows)) if names else -1

    small = (rows < vocabulary.min_group_size) & (np.arange(len(names)) != reference)
    pooled = vocabulary.pool_small_groups and small.any() and rows[small].sum() >= vocabulary.min_group_size
    status = [("pooled" if pooled else "left out") if is_small else "tested" for is_small in small]
    target = np.append(np.where(small, len(names) if pooled else -1, np.arange(len(names))), -1)
    if pooled:
        names, status, rows = [*names, POOLED], [*status, "tested"], np.append(rows, rows[small].sum())
    return Grouping(
        " & ".join(attributes), names, status, own, target[own], rows, reference, bool(chosen), absent
    )
