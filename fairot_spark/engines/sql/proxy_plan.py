"""A proxy attribute's rows of the `plan` table. They have no group, and each has a phi of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fairot_spark.engines.base import Frame
from fairot_spark.engines.sql.plan import kept_features, plan_columns
from fairot_spark.engines.sql.proxy_bands import margin, near, priced_leaves, stacked
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.inference.proxy_outcomes import ProxyOutcome
from fairot_spark.models.base import Model
from fairot_spark.projection.proxy_panels import Moved, Panel
from fairot_spark.summary.probabilities import Proxy

_MOST_PHI = 60  # entries, in a row
_TERMS = {"ahead": pa.int32(), "behind": pa.int32(), "up": pa.float64(), "down": pa.float64()}
Planned = tuple[ProxyOutcome, Panel, Moved]


def proxy_moves(source: SqlSource, outcomes: Sequence[ProxyOutcome], model: Model | None) -> Frame | None:
    """For the tests of one attribute. None if no row moves."""
    planned = [
        (outcome, panel, panel.moved)
        for outcome in outcomes
        if outcome.result is not None and outcome.result.plan.statistic < np.inf
        for panel in outcome.planned
        if panel.moved is not None and panel.moved.mass.any()
    ]
    if not planned:
        return None
    proxy = planned[0][1].part.proxy
    reached = np.max([np.outer([1, -1], moved.prices) for *_, moved in planned], axis=0)
    reached += max(_overreach(moved) for *_, moved in planned)
    frame = near(source, source.rows.frame, proxy, [panel for _, panel, _ in planned], reached)
    frame = frame.lookup(_leaves(planned), "leaf = wanted").add(shifted="distance + shift", side="cell % 2")
    same = [f"{name} = odd_{name}" for name in ("step", "side", "shifted", *proxy.columns)]
    frame = frame.lookup(_exceptions(planned, proxy), " AND ".join(same), "left")
    frame = frame.add(share=f"coalesce(odd_share, IF({margin(proxy)} < 0, 1, 0))").where("share > 0")
    frame = frame.add(chances=frame.list_of(proxy.columns))
    widths = {outcome.result.problem.constraint_count for outcome, *_ in planned if outcome.result}
    frame = frame.add(
        in_group="CAST(NULL AS STRING)",
        with_label="CAST(IF(cell < 2, 0, IF(cell < 4, 1, NULL)) AS BIGINT)",
        side="CAST(side AS BIGINT)",
        phi=_phi(frame, widths),
    )
    return plan_columns(source, frame, kept_features(source, model))


def _overreach(moved: Moved) -> float:
    """The greatest margin of a row that flips nevertheless."""
    return float((moved.exceptions.distance - moved.exceptions.effect @ moved.prices).max(initial=0))


def _phi(frame: Frame, widths: set[int]) -> str:
    term = "get(chances, get(ahead, {0})) * get(up, {0}) - get(chances, get(behind, {0})) * get(down, {0})"
    cases = [
        f"WHEN {width} THEN {frame.list_of([term.format(j) for j in range(width)])}"
        for width in sorted(widths)
        if width <= _MOST_PHI
    ]
    return f"CASE size(up) WHEN -1 THEN up {' '.join(cases)} END"


def _terms(outcome: ProxyOutcome, panel: Panel) -> dict[str, list[float]]:
    """Each constraint's two groups and their factors, which are zero for another label's constraints."""
    assert outcome.result is not None
    rows = np.concatenate([own.contrast * (own is panel) for own in outcome.planned])
    rows = rows * outcome.result.problem.mass
    columns = rows.argmax(axis=1), rows.argmin(axis=1), rows.max(axis=1), -rows.min(axis=1)
    return {name: column.tolist() for name, column in zip(_TERMS, columns)}


def _leaves(planned: Sequence[Planned]) -> pa.Table:
    parts = [priced_leaves(panel, moved.prices) for _, panel, moved in planned]
    step = np.repeat(np.arange(len(parts)), [len(part["wanted"]) for part in parts])
    terms = [_terms(outcome, panel) for outcome, panel, _ in planned]
    shared = {name: pa.array([own[name] for own in terms], pa.list_(kind)) for name, kind in _TERMS.items()}
    shared["test"] = pa.array([outcome.hypothesis.title for outcome, *_ in planned])
    shared["in_segment"] = pa.array([outcome.slice.segment for outcome, *_ in planned], pa.string())
    return pa.table(stacked(parts) | {"step": step} | {name: own.take(step) for name, own in shared.items()})


def _exceptions(planned: Sequence[Planned], proxy: Proxy) -> pa.Table:
    """Equal rows with different labels are one, since they share equally."""
    # A row that matches nothing keeps the table from being empty, which Spark 3.5 cannot convert.
    parts = [np.full((1, len(proxy.groups) + 4), -1.0)]
    for step, (*_, moved) in enumerate(planned):
        rows, side = moved.exceptions, moved.exceptions.effect.sum(axis=1) < 0
        columns = [np.full(len(rows), step), side, rows.distance, np.abs(rows.effect), moved.shares]
        parts.append(np.unique(np.column_stack(columns), axis=0))
    names = ("step", "side", "shifted", *proxy.columns, "share")
    table = {f"odd_{name}": column for name, column in zip(names, np.concatenate(parts).T)}
    return pa.table(table | {name: table[name].astype(np.int64) for name in ("odd_step", "odd_side")})
