"""From scores to decisions and distances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fairot_spark.base.dtypes import Floats
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.words import INFINITY, among, number
from fairot_spark.summary.top import Thresholds

_CELL = ("segment", "stratum")


def comparison(high: bool, inclusive: bool) -> str:
    return (">" if high else "<") + "=" * inclusive


def at_threshold(rows: Rows, threshold: float, operator: str) -> Rows:
    fixed = number(threshold)
    frame = rows.frame.add(decision=f"score {operator} {fixed}", distance=f"abs(score - {fixed})")
    return replace(rows, frame=frame.drop("score"))


def at_own_threshold(rows: Rows, operator: str) -> Rows:
    """Each row has its `threshold`."""
    # Infinite scores may tie, but to an engine so do NaNs.
    distance = "IF(score = threshold AND NOT isnan(score), 0, abs(score - threshold))"
    frame = rows.frame.add(decision=f"score {operator} threshold", distance=distance)
    return replace(rows, frame=frame.drop("score", "threshold"))


def ranked(rows: Rows, high: bool) -> Rows:
    """For finding the best scores: the signed distance is the score, turned so that higher is better."""
    cells = replace(rows, attributes={}, keys=[*(key for key in _CELL if key in rows.keys), "decision"])
    return at_threshold(cells, 0.0, comparison(high, True))


def with_thresholds(rows: Rows, source: SqlSource, thresholds: Thresholds) -> Rows:
    """Adds the `threshold` of each row's segment and stratum."""
    keys = [key for key in _CELL if key in rows.keys]
    codes = np.column_stack([thresholds.scan.keys[key].code for key in keys])
    codes, first = np.unique(codes, axis=0, return_index=True)
    names = {f"of_{key}": source.raw_texts[key].take(own) for key, own in zip(keys, codes.T)}
    small = pa.table(names | {"threshold": thresholds.halfway[first]})
    on = " AND ".join(f"{source.text_of(key)} IS NOT DISTINCT FROM of_{key}" for key in keys)
    return replace(rows, frame=rows.frame.lookup(small, on, "left").drop(*names))


def scores_by_code(rows: Rows, codes: Floats) -> tuple[dict[float, int], float, float]:
    """The rows at each of these signed distances, and the range of the finite others."""
    placed = rows.frame.where(f"{rows.usable} AND distance < {INFINITY}").select(
        place="IF(decision, distance, -distance)"
    )
    coded = placed.add(code=f"IF({among('place', map(number, codes.tolist()))}, place, NULL)")
    found = coded.aggregate("code", n="count(*)", low="min(place)", high="max(place)").head(len(codes) + 2)
    low, high = next((low, high) for code, _, low, high in found if code is None)
    return {code: count for code, count, _, _ in found if code is not None}, low, high
