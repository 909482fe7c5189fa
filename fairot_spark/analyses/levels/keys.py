"""The key that names an outcome with several values."""

from __future__ import annotations

from typing import Annotated, Any

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.flag_words import column_and_value, comma_separated
from fairot_spark.base.text import fold
from fairot_spark.config.flags import Flag
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.config.rules import CoreKeys, Rules
from fairot_spark.config.schema import Claim
from fairot_spark.config.strict import Many, Strict, Text


class LevelsEntry(Strict):
    column: Text
    order: Annotated[list[Text], Many] | None = None  # from worst to best

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        if isinstance(short, (list, tuple)):
            raise InputError(
                "levels takes one column. Write COL=WORST,...,BEST, or give its column and order."
            )
        column, order = column_and_value(str(short))
        return {"column": column, "order": comma_separated(order) if order else None}


class LevelKeys(CoreKeys):
    levels: Annotated[
        LevelsEntry | None,
        Flag(
            "decisions", "COL[=WORST,...,BEST]", "an outcome with several values, ordered if they are listed"
        ),
    ] = None

    @property
    def has_outcomes(self) -> bool:
        return self.levels is not None or super().has_outcomes

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*super().columns, *([self.levels.column] if self.levels else [])]))

    @property
    def categorical(self) -> dict[str, list[str]]:
        return super().categorical | ({self.levels.column: self.levels.order or []} if self.levels else {})

    def outcome_hypotheses(self, claim: Claim) -> list[Hypothesis]:
        others = super().outcome_hypotheses(claim)
        if self.levels is None:
            return others
        if claim.min_ratio and not (others or self.decides):
            raise InputError(
                "--min-ratio bounds a ratio of rates, and --levels compares several. Use --tolerance, or "
                "name the favorable levels with --decision."
            )
        sided = claim.sided if self.levels.order else "two"  # without an order, nobody is behind
        return [*others, claim.limiting("levels", outcome=self.levels.column, min_ratio=None, sided=sided)]

    def rules(self) -> Rules:
        yield from super().rules()
        if self.levels and (order := self.levels.order):
            yield (
                len(set(map(fold, order))) == len(order) > 1,
                f"List each level of {quoted(self.levels.column)} once, from worst to best, with commas "
                "between.",
            )
