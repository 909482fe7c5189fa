"""The key that asks for the plan."""

from __future__ import annotations

from typing import Annotated

from fairot_spark.config.flags import Flag
from fairot_spark.config.rules import CoreKeys, Rules


class PlanKeys(CoreKeys):
    plan: Annotated[
        bool, Flag("output", "", "also write each row whose decision the least change would turn")
    ] = False

    def rules(self) -> Rules:
        yield from super().rules()
        yield (
            not self.plan or any(hypothesis.of_decisions for hypothesis in self.listed_hypotheses()),
            "--plan lists the decisions to change for a criterion of decision rates, and none is tested.",
        )
