"""Tables in a schema of the session's catalog, partitioned by `run_id`."""

from __future__ import annotations

import pyarrow as pa
from pyspark.sql import functions

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.run_ids import check_run_id
from fairot_spark.engines.spark.arrow import to_spark
from fairot_spark.engines.spark.failures import explained
from fairot_spark.engines.spark.session import get_session, is_given

_ROWS = "fairot_rows_to_export"


def _identifier(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


class CatalogMirror:
    def __init__(self, schema: str) -> None:
        if not is_given():
            raise InputError(
                "A catalog belongs to a Spark platform. Run this with spark-submit jobs/export.py, or call "
                "result.export in a notebook."
            )
        self._spark, self._schema = get_session(quiet=True), ".".join(map(_identifier, schema.split(".")))
        with explained():
            if not self._spark.catalog.databaseExists(self._schema):
                raise InputError(f"The catalog has no schema {quoted(schema)}. Create it, or name another.")

    def started_at(self, run_id: str) -> int | None:
        with explained():
            if not self._spark.catalog.tableExists(runs := f"{self._schema}.runs"):
                return None
            rows = self._spark.table(runs).where(functions.col("run_id") == run_id)
            return next((row[0] for row in rows.selectExpr("unix_micros(started_at)").collect()), None)

    def replace(self, name: str, run_id: str, rows: pa.Table) -> None:
        spark, table = self._spark, f"{self._schema}.{_identifier(name)}"
        with explained():
            frame = to_spark(spark, rows).coalesce(1)
            if not spark.catalog.tableExists(table):
                frame.write.partitionBy("run_id").saveAsTable(table)
                return
            present = spark.table(table).columns
            if not {"run_id", "format_version"} <= set(present):
                raise InputError(f"The table {table} is not fairot's. Export into a schema of its own.")
            new = [field for field in frame.schema if field.name not in present]
            if new:
                columns = ", ".join(f"{_identifier(f.name)} {f.dataType.simpleString()}" for f in new)
                spark.sql(f"ALTER TABLE {table} ADD COLUMNS ({columns})")
            listed = ", ".join(
                _identifier(column) if column in frame.columns else "NULL"
                for column in spark.table(table).columns
                if column != "run_id"
            )
            frame.createOrReplaceTempView(_ROWS)
            try:
                partition = f"PARTITION (run_id = '{check_run_id(run_id)}')"
                spark.sql(f"INSERT OVERWRITE {table} {partition} SELECT {listed} FROM {_ROWS}")
            finally:
                spark.catalog.dropTempView(_ROWS)
