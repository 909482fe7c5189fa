"""The key that names the steps of a funnel."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field, field_validator

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.text import fold
from fairot_spark.config.columns import Decision
from fairot_spark.config.flags import Flag
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.config.rules import CoreKeys, Rules
from fairot_spark.config.schema import Claim
from fairot_spark.config.strict import Many


class StageKeys(CoreKeys):
    stages: Annotated[
        list[Decision],
        Many,
        Flag(
            "decisions",
            "COL[=FAVORABLE]",
            "a step of a funnel, in order; it counts those who passed the one before",
            "stage",
            repeatable=True,
        ),
    ] = Field(default_factory=list)

    @field_validator("stages")
    @classmethod
    def _one_entry_each(cls, entries: list[Decision]) -> list[Any]:
        """As with a decision, to repeat a stage is to name more of its favorable values."""
        stages: list[Decision] = []
        for entry in entries:
            if stages and fold(stages[-1].column) == fold(entry.column):
                stages[-1] = Decision.model_validate([stages[-1], entry])
            elif fold(entry.column) in (fold(stage.column) for stage in stages):
                raise InputError(f"The stage {quoted(entry.column)} is listed in two places. Keep one.")
            else:
                stages.append(entry)
        return stages

    @property
    def has_outcomes(self) -> bool:
        return bool(self.stages) or super().has_outcomes

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*super().columns, *(stage.column for stage in self.stages)]))

    @property
    def yes_or_no(self) -> dict[str, list[str]]:
        return super().yes_or_no | {stage.column: stage.favorable_values for stage in self.stages}

    def outcome_hypotheses(self, claim: Claim) -> list[Hypothesis]:
        hypotheses = [claim.limiting("stage", outcome=stage.column) for stage in self.stages]
        if len(self.stages) > 1:  # gaps that are each within a limit can add up to one that is not
            hypotheses.append(claim.limiting("all_stages", outcome=self.stages[-1].column))
        return [*super().outcome_hypotheses(claim), *hypotheses]

    def rules(self) -> Rules:
        yield from super().rules()
        yield len(self.stages) <= limits.OUTCOMES, f"One run takes at most {limits.OUTCOMES} stages."
        yield self.decision or self.stages or not self.blank_decision, "--blank-decision needs a --decision."
