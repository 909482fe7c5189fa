"""Small tables to and from Spark, with no Python workers, on Spark 3.5, 4 and Connect."""

from __future__ import annotations

import warnings

import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame, SparkSession

from fairot_spark.engines.spark.session import borrowed_settings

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

        return spark.createDataFrame(table.to_pandas(), from_arrow_schema(table.schema))


def to_arrow(frame: DataFrame) -> pa.Table:
    if not _THROUGH_PANDAS:
        return frame.toArrow()
    from pyspark.sql.pandas.types import to_arrow_schema

    with borrowed_settings(frame.sparkSession, _ARROW), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on any failure, toPandas also warns with the whole stack
        return pa.Table.from_pandas(frame.toPandas(), to_arrow_schema(frame.schema), preserve_index=False)


def collect(frame: DataFrame, most: int) -> pa.Table | None:
    """The frame's rows, or None if there are more than `most`."""
    table = to_arrow(frame.limit(most + 1))
    return table if len(table) <= most else None
