"""The `plan` table: one more pass, which keeps the rows inside their cell's cut-off."""

from __future__ import annotations

from collections import defaultdict

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from fairot_spark.engines.spark.arrow import to_spark
from fairot_spark.engines.spark.model_columns import MOVE_FIELDS, add_nearest_points
from fairot_spark.engines.spark.scans import SparkSource
from fairot_spark.models.base import Model
from fairot_spark.tables.schemas import FORMAT_VERSION, Record

# These columns hardly repeat, and trying a dictionary on them is a third of the cost of writing.
WRITE_OPTIONS = {f"parquet.enable.dictionary#{name}": "false" for name in ("id", "distance", "t")}


def plan_frame(source: SparkSource, cutoffs: pa.Table, model: Model | None) -> DataFrame:
    frame = source.rows.frame
    frame = frame.where(F.col("distance") <= float(cutoffs["cutoff"].to_numpy().max()))
    frame = frame.where("weight > 0") if source.rows.weighted else frame.withColumn("weight", F.lit(1.0))
    joined = source.keys.hashed(frame).join(
        F.broadcast(to_spark(frame.sparkSession, cutoffs)), F.expr("leaf = wanted AND distance <= cutoff")
    )
    has_points = model is not None and model.has_nearest_point
    moved = joined.selectExpr(
        "test",
        "in_segment AS segment",
        f"string({'id' if 'id' in frame.columns else 'NULL'}) AS id",
        "in_group AS `group`",
        "nullif(with_label, -1L) AS label",
        "side AS decision",
        "distance + shift AS distance",
        "IF(distance < cutoff, 1D, tie_share) AS share",
        "weight * per_row AS weight",
        "phi",
        "IF(size(phi) = 1, coalesce(try_divide(abs(phi[0]), distance + shift), double('inf')), NULL) AS t",
        *([*(f"x{i}" for i in range(len(model.features))), "variant"] if model and has_points else []),
    )
    if model and has_points:
        moved = add_nearest_points(moved, model)
    else:
        moved = moved.withColumns({field.name: F.lit(None).cast(field.dataType) for field in MOVE_FIELDS})
    return moved.withColumn("format_version", F.lit(FORMAT_VERSION).cast("long"))


def plan_costs(plan: DataFrame) -> tuple[dict[tuple[str, str | None], float], int]:
    """Each test's cost, and the number of rows."""
    sums = (
        plan.groupBy("test", "segment").agg(F.expr("sum(weight * share * distance)"), F.count("*")).collect()
    )
    return {(test, segment): total for test, segment, total, _ in sums}, sum(row[3] for row in sums)


def feature_rows(plan: DataFrame) -> list[Record]:
    parts = plan.select(
        "test", "segment", "weight", "share", F.explode("feature_costs").alias("feature", "part")
    )
    sums = parts.groupBy("test", "segment", "feature").agg(F.expr("sum(weight * share * part) AS cost"))
    records = [row.asDict() for row in sums.orderBy("test", "segment", F.desc("cost"), "feature").collect()]
    totals: dict[tuple[str, str], float] = defaultdict(float)
    for record in records:
        totals[record["test"], record["segment"]] += record["cost"]
    return [
        record | {"share": record["cost"] / totals[record["test"], record["segment"]]} for record in records
    ]
