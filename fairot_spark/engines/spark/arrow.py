"""Small tables to and from Spark, with no Python workers, on Spark 3.5, 4 and Connect."""

from __future__ import annotations

import warnings
from typing import Any

import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame, SparkSession

from fairot_spark.engines.spark.session import borrowed_settings, setting

_THROUGH_PANDAS = pyspark.__version__.startswith("3.")
# Above this size the rows stay out of the query plan, where the optimizer would work through them one by one.
_SMALL_PLANS = {"spark.sql.execution.arrow.localRelationThreshold": "256KB"}
_ARROW = {
    "spark.sql.execution.arrow.pyspark.enabled": "true",
    "spark.sql.execution.arrow.pyspark.fallback.enabled": "false",
}


def to_spark(spark: SparkSession, table: pa.Table) -> DataFrame:
    with borrowed_settings(spark, _SMALL_PLANS | (_ARROW if _THROUGH_PANDAS else {})):
        if not _THROUGH_PANDAS:
            return spark.createDataFrame(table)
        from pyspark.sql.pandas.types import from_arrow_schema

        schema = from_arrow_schema(table.schema)
        if not _has_arrow(spark):
            return spark.createDataFrame(list(zip(*map(_plain_values, table.columns))), schema)
        return spark.createDataFrame(
            table.to_pandas(integer_object_nulls=True, maps_as_pydicts="lossy"), schema
        )


def _has_arrow(spark: SparkSession) -> bool:
    """A platform may have refused the setting, and without Arrow pandas' types do not survive."""
    return str(setting(spark, "spark.sql.execution.arrow.pyspark.enabled")).lower() == "true"


def _plain_values(column: pa.ChunkedArray) -> list[Any]:
    values = column.to_pylist()
    return [None if v is None else dict(v) for v in values] if pa.types.is_map(column.type) else values


def to_arrow(frame: DataFrame) -> pa.Table:
    if not _THROUGH_PANDAS:
        return frame.toArrow()
    from pyspark.sql.pandas.types import to_arrow_schema

    with borrowed_settings(frame.sparkSession, _ARROW), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on any failure, toPandas also warns with the whole stack
        schema = to_arrow_schema(frame.schema)
        if not _has_arrow(frame.sparkSession):
            return pa.Table.from_pylist([row.asDict(recursive=True) for row in frame.collect()], schema)
        return pa.Table.from_pandas(frame.toPandas(), schema, preserve_index=False)


def collect(frame: DataFrame, most: int) -> pa.Table | None:
    """The frame's rows, or None if there are more than `most`."""
    table = to_arrow(frame.limit(most + 1))
    return table if len(table) <= most else None
