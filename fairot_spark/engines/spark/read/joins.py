"""Bring in attributes and labels from other tables, without losing or multiplying a row."""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import NumericType

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.config.schema import Join
from fairot_spark.config.secrets import hide_in_text
from fairot_spark.engines.spark.read.sources import read_input
from fairot_spark.engines.spark.read.table import Field, Table


def _comparable(mine: Field, other: Field) -> Column:
    """Keys of unlike types meet as text, since Spark's own casts depend on ANSI mode."""
    numeric = isinstance(mine.type, NumericType), isinstance(other.type, NumericType)
    if mine.type == other.type or all(numeric):
        return mine.column
    text = F.trim(mine.column.cast("string"))
    return F.regexp_replace(text, r"^0+(?=\d)|\.0+$", "") if any(numeric) else text


def join_table(spark: SparkSession, table: Table, spec: Join, wanted: Collection[str], number: int) -> Table:
    source = hide_in_text(spec.description)
    other = read_input(spark, spec, [*spec.on.values(), *wanted], spec.where, prefix=f"j{number}_")
    pairs = [
        (table.get(left, "join key"), other.get(right, f"key of {quoted(source)}"))
        for left, right in spec.on.items()
    ]
    keys = [_comparable(right, left) for left, right in pairs]
    known = other.frame.where(reduce(Column.__and__, [key.isNotNull() for key in keys]))
    named = [key.alias(f"key{index}") for index, key in enumerate(keys)]
    for *values, count in known.groupBy(*named).count().where("count > 1").limit(1).collect():
        raise InputError(
            f"{quoted(source)} has {count:,} rows with the key {listed(values)} in "
            f"{listed(spec.on.values())}, "
            "so the join would multiply rows. Keep one row per key, with the join's where or a query."
        )
    if spec.columns is None:
        key_names = {right.name for _, right in pairs}
        fields = [field for field in other.fields if field.name not in key_names]
    else:
        fields = [other.get(name, f"join with {quoted(source)}") for name in spec.columns]
    condition = [_comparable(left, right) == key for (left, right), key in zip(pairs, keys)]
    matched = f"j{number}_matched"
    frame = table.frame.join(known.withColumn(matched, F.lit(True)), condition, "left")
    return Table(
        frame,
        table.fields + fields,
        other.head | table.head,
        table.semicolons or other.semicolons,
        table.warnings + other.warnings,
        [*table.unmatched, (source, F.col(matched).isNull())],
    )
