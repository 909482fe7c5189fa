"""A config: the keys that all analyses share, and those of each."""

from __future__ import annotations

from typing import ClassVar

from fairot_spark.analyses.amounts.keys import AmountKeys
from fairot_spark.analyses.causes.keys import CauseKeys
from fairot_spark.analyses.challengers.keys import ChallengerKeys
from fairot_spark.analyses.controls.keys import ControlKeys
from fairot_spark.analyses.levels.keys import LevelKeys
from fairot_spark.analyses.parity.keys import ParityKeys
from fairot_spark.analyses.plan.keys import PlanKeys
from fairot_spark.analyses.search.keys import SearchKeys
from fairot_spark.analyses.stages.keys import StageKeys
from fairot_spark.analyses.sweep.keys import SweepKeys
from fairot_spark.config.rules import CoreKeys

_SINGULARS = {
    name: f"{name}s" for name in ("challenger", "control", "amount", "stage", "feature_group", "exclusion")
}


# Each outcome's tests follow those of the keys after it, and an amount needs to know of all others.
class Config(
    SweepKeys,
    ParityKeys,
    PlanKeys,
    ChallengerKeys,
    CauseKeys,
    SearchKeys,
    ControlKeys,
    AmountKeys,
    LevelKeys,
    StageKeys,
):
    synonyms: ClassVar[dict[str, str]] = CoreKeys.synonyms | _SINGULARS
