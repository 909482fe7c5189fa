"""Select what the audit needs from the input. Values stay raw: the driver reads their meaning later."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import AtomicType, FloatType, FractionalType, NullType

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.schema import Config, Group
from fairot_spark.engines.spark.columns import find_fields
from fairot_spark.engines.spark.failures import refuse
from fairot_spark.engines.spark.model_columns import apply_model, feature_columns
from fairot_spark.engines.spark.numbers import Numbers
from fairot_spark.engines.spark.read.table import Table
from fairot_spark.models.base import Model


@dataclass
class Rows:
    """`frame` has the key columns, `distance` (null or NaN if unknown), and perhaps `weight` and `id`."""

    frame: DataFrame
    attributes: dict[str, str]  # user's name to column
    keys: list[str]  # the other key columns
    fractional: set[str] = field(default_factory=set)  # keys where 1.0 means 1
    single_precision: bool = False  # of the score
    weighted: bool = False

    def as_scored(self, threshold: float) -> float:
        """A float32 score of 0.7 is below the double 0.7, which is not what anyone means."""
        return float(np.float32(threshold)) if self.single_precision else threshold


def wanted_columns(config: Config, model: Model | None) -> list[str]:
    names = [*config.attributes, config.label, config.score, config.distance, config.segment, config.strata]
    names += [
        config.frequency_weight,
        config.sampling_weight,
        config.id,
        config.decision.column if config.decision else None,
    ]
    names += [key for join in config.join for key in join.on]
    return [name for name in [*names, *(model.columns if model else [])] if name]


def narrow(table: Table, config: Config, model: Model | None) -> Rows:
    numbers = Numbers(table, config.decimal)
    rows = Rows(table.frame, {name: f"group{i}" for i, name in enumerate(config.attributes)}, [])
    columns: dict[str, Column] = {}

    def add_key(alias: str, name: str, role: str) -> None:
        found = table.get(name, role)
        if not isinstance(found.type, (AtomicType, NullType)):
            kind = found.type.simpleString()[:60]
            raise InputError(
                f"Column {quoted(name)} is of type {kind}, but the {role} needs one plain value per row."
            )
        columns[alias] = found.column
        rows.fractional |= {alias} if isinstance(found.type, FractionalType) else set()

    def number(name: str, role: str) -> Column:
        return numbers.read(find_fields(table, [name], role)[0], role)

    for name, group in config.attributes.items():
        if group.bands:
            columns[rows.attributes[name]] = _bands(number(name, "banded attribute"), group)
        else:
            add_key(rows.attributes[name], name, "group")
    computed = config.score is not None or model is not None
    roles = {"label": config.label, "segment": config.segment, "stratum": config.strata}
    roles["recorded" if computed else "decision"] = config.decision.column if config.decision else None
    for alias, named in roles.items():
        if named is not None:
            add_key(alias, named, "decision" if alias == "recorded" else alias)
    columns |= {f"unmatched{i}": flag for i, (_, flag) in enumerate(table.unmatched)}
    rows.keys = [alias for alias in columns if alias not in rows.attributes.values()] + [
        "decision"
    ] * computed

    if weight := config.frequency_weight or config.sampling_weight:
        columns["weight"], rows.weighted = _checked_weight(number(weight, "weight"), weight, config), True
    if config.id is not None:
        columns["id"] = table.get(config.id, "id").column
    if model is not None:
        columns |= feature_columns(table, numbers, model)
    elif config.score is not None:
        score = find_fields(table, [config.score], "score")[0]
        rows.single_precision = isinstance(score.type, FloatType)
        columns["score"] = numbers.read(score, "score")
        _check_percent_threshold(config, score.name in numbers.percentages)
    elif config.distance is not None:
        distance = number(config.distance, "distance")
        negative = refuse(
            f"Column {quoted(config.distance)} holds",
            distance,
            ", but a distance cannot be negative. For a signed margin use --score with --threshold 0.",
        )
        columns["distance"] = F.when(distance < 0, negative).otherwise(F.abs(distance))
    else:
        columns["distance"] = F.lit(1.0)

    # Spark never merges filters across a non-deterministic one. Merged, ours could parse, and refuse, the
    # values of rows that the input's own filters remove.
    frame = table.frame.where(F.spark_partition_id() >= 0).select(
        *(column.alias(alias) for alias, column in columns.items())
    )
    if model is not None:
        frame = apply_model(frame, model, keep_features=config.plan)
    elif config.threshold is not None:
        threshold, value = rows.as_scored(config.threshold), F.col("score")
        decision = value >= threshold if config.favorable == "high" else value < threshold
        frame = frame.withColumns({"decision": decision, "distance": F.abs(value - threshold)}).drop("score")
    rows.frame = frame
    return rows


def _bands(value: Column, group: Group) -> Column:
    edges = group.bands or []
    shown = [f"{edge:.12g}" for edge in edges]
    names = [f"under {shown[0]}", *(f"{a} to under {b}" for a, b in pairwise(shown))]
    band = F.when(value.isNull() | F.isnan(value), None)
    for edge, name in zip(edges, names):
        band = band.when(value < edge, name)
    return band.otherwise(f"{shown[-1]} and over")


def _checked_weight(weight: Column, name: str, config: Config) -> Column:
    holds = f"Weight column {quoted(name)} holds"
    checked = F.when(F.isnan(weight), None).when(
        (weight < 0) | (weight == float("inf")),
        refuse(holds, weight, ", but weights must be finite and not negative."),
    )
    if config.frequency_weight:
        advice = ", but a frequency weight counts whole rows. For survey weights use --sampling-weight."
        checked = checked.when(weight != F.rint(weight), refuse(holds, weight, advice))
    return checked.otherwise(weight)


def _check_percent_threshold(config: Config, percentages: bool) -> None:
    if percentages and config.threshold is not None and config.threshold > 1:
        raise InputError(
            f"Column {quoted(config.score)} holds percentages, which are read as fractions, so the threshold "
            f"{config.threshold:g} is out of range. Write --threshold {config.threshold:g}%."
        )
