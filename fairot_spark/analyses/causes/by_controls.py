"""The rows of `causes` for a test with controls."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairot_spark.analyses.causes.columns import CONTROL, STRATA, TOGETHER
from fairot_spark.analyses.gaps.regression_claims import RegressionClaims
from fairot_spark.tables.rows import Record

_ROUNDING = 1e-9


def control_rows(claims: RegressionClaims, gaps: list[Record], alpha: float) -> Iterator[Record]:
    """`gaps` are its rows of that table. What the controls explain only jointly gets a row of its own."""
    if claims.answer.parts is None:
        return
    names, parts = claims.answer.parts
    raw, flexible = claims.answer.gaps.raw.value, claims.gaps.value
    for pair, gap in enumerate(gaps):
        if not gap["judged"]:
            continue
        # This turns the pair as `gaps` has it, and shares a gap in percent out as its logarithm is.
        explained, fitted = gap["raw_gap"] - gap["gap"], raw[pair] - flexible[pair]
        scale = explained / fitted if abs(fitted) > _ROUNDING * abs(raw[pair]) else 1.0
        its = parts.take(np.arange(len(names)) * len(gaps) + pair)
        its = replace(its, value=its.value * scale, error=its.error * abs(scale))
        interval, sure = its.interval(alpha), its.interval(alpha / len(names))
        shared = {
            key: gap[key] for key in ("attribute", "group", "reference", "condition", "n", "reference_n")
        }
        shared |= {"kind": CONTROL, "gap": gap["raw_gap"]}
        for index, name in enumerate(names):
            ends = {"closed_low": interval.low[index], "closed_high": interval.high[index]}
            proven = bool(sure.low[index] > 0 or sure.high[index] < 0)
            yield shared | ends | {"factor": name or STRATA, "closed": its.value[index], "proven": proven}
        if abs(rest := explained - its.value.sum()) > _ROUNDING * abs(gap["raw_gap"]):
            yield shared | {"factor": TOGETHER, "closed": rest, "proven": False}
