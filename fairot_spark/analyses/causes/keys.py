"""The keys about the causes of a gap."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from fairot_spark.base.flag_words import comma_separated
from fairot_spark.config.flags import Flag
from fairot_spark.config.rules import CoreKeys, Rules
from fairot_spark.config.strict import Text, as_list, as_pairs


def _feature_groups(given: Any) -> Mapping[str, list[Any]]:
    pairs = as_pairs(given, "--feature-group takes a name, '=' and features, as in place=zip,tract.")
    return {
        name: comma_separated(value) if isinstance(value, str) else as_list(value) for name, value in pairs
    }


class CauseKeys(CoreKeys):
    causes: Annotated[  # None: only where a test fails
        bool | None,
        Flag(
            "output",
            "true|false",
            "split gaps among a model's features; default: where a test fails",
            bare="true",
        ),
    ] = None
    feature_groups: Annotated[
        dict[Text, list[Text]],
        BeforeValidator(_feature_groups),
        Flag(
            "decisions",
            "NAME=A,B",
            "features that are moved, or held, as one",
            "feature-group",
            repeatable=True,
        ),
    ] = Field(default_factory=dict)

    def rules(self) -> Rules:
        yield from super().rules()
        yield self.model is not None or not self.feature_groups, "--feature-group needs a --model."
        yield (
            not self.causes or self.model is not None or self.controlled,
            "--causes needs a --model with features. For a score alone, name its factors with --control.",
        )
