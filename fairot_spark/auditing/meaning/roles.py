"""What the user has said of each column, whether in a config or in a call on arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fairot_spark.base.flag_words import to_type
from fairot_spark.config.rules import CoreKeys


@dataclass(frozen=True)
class GroupRole:
    reference: str | None = None
    bands: Sequence[float] | None = None
    merge: Mapping[str, Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Roles:
    attributes: dict[str, GroupRole]
    label: str | None = None
    positive: Sequence[str] = ()
    decision: str | None = None  # a recorded one
    favorable: Sequence[str] = ()
    blank_decision: str | None = None
    rule: str | None = None  # how decisions were computed, in words; None if they are recorded
    decides: bool = True  # otherwise every row counts as favorable
    scored: bool = False
    counts: bool = False  # each row is so many selected of so many
    lacking: str = "decision"  # what a row without a decision lacks
    segment: str | None = None
    strata: str | None = None
    cluster: str | None = None
    unknown_in: Callable[[str], Sequence[str] | None] = lambda _: None
    weights: str | None = None
    min_group_size: int = 0
    pool_small_groups: bool = True
    has_flags: bool = True  # advice may name them; `projection_test` has parameters instead

    def without_defaults(self, column: str) -> str:
        """How to ask that no value of a column be taken for missing."""
        return f"add --unknown {to_type(column)}= with no value" if self.has_flags else "pass unknown=[]"

    @staticmethod
    def of(config: CoreKeys, rule: str | None, keys: Sequence[str]) -> Roles:
        lacking = "decision or distance" if config.distance else "decision"
        if config.score is not None:
            lacking = "score or threshold" if config.threshold_column else "score"
            lacking += " or decision" if config.decision and not config.score_decides else ""
        return Roles(
            {name: GroupRole(g.reference, g.bands, g.merge or {}) for name, g in config.attributes.items()},
            label=config.label if "label" in keys else None,
            positive=config.positive_values,
            decision=config.decision.column if config.decision else None,
            favorable=config.decision.favorable_values if config.decision else (),
            blank_decision=config.blank_decision,
            rule=rule,
            decides=config.decides,
            scored=config.score_decides,
            counts=config.applicants is not None,
            lacking=lacking if config.model is None else "complete features",
            segment=config.segment,
            strata=config.strata,
            cluster=config.cluster,
            unknown_in=config.unknown_in,
            weights=config.weights,
            min_group_size=config.min_group_size,
            pool_small_groups=config.small_groups == "pool",
        )
