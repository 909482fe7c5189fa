"""Segments as a reader needs them: "region = north", and not "north"."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa

from fairot_spark.tables.rows import ArrowRows, Record


def with_column_name(rows: Sequence[Record], column: str | None) -> Sequence[Record]:
    if column is None:
        return rows

    def labeled(segment: str | None) -> str | None:
        return None if segment is None else f"{column} = {segment}"

    if not isinstance(rows, ArrowRows):
        return [row | {"segment": labeled(row["segment"])} if "segment" in row else row for row in rows]
    if (index := rows.table.schema.get_field_index("segment")) < 0:
        return rows
    segments = rows.table["segment"].combine_chunks().dictionary_encode()
    names = pa.array(map(labeled, segments.dictionary.to_pylist()), pa.string())
    return ArrowRows(rows.table.set_column(index, "segment", names.take(segments.indices)))
