"""The names behind a summary's codes."""

from __future__ import annotations

from dataclasses import dataclass, field

from fairot_spark.base.dtypes import Floats
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.values import Categories


@dataclass(frozen=True)
class Vocabulary:
    """The names behind the leaves' codes, and the audit's choices about them."""

    groups: dict[str, Categories]
    references: dict[str, int] = field(default_factory=dict)
    strata: list[str] | None = None
    has_label: bool = False
    weights: str | None = None  # "frequency" or "sampling"
    min_group_size: int = 0
    pool_small_groups: bool = True
    clustered: bool = False

    def rows_per_leaf(self, part: Slice) -> Floats:
        return part.per_leaf(part.pieces.mass if self.weights == "frequency" else part.pieces.count)
