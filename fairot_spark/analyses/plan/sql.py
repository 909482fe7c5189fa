"""The `plan` table: one more pass, which keeps the rows inside their cell's cut-off."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import pyarrow as pa

from fairot_spark.analyses.parity.outcomes import Outcome, Results
from fairot_spark.analyses.plan.estimated_groups import proxy_moves
from fairot_spark.analyses.plan.known_groups import known_moves
from fairot_spark.auditing.rows.model_columns import add_nearest_points, model_inputs
from fairot_spark.engines.frames import Frame, Type
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.words import INFINITY
from fairot_spark.models.base import Model
from fairot_spark.models.batches import MOVED
from fairot_spark.summary.proxy_slices import ProxySlice
from fairot_spark.tables.columns import FORMAT_VERSION

MoreMoves = Callable[[Sequence[str]], Frame]  # given the columns to keep


def _id_text(kind: Type | None) -> str:
    if kind is not None and kind.floating:  # Spark would print 12345678 as 1.2345678E7
        whole = "id % 1 = 0 AND abs(id) < 1e18"
        return f"IF({whole}, string(CAST(id AS BIGINT)) || '.0', IF(isnan(id), NULL, string(id)))"
    return "CAST(NULL AS STRING)" if kind is None else "string(id)"


def _plan_columns(source: SqlSource, moved: Frame, kept: Sequence[str]) -> Frame:
    """The same for known groups and estimated ones. `kept` are of the source's columns."""
    return moved.select(
        "test",
        segment="in_segment",
        id=_id_text(source.types.get("id")),
        group="in_group",
        label="with_label",
        decision="side",
        distance="shifted",
        share="share",
        weight="weight",
        phi="phi",
        t=f"IF(size(phi) = 1, IF(shifted = 0, {INFINITY}, abs(get(phi, 0)) / shifted), NULL)",
        **{name: name for name in kept},
    )


def moved_rows(
    source: SqlSource, outcomes: Sequence[Outcome], kept: Sequence[str], more: MoreMoves | None = None
) -> Frame:
    """The rows that each test's plan moves, with these of the source's columns."""
    by_proxy: dict[int | None, Results] = {None: []}
    for outcome in outcomes:
        if (
            outcome.result is not None
            and outcome.result.plan.leaf_mass.any()
            and outcome.result.plan.statistic < math.inf
        ):
            part = outcome.test.part
            by_proxy.setdefault(part.proxy.index if isinstance(part, ProxySlice) else None, []).append(
                (outcome, outcome.result)
            )
    moved = _plan_columns(source, known_moves(source, by_proxy.pop(None)), kept)
    for results in by_proxy.values():
        moved = moved.union(_plan_columns(source, proxy_moves(source, results), kept))
    return moved if more is None else moved.union(_plan_columns(source, more(kept), kept))


def plan_frame(
    source: SqlSource, outcomes: Sequence[Outcome], model: Model | None, more: MoreMoves | None = None
) -> Frame:
    if model is not None and model.has_nearest_point:
        moved = add_nearest_points(
            moved_rows(source, outcomes, model_inputs(source.rows.frame, model), more), model
        )
    else:
        moved = moved_rows(source, outcomes, [], more)
        kinds = {
            column.name: "STRING" if column.type.item_type == pa.string() else "DOUBLE" for column in MOVED
        }
        moved = moved.add(**{name: moved.no_map(kind) for name, kind in kinds.items()})
    return moved.add(format_version=f"CAST({FORMAT_VERSION} AS BIGINT)")
