"""The test assumes independent rows, so repeated ids deserve a warning."""

from __future__ import annotations

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import IntegralType

from fairot_spark.base.errors import quoted
from fairot_spark.engines.spark.read.table import Table


def _count_repeats(ids: DataFrame) -> int:
    if isinstance(ids.schema["id"].dataType, IntegralType):
        # One bit per id: dense ids shuffle a sixty-fourth of the rows.
        bits = F.expr("bit_or(shiftleft(1L, int(bigint(id) & 63)))")
        words = ids.groupBy(F.expr("shiftright(bigint(id), 6)")).agg(
            F.count("*").alias("rows"), bits.alias("bits")
        )
        repeats = words.select(F.expr("sum(rows - bit_count(bits))"))
    else:
        repeats = ids.select(F.count("id") - F.count_distinct("id"))
    return int(repeats.collect()[0][0] or 0)


def repeated_id_warnings(table: Table, name: str) -> list[str]:
    column = table.get(name, "id").column
    repeats = _count_repeats(table.frame.select(column.alias("id")).where("id IS NOT NULL"))
    if not repeats:
        return []
    return [
        f"{repeats:,} rows repeat an id in {quoted(name)}. The tests assume independent rows, so p-values "
        "may be too small. Keep one row per person."
    ]
