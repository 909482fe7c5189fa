"""Give the rows their decisions, by whichever rule the config names, and put that rule in words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fairot_spark.auditing.rows.axis import ScoreAxis
from fairot_spark.auditing.rows.decisions import at_own_threshold, at_threshold, comparison
from fairot_spark.auditing.rows.linear_sql import CUTOFF
from fairot_spark.auditing.rows.model_columns import apply_model, with_scores
from fairot_spark.auditing.rows.model_survey import survey_features
from fairot_spark.auditing.rows.top import top_thresholds
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.frames import Frame
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.words import INFINITY, number
from fairot_spark.models.base import Model

KEPT_SCORE = "kept_score"  # the column of rows that keep their score, turned so that higher is better


@dataclass(frozen=True)
class Decided:
    rows: Rows
    rule: str | None  # None if decisions are recorded
    axis: ScoreAxis | None = None  # if one threshold on one score serves all rows
    warnings: list[Notice] = field(default_factory=list)


def decide(rows: Rows, config: CoreKeys, model: Model | None) -> Task[Decided]:
    if model is not None:
        yield from survey_features(rows, model, config)
    if rows.keeps_score:
        rows = replace(rows, frame=_with_kept_score(rows.frame, config, model))
    if model is not None:
        if config.top is not None:
            return (yield from _top_by_model(rows, config, model))
        return Decided(replace(rows, frame=apply_model(rows.frame, model, rows)), model.rule)
    if not config.score_decides:
        return Decided(
            _not_by_a_score(rows, config), config.selected and f"{config.selected} of {config.applicants}"
        )
    if config.top is not None:
        return (yield from _top_scores(rows, config))
    operator = comparison(config.high_is_favorable, config.threshold_is_favorable)
    if config.threshold is None:
        return Decided(
            at_own_threshold(rows, operator), f"{config.score} {operator} {config.threshold_column}"
        )
    sign = 1 if config.high_is_favorable else -1
    axis = ScoreAxis(config.threshold, sign, config.threshold_is_favorable, rows.single_precision)
    rule = f"{config.score} {operator} {config.threshold:.15g}"
    return Decided(at_threshold(rows, axis.as_scored(config.threshold), operator), rule, axis)


def _not_by_a_score(rows: Rows, config: CoreKeys) -> Rows:
    """Where nothing is decided, all rows are on one side."""
    frame = rows.frame if config.decides else rows.frame.add(decision="true")
    if config.score is not None:
        frame = frame.add(distance=f"IF(score <= {INFINITY}, {number(1)}, NULL)").drop("score")
    return replace(rows, frame=frame)


def _with_kept_score(frame: Frame, config: CoreKeys, model: Model | None) -> Frame:
    if model is None:
        return frame.add(**{KEPT_SCORE: "score" if config.high_is_favorable else "-score"})
    scored = with_scores(frame, model, keep_values=True)
    return scored.add(**{KEPT_SCORE: "-score" if model.flipped else "score"}).drop("score")


def _top_scores(rows: Rows, config: CoreKeys) -> Task[Decided]:
    top = yield from top_thresholds(rows, config, config.high_is_favorable)
    operator, rule = comparison(top.high, inclusive=True), top.rule(str(config.score))
    if top.within:
        return Decided(
            at_own_threshold(replace(rows, frame=top.added(rows.frame, "threshold", top.halfway)), operator),
            rule,
            None,
            top.warnings,
        )
    last = float(next(iter(top.last_in), np.nan))
    if not np.isfinite(last):  # a cut among infinite scores, or no scores, which the census will refuse
        rows = replace(rows, frame=top.added(rows.frame, "threshold", top.last_in))
        return Decided(at_own_threshold(rows, operator), rule, None, top.warnings)
    shown = float(str(np.float32(last))) if rows.single_precision else last
    axis = ScoreAxis(shown, 1 if top.high else -1, inclusive=True, single_precision=rows.single_precision)
    return Decided(
        at_threshold(rows, last, operator), f"{rule} ({operator} {shown:.15g})", axis, top.warnings
    )


def _top_by_model(rows: Rows, config: CoreKeys, model: Model) -> Task[Decided]:
    """A row's distance is then its cost of crossing the margin at which its segment and stratum end."""
    top = yield from top_thresholds(
        replace(rows, frame=with_scores(rows.frame, model)), config, high=not model.flipped
    )
    cutoff = top.halfway if top.high else np.nextafter(top.halfway, np.inf)
    frame = apply_model(top.added(rows.frame, CUTOFF, cutoff), model, rows)
    return Decided(replace(rows, frame=frame), top.rule("the model's score"), None, top.warnings)
