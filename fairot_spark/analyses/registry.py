"""The analyses that a config asks for.

A new one is listed here, in `keys.py`, `tables.py` and `sections.py`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fairot_spark.analyses.amounts.analysis import Amounts
from fairot_spark.analyses.causes.analysis import Causes
from fairot_spark.analyses.challengers.analysis import Challengers
from fairot_spark.analyses.controls.analysis import Controls
from fairot_spark.analyses.features.analysis import Features
from fairot_spark.analyses.impact.analysis import Impact
from fairot_spark.analyses.keys import Config
from fairot_spark.analyses.levels.analysis import Levels
from fairot_spark.analyses.overall.analysis import Overall
from fairot_spark.analyses.parity.analysis import Parity
from fairot_spark.analyses.plan.analysis import Plan
from fairot_spark.analyses.scores.analysis import Scores
from fairot_spark.analyses.search.analysis import Search
from fairot_spark.analyses.stages.analysis import Stages
from fairot_spark.analyses.sweep.analysis import ThresholdSweep
from fairot_spark.auditing.analysis import Analysis
from fairot_spark.config.hypothesis import OF_LABELS
from fairot_spark.models.base import Model


def analyses_for(
    config: Config, model: Model | None, model_file: Mapping[str, Any] | None, run_id: str
) -> list[Analysis]:
    """Each comes after those that it builds on."""
    parity, controls = Parity(config), Controls(config, config.grant_only)
    plan = Plan(parity, controls) if config.plan else None
    analyses = [parity, Impact(parity), ThresholdSweep(config, model, parity), controls]
    if config.segment is not None:
        analyses.append(Overall(parity))
    if any(hypothesis.criterion in OF_LABELS for hypothesis in config.hypotheses):
        analyses.append(Scores(config))
    if config.stages:
        analyses.append(Stages(config.stages, controls))
    if config.levels:
        analyses.append(Levels(config.levels, controls))
    if config.amounts:
        analyses.append(Amounts(config, controls))
    if plan is not None:
        analyses.append(plan)
    if model is not None:
        analyses.append(Features(model, parity, plan))
        analyses += [Causes(config, model, parity)] if config.causes is not False else []
    if config.search and model is not None and model_file is not None:
        analyses.append(Search(config, model, model_file, parity, f"models/run_id={run_id}"))
    if config.challengers:
        analyses.append(Challengers(config, model, parity))
    return analyses
