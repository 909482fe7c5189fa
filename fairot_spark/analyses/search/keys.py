"""The keys of the search for a fairer model."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from fairot_spark.config.flags import Flag
from fairot_spark.config.rules import CoreKeys, Rules
from fairot_spark.config.strict import Many, Number, Text

_Share = Field(ge=0, lt=1)


class SearchKeys(CoreKeys):
    search: Annotated[
        bool, Flag("output", "", "look for fairer versions of the model, and write them as model files")
    ] = False
    protect: Annotated[
        list[Text],
        Many,
        Flag("output", "FEATURE", "the search leaves this feature as it is", repeatable=True),
    ] = Field(default_factory=list)
    max_auc_loss: Annotated[
        Number | None, _Share, Flag("output", "X", "the most AUC that the search may cost; default: 0.02")
    ] = None
    max_bad_rate_rise: Annotated[
        Number | None,
        _Share,
        Flag("output", "X", "the most that the search may add to the bad rate; 0.005 is half a point"),
    ] = None

    def rules(self) -> Rules:
        yield from super().rules()
        capped = (self.max_auc_loss, self.max_bad_rate_rise) != (None, None)
        yield (
            self.search or not (self.protect or capped),
            "--protect and the caps on a loss go with --search.",
        )
        if not self.search:
            return
        yield (
            self.model is not None,
            "--search holds a model's features, and a score or a decision has none. Give the --model, or "
            "compare scores of your own with --challenger.",
        )
        yield self.label or not capped, "A cap on the AUC or the bad rate needs a --label."
        yield (
            self.tests_plain_decisions,
            "--search narrows the raw gap in decisions, which this audit does not test. Test "
            "statistical_parity, without controls.",
        )
        yield (
            not (self.top and (self.segment or self.strata)),
            "--search gives a model one threshold, and --top has one for each segment or stratum. Use "
            "--threshold.",
        )
