"""The `plan` table: one more pass, which keeps the rows inside their cell's cut-off."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.engines.base import Frame, Type
from fairot_spark.engines.sql.model_columns import add_nearest_points
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.words import INFINITY, number
from fairot_spark.models.base import Model
from fairot_spark.models.batches import MOVED
from fairot_spark.tables.schemas import FORMAT_VERSION, Record


def _id_text(kind: Type | None) -> str:
    if kind is not None and kind.floating:  # Spark would print 12345678 as 1.2345678E7
        whole = "id % 1 = 0 AND abs(id) < 1e18"
        return f"IF({whole}, string(CAST(id AS BIGINT)) || '.0', IF(isnan(id), NULL, string(id)))"
    return "CAST(NULL AS STRING)" if kind is None else "string(id)"


def kept_features(source: SqlSource, model: Model | None) -> list[str]:
    has_points = model is not None and model.has_nearest_point
    return [name for name in source.types if name == "variant" or name[0] == "x"] if has_points else []


def plan_columns(source: SqlSource, moved: Frame, kept: Sequence[str]) -> Frame:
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


def _moves(source: SqlSource, cutoffs: pa.Table, kept: Sequence[str]) -> Frame:
    frame = source.rows.frame.where(f"distance <= {number(cutoffs['cutoff'].to_numpy().max())}")
    frame = frame.where("weight > 0") if source.rows.weighted else frame.add(weight=number(1))
    joined = source.with_leaves(frame).lookup(cutoffs, "leaf = wanted AND distance <= cutoff")
    moved = joined.add(
        with_label="nullif(with_label, -1)",
        shifted="distance + shift",
        share="IF(distance < cutoff, 1, tie_share)",
        weight="weight * per_row",
    )
    return plan_columns(source, moved, kept)


def plan_frame(
    source: SqlSource, cutoffs: pa.Table, model: Model | None, more: Sequence[Frame] = ()
) -> Frame:
    """`more` are the moves of proxy attributes."""
    moved = _moves(source, cutoffs, kept_features(source, model))
    for other in more:
        moved = moved.union(other)
    if model is not None and model.has_nearest_point:
        moved = add_nearest_points(moved, model)
    else:
        kinds = {f.name: "STRING" if f.type.item_type == pa.string() else "DOUBLE" for f in MOVED}
        moved = moved.add(**{name: moved.no_map(kind) for name, kind in kinds.items()})
    return moved.add(format_version=f"CAST({FORMAT_VERSION} AS BIGINT)")


def _records(frame: Frame) -> list[Record]:
    table = frame.collect(limits.PIECES * 100)
    assert table is not None  # a row per test, or per test and feature
    return table.to_pylist()


def plan_costs(plan: Frame) -> tuple[dict[tuple[str, str | None], float], int]:
    """Each test's cost, and the number of rows."""
    sums = _records(plan.aggregate("test", "segment", cost="sum(weight * share * distance)", n="count(*)"))
    return {(row["test"], row["segment"]): row["cost"] for row in sums}, sum(row["n"] for row in sums)


def feature_rows(plan: Frame) -> list[Record]:
    parts = plan.select("test", "segment", "weight", "share", entry="explode(map_entries(feature_costs))")
    parts = parts.add(feature=parts.child("entry", "key"), part=parts.child("entry", "value"))
    return _shares(_records(parts.aggregate("test", "segment", "feature", cost="sum(weight * share * part)")))


def changed_feature_rows(source: SqlSource, cutoffs: pa.Table, model: Model) -> list[Record]:
    """The same, where each row's whole cost is that of the feature `changed`."""
    moved = _moves(source, cutoffs, ["changed"]).where("distance > 0").add(feature="changed")
    records = _records(moved.aggregate("test", "segment", "feature", cost="sum(weight * share * distance)"))
    return _shares([record | {"feature": model.sources[record["feature"]]} for record in records])


def _shares(records: list[Record]) -> list[Record]:
    records.sort(key=lambda row: (row["test"], row["segment"] or "", -row["cost"], row["feature"]))
    totals: dict[tuple[str, str], float] = defaultdict(float)
    for record in records:
        totals[record["test"], record["segment"]] += record["cost"]
    return [
        record | {"share": record["cost"] / totals[record["test"], record["segment"]]} for record in records
    ]
