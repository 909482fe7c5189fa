"""Give the rows their decisions, by whichever rule the config names, and put that rule in words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fairot_spark.api.drivers import with_model
from fairot_spark.api.thresholds import ScoreAxis
from fairot_spark.base.errors import quoted
from fairot_spark.config.schema import Config
from fairot_spark.engines.base import Engine
from fairot_spark.engines.sql.decisions import (
    at_own_threshold,
    at_threshold,
    comparison,
    ranked,
    with_thresholds,
)
from fairot_spark.engines.sql.probabilities import with_probabilities
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import Scans
from fairot_spark.engines.sql.words import number
from fairot_spark.models.base import Model
from fairot_spark.summary.first_scan import ON_THE_BOUNDARY
from fairot_spark.summary.meaning import DecodedScan, check_distinct
from fairot_spark.summary.roles import Roles
from fairot_spark.summary.top import top_thresholds

_MANY_TIES, _FEWEST_TIES = 0.05, 5


@dataclass(frozen=True)
class Decided:
    rows: Rows
    rule: str | None  # None if decisions are recorded
    axis: ScoreAxis | None = None  # if one threshold serves all rows
    warnings: list[str] = field(default_factory=list)


def decide(engine: Engine, rows: Rows, config: Config, model: Model | None, scans: Scans) -> Decided:
    decided = _by_rule(engine, rows, config, model, scans)
    return replace(decided, rows=with_probabilities(decided.rows, config))


def _by_rule(engine: Engine, rows: Rows, config: Config, model: Model | None, scans: Scans) -> Decided:
    if model is not None:
        return Decided(with_model(rows, model, config, scans), model.rule)
    if config.score is None:
        return Decided(rows, config.selected and f"{config.selected} of {config.applicants}")
    if config.top is not None:
        return _top(engine, rows, config, scans)
    operator = comparison(config.high_is_favorable, config.threshold_is_favorable)
    if config.threshold is None:
        return Decided(
            at_own_threshold(rows, operator), f"{config.score} {operator} {config.threshold_column}"
        )
    sign = 1 if config.high_is_favorable else -1
    axis = ScoreAxis(config.threshold, sign, config.threshold_is_favorable, rows.single_precision)
    rule = f"{config.score} {operator} {config.threshold:.15g}"
    return Decided(at_threshold(rows, axis.as_scored(config.threshold), operator), rule, axis)


def _top(engine: Engine, rows: Rows, config: Config, scans: Scans) -> Decided:
    sign, roles = 1 if config.high_is_favorable else -1, Roles.of(config, None)
    source = engine.source(ranked(rows, config.high_is_favorable), [()], scans)
    check_distinct(*source.peek(), replace(roles, decision=None))
    found = top_thresholds(source, roles, config.top_rows or config.top_share or 0, sign)
    operator, within = (
        comparison(config.high_is_favorable, True),
        [*filter(None, (config.segment, config.strata))],
    )
    rule = f"the {'highest' if sign == 1 else 'lowest'} {config.top} by {config.score}"
    ties = f"Ties at the last place select {round(found.ties):,} more than --top {config.top} asks for."
    warnings = [ties] if found.ties else []
    if within and not np.isnan(found.last_in).all():
        own = at_own_threshold(with_thresholds(rows, source, found), operator)
        return Decided(own, f"{rule} in each {' and '.join(within)}", None, warnings)
    last = float(next(iter(found.last_in), np.nan))
    if not np.isfinite(last):  # a cut among infinite scores, or no scores, which the census will refuse
        own = at_own_threshold(replace(rows, frame=rows.frame.add(threshold=number(last))), operator)
        return Decided(own, rule, None, warnings)
    shown = float(str(np.float32(last))) if rows.single_precision else last
    axis = ScoreAxis(shown, sign, True, rows.single_precision)
    return Decided(at_threshold(rows, last, operator), f"{rule} ({operator} {shown:.15g})", axis, warnings)


def threshold_warnings(scan: DecodedScan, config: Config) -> list[str]:
    """`high` and `low` do not say on which side the threshold itself lies."""
    if config.score is None or config.top is not None or config.favorable not in ("high", "low"):
        return []
    raw = scan.raw
    rows = raw.sums["mass" if config.weights == "frequency" else "count"] * (raw.family[raw.leaf] == 0)
    tied, total = rows[raw.bin == ON_THE_BOUNDARY].sum(), rows[scan.usable].sum()
    if tied < max(_MANY_TIES * total, _FEWEST_TIES):
        return []
    side, other = ("favorable", "above") if config.favorable == "high" else ("unfavorable", "at-most")
    return [
        f"{round(tied):,} rows ({tied / total:.0%}) have {quoted(config.score)} exactly on the threshold, "
        f"and count as {side}. If they should not, use --favorable {other}."
    ]
