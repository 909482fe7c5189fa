"""Find the column, or the element of an array or vector, that a name means."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DoubleType

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.engines.spark.failures import refuse
from fairot_spark.engines.spark.read.table import Field, Table

_ELEMENT = re.compile(r"(.+)\[(\d+)\]")


def find_fields(
    table: Table, names: Sequence[str], role: str, sizes: Mapping[str, int] | None = None
) -> list[Field]:
    """Vectors are made dense once, in a column that is added to the table."""
    arrays: dict[str, Field] = {}
    fields = []
    for name in names:
        element = _ELEMENT.fullmatch(name)
        if element is None or (element[1] not in arrays and table.find(name)):
            fields.append(table.get(name, role))
            continue
        if element[1] not in arrays:
            arrays[element[1]] = _as_array(table, table.get(element[1], role), (sizes or {}).get(element[1]))
        array = arrays[element[1]]
        assert isinstance(array.type, ArrayType)
        fields.append(Field(name, F.get(array.column, int(element[2])), array.type.elementType))
    return fields


def _as_array(table: Table, field: Field, size: int | None) -> Field:
    column, kind = field.column, field.type
    if kind.simpleString() == "vector":
        from pyspark.ml.functions import vector_to_array

        column, kind = F.when(column.isNotNull(), vector_to_array(column)), ArrayType(DoubleType())
    elif not isinstance(kind, ArrayType):
        raise InputError(
            f"Column {quoted(field.name)} is of type {kind.simpleString()[:60]}, not an array or a vector."
        )
    alias = f"array{len(table.frame.columns)}"
    table.frame = table.frame.withColumn(alias, column)
    if size is not None:
        array = F.col(alias)
        wrong = refuse(
            f"Column {quoted(field.name)} has a row of length",
            F.size(array),
            f", but the model takes {size}.",
        )
        table.frame = table.frame.withColumn(
            alias, F.when(array.isNotNull() & (F.size(array) != size), wrong).otherwise(array)
        )
    return Field(field.name, F.col(alias), kind)
