"""Which group each leaf counts for: crossed attributes, pooled small groups and the reference."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairot_spark.base.arrays import distinct_rows
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.stats.leaves import Leaves

POOLED = "(small groups)"


@dataclass(frozen=True)
class Grouping:
    attribute: str
    names: list[str]  # every group with rows, then the pool if there is one
    status: list[str]  # "tested", "pooled" or "left out"
    unpooled: Ints  # per leaf; -1 is unknown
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

    def with_status(self, wanted: str) -> list[str]:
        return [name for name, status in zip(self.names, self.status) if status == wanted]

    @cached_property
    def ranks(self) -> Ints:
        """Each group's place in a block: the reference, then by size."""
        return np.lexsort((-self.rows, np.arange(len(self.names)) != self.reference)).argsort()


def grouping_of(leaves: Leaves, attributes: tuple[str, ...]) -> Grouping:
    """Tests and tables ask for the same ones, so the leaves keep them."""
    if attributes not in leaves.groupings:
        leaves.groupings[attributes] = _grouped(leaves, attributes)
    return leaves.groupings[attributes]


def _grouped(leaves: Leaves, attributes: tuple[str, ...]) -> Grouping:
    vocabulary, columns = leaves.vocabulary, [leaves.groups[attribute] for attribute in attributes]
    known = np.min(columns, axis=0) >= 0
    combinations, index = distinct_rows([column[known] for column in columns])
    unpooled = np.full(len(known), -1)
    unpooled[known] = index
    rows = np.bincount(index, leaves.rows[known], len(combinations))
    levels = [vocabulary.groups[attribute] for attribute in attributes]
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
        " & ".join(attributes),
        names,
        status,
        unpooled,
        target[unpooled],
        rows,
        reference,
        bool(chosen),
        absent,
    )
