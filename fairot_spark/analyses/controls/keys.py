"""The key that names the controls."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Any, Literal

from pydantic import Field

from fairot_spark.base import limits
from fairot_spark.base.errors import quoted
from fairot_spark.base.text import fold
from fairot_spark.config.columns import column_and
from fairot_spark.config.flags import Flag
from fairot_spark.config.rules import CoreKeys, Rules
from fairot_spark.config.strict import Keyword, Many, Strict, Text


class ControlEntry(Strict):
    column: Text
    kind: Annotated[Literal["category", "linear", "curve"] | None, Keyword] = None

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        return column_and("kind", short)


class ControlKeys(CoreKeys):
    controls: Annotated[
        list[ControlEntry],
        Many,
        Flag(
            "groups",
            "COL[=category|linear]",
            "compare people who are alike in this; text is a category and a number a curve, unless said",
            "control",
            repeatable=True,
        ),
    ] = Field(default_factory=list)

    @property
    def controlled(self) -> bool:
        return bool(self.controls)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*super().columns, *(entry.column for entry in self.controls)]))

    @property
    def categorical(self) -> dict[str, list[str]]:
        return super().categorical | {
            each.column: [] for each in self.controls if each.kind in (None, "category")
        }

    def rules(self) -> Rules:
        yield from super().rules()
        if not self.controls:
            return
        yield len(self.controls) <= limits.CONTROLS, f"One run takes at most {limits.CONTROLS} controls."
        controlled = [hypothesis for hypothesis in self.listed_hypotheses() if hypothesis.controlled]
        yield controlled, "--control goes with decisions, amounts, levels and stages, and none is tested."
        yield (
            all(isinstance(hypothesis.criterion, str) for hypothesis in controlled),
            "--control does not go with your own criterion, whose phi already says who is compared.",
        )
        fixed = [name for hypothesis in controlled for name in (*hypothesis.attributes, hypothesis.outcome)]
        fixed += [self.decision.column] if self.decision else []
        fixed += [self.score] if self.score_decides and self.threshold is not None else []
        for name, count in Counter(fold(entry.column) for entry in self.controls).items():
            yield count == 1, f"The control {quoted(name)} is listed twice. Keep one."
            yield (
                name not in [fold(column) for column in fixed if column],
                f"People who are alike in {quoted(name)} cannot differ in what is tested, so any model would "
                "pass. Control for the factors behind it instead.",
            )
