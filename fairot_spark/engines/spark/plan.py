"""The `plan` table: one more pass, which keeps the rows inside their cell's cut-off."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from fairot_spark.base.dtypes import Ints
from fairot_spark.engines.spark.arrow import to_spark
from fairot_spark.engines.spark.model_columns import MOVE_FIELDS, add_nearest_points
from fairot_spark.engines.spark.scans import SparkSource
from fairot_spark.inference.outcomes import Outcome, SliceFindings
from fairot_spark.models.base import Model
from fairot_spark.summary.settle import InputChanged
from fairot_spark.tables.schemas import FORMAT_VERSION, Record

_CUTOFFS = pa.schema({
    "wanted": pa.int64(),
    "test": pa.string(),
    "in_segment": pa.string(),
    "in_group": pa.string(),
    "with_label": pa.int64(),
    "side": pa.int64(),
    "cutoff": pa.float64(),
    "tie_share": pa.float64(),
    "shift": pa.float64(),
    "per_row": pa.float64(),
    "phi": pa.list_(pa.float64()),
})  # fmt: skip
# These columns hardly repeat, and trying a dictionary on them is a third of the cost of writing.
WRITE_OPTIONS = {f"parquet.enable.dictionary#{name}": "false" for name in ("id", "distance", "t")}


def _cutoffs(findings: list[SliceFindings], leaf_hashes: list[Ints]) -> pa.Table:
    records = []
    for found, hashes in zip(findings, leaf_hashes):
        part = found.slice
        sides = np.zeros(len(hashes), int)
        sides[part.pieces.leaf] = part.pieces.side
        for outcome in found.outcomes:
            if outcome.result is None:
                continue
            problem, projection = outcome.result.problem, outcome.result.projection
            for leaf in np.flatnonzero(projection.leaf_mass.any(axis=1)):
                cell, side, label = problem.cell_of_leaf[leaf], int(sides[leaf]), int(part.leaves.label[leaf])
                names = (outcome.hypothesis.title, part.segment, problem.cells[cell].group, label, side)
                cut = (
                    projection.cutoff[cell, side],
                    projection.share[cell, side],
                    (1 - 2 * side) * part.boundary,
                )
                values = (hashes[leaf], *names, *cut, problem.n / problem.mass, problem.phi[cell].tolist())
                records.append(dict(zip(_CUTOFFS.names, values)))
    # A row that matches nothing keeps the table from being empty, which Spark 3.5 cannot convert.
    records.append(dict(zip(_CUTOFFS.names, (0, "", "", "", 0, 0, -1.0, 0.0, 0.0, 0.0, [0.0]))))
    return pa.Table.from_pylist(records, _CUTOFFS)


def plan_frame(
    source: SparkSource, findings: list[SliceFindings], leaf_hashes: list[Ints], model: Model | None
) -> DataFrame:
    cutoffs, frame = _cutoffs(findings, leaf_hashes), source.rows.frame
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


def verify_plan(plan: DataFrame, outcomes: list[Outcome]) -> int:
    """Check that each test's rows cost its statistic, and count the rows."""
    sums = (
        plan.groupBy("test", "segment").agg(F.expr("sum(weight * share * distance)"), F.count("*")).collect()
    )
    cost = {(test, segment): total for test, segment, total, _ in sums}
    for outcome in outcomes:
        expected = outcome.result.projection.statistic if outcome.result else 0
        found = cost.get((outcome.hypothesis.title, outcome.slice.segment), 0)
        if expected < math.inf and not math.isclose(found, expected, rel_tol=1e-7):
            raise InputChanged
    return sum(row[3] for row in sums)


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
