"""Open an input: a path in any format, a table, a query or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Collection
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from fairot_spark.base.errors import InputError
from fairot_spark.base.locations import for_spark
from fairot_spark.base.text import as_text, fold
from fairot_spark.config.schema import Input
from fairot_spark.config.secrets import expanded_options
from fairot_spark.engines.spark.arrow import to_spark
from fairot_spark.engines.spark.frame import SparkFrame
from fairot_spark.engines.spark.read.delimited import read_delimited
from fairot_spark.engines.spark.read.json_lines import read_json
from fairot_spark.engines.sql.table import Table
from fairot_spark.inputs import files as listing

SETTINGS = {
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",  # office=01 stays 01
    "spark.sql.legacy.parquet.nanosAsLong": "true",  # pandas writes nanosecond timestamps
    "spark.sql.legacy.javaCharsets": "true",  # Windows-1252
    "spark.sql.csv.parser.columnPruning.enabled": "false",  # ragged rows show only without it
}
_COLUMNAR = ("parquet", "orc", "delta", "iceberg")
_COMMANDS = ("insert", "update", "delete", "merge", "drop", "create", "alter", "truncate", "set", "replace")


def read_input(
    spark: SparkSession, spec: Input, wanted: Collection[str], where: str | None, prefix: str = "c"
) -> Table:
    kind, files = listing.locate(spec)
    options = expanded_options(spec)
    layout = None
    warnings: list[str] = []
    if (
        files
        and kind in ("csv", "json")
        and os.path.basename(str(spec.path)) != os.path.basename(files[0].path)
    ):
        fixed = str(spec.path)
        if not any(mark in fixed for mark in "*?[{"):
            options.setdefault("basePath", for_spark(fixed))  # keeps the partition columns
    if spec.table is not None:
        frame = spark.read.options(**options).table(spec.table)
    elif spec.query is not None:
        if spec.query.lstrip("( \t\r\n").split(None, 1)[0].lower() in _COMMANDS:
            raise InputError("The query must be a SELECT: an audit only reads.")
        frame = spark.sql(spec.query.rstrip("; \t\r\n"))
    elif kind == "csv" and files:
        frame, layout, warnings = read_delimited(spark, spec, options, files, wanted)
    elif kind == "json" and files:
        frame = read_json(spark, spec, options, files, wanted)
    elif kind == "excel":
        from fairot_spark.inputs.excel import read_excel

        cells, warnings = read_excel(files, spec.sheet, wanted)
        frame = _from_arrow(spark, cells)
    else:
        frame = (
            spark.read.format(str(kind)).options(**options).load(spec.path and listing.spark_path(spec.path))
        )
    table = Table.of(SparkFrame(frame.where(where) if where else frame), prefix)
    table.warnings = warnings
    table.columnar = spec.table is not None or kind in _COLUMNAR
    if layout is not None:
        table.semicolons = layout.delimiter == ";"
        table.head = {
            name: [row[i] for row in layout.rows if i < len(row)] for i, name in enumerate(layout.header)
        }
    return table


def read_frame(spark: SparkSession, data: Any, wanted: Collection[str], where: str | None) -> Table:
    if not hasattr(type(data), "sparkSession"):
        data = from_pandas(spark, data, None if where else wanted)
    table = Table.of(SparkFrame(data.where(where) if where else data))
    table.columnar = True  # presumed: a caller whose DataFrame is dear to compute will have cached it
    return table


def _from_arrow(spark: SparkSession, table: pa.Table) -> DataFrame:
    plain = table.rename_columns([f"c{index}" for index in range(table.num_columns)])
    return to_spark(spark, plain).toDF(*table.column_names)


def from_pandas(spark: SparkSession, data: Any, wanted: Collection[str] | None) -> DataFrame:
    """Convert the wanted columns, or all of them. Columns of mixed types become text."""
    if any(name is not None and name not in data.columns for name in data.index.names):
        data = data.reset_index()
    roots = {fold(part) for name in wanted or () for part in (name, name.split(".")[0], name.split("[")[0])}
    names = [str(name) for name in data.columns]
    known = {fold(name) for name in names}
    # With a column missing, all are kept, so that the error can offer the nearest.
    complete = wanted is not None and all(
        known & {fold(n), fold(n.split(".")[0]), fold(n.split("[")[0])} for n in wanted
    )
    kept = [index for index, name in enumerate(names) if not complete or fold(name) in roots]
    columns = []
    for index in kept:
        series = data.iloc[:, index]
        try:
            column = pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            column = pa.array(
                [None if gone else as_text(v) for v, gone in zip(series, series.isna())], pa.string()
            )
        if pa.types.is_dictionary(column.type):
            labels = pa.array([as_text(value) for value in series.cat.categories.tolist()], pa.string())
            column = labels.take(pa.array(series.cat.codes, mask=series.isna().to_numpy()))
        columns.append(column.cast(_spark_friendly(column.type)))
    return _from_arrow(spark, pa.table(columns, names=[names[index] for index in kept]))


def _spark_friendly(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_unsigned_integer(kind):
        return pa.int64() if kind != pa.uint64() else pa.string()
    if pa.types.is_float16(kind):
        return pa.float32()
    as_string = (
        pa.types.is_null,
        pa.types.is_large_string,
        pa.types.is_timestamp,
        pa.types.is_time,
        pa.types.is_duration,
    )
    return pa.string() if any(test(kind) for test in as_string) else kind
