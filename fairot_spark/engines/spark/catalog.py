"""Tables in a schema of the session's catalog, partitioned by `run_id`."""

from __future__ import annotations

import uuid

import pyarrow as pa
from pyspark.sql import functions

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.run_ids import check_run_id
from fairot_spark.engines.spark.arrow import to_spark
from fairot_spark.engines.spark.failures import explained
from fairot_spark.engines.spark.session import get_session, is_given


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

    def columns(self, name: str) -> list[str] | None:
        table = f"{self._schema}.{_identifier(name)}"
        with explained():
            return self._spark.table(table).columns if self._spark.catalog.tableExists(table) else None

    def stored(self, run_id: str) -> tuple[str, int] | None:
        with explained():
            rows = self._spark.table(f"{self._schema}.runs").where(functions.col("run_id") == run_id)
            return next(map(tuple, rows.selectExpr("name", "unix_micros(started_at)").collect()), None)

    def replace(self, name: str, run_id: str, rows: pa.Table) -> None:
        spark, table = self._spark, f"{self._schema}.{_identifier(name)}"
        with explained():
            frame = to_spark(spark, rows).coalesce(1)
            if (present := self.columns(name)) is None:
                frame.write.partitionBy("run_id").saveAsTable(table)
                return
            new = [field for field in frame.schema if field.name not in present]
            if new:
                columns = ", ".join(f"{_identifier(f.name)} {f.dataType.simpleString()}" for f in new)
                spark.sql(f"ALTER TABLE {table} ADD COLUMNS ({columns})")
            listed = ", ".join(
                _identifier(column) if column in frame.columns else "NULL"
                for column in spark.table(table).columns
                if column != "run_id"
            )
            frame.createTempView(view := f"fairot_{uuid.uuid4().hex}")
            try:
                partition = f"PARTITION (run_id = '{check_run_id(run_id)}')"
                spark.sql(f"INSERT OVERWRITE {table} {partition} SELECT {listed} FROM {view}")
            finally:
                spark.catalog.dropTempView(view)
