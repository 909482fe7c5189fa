"""Arrow chunks as DuckDB frames: in memory while they are small, and then in scratch files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import pyarrow as pa

from fairot_spark.base.errors import FairotError
from fairot_spark.engines.local.session import LocalSession
from fairot_spark.engines.sql.parts import Part
from fairot_spark.inputs.arrow_types import plain

MEMORY_BYTES = 64 << 20


def spooled(session: LocalSession, chunks: Iterable[pa.Table], in_memory: bool = False) -> list[Part]:
    """A part per schema. `in_memory` is for rows that the caller holds anyway."""
    held: dict[pa.Schema, list[pa.Table]] = {}
    files: dict[pa.Schema, tuple[str, Any]] = {}
    size, spilled = 0, False
    with ExitStack() as stack:

        def spill() -> None:
            import pyarrow.parquet as pq

            for schema, tables in held.items():
                if tables:
                    table = pa.concat_tables(tables)
                    if schema not in files:
                        path = os.path.join(session.new_folder(), "rows.parquet")
                        writer = pq.ParquetWriter(path, table.schema, write_statistics=False)
                        files[schema] = path, stack.enter_context(writer)
                    files[schema][1].write_table(table, row_group_size=1 << 17)
                    tables.clear()

        try:
            for chunk in map(plain, chunks):
                by_position = chunk.rename_columns([f"p{index}" for index in range(chunk.num_columns)])
                held.setdefault(chunk.schema, []).append(by_position)
                size += chunk.get_total_buffer_size()
                if size > MEMORY_BYTES and not in_memory:
                    spill()
                    size, spilled = 0, True
            if spilled:
                spill()
        except OSError as error:
            raise FairotError(
                f"Cannot keep the rows in a scratch file: {error}. Set TMPDIR to a larger disk."
            ) from None
    parts = []
    for schema, tables in held.items():
        frame = session.parquet([files[schema][0]]) if spilled else session.arrow(pa.concat_tables(tables))
        parts.append(Part(frame, {name: f"p{index}" for index, name in enumerate(schema.names)}))
    return parts or [Part(session.query("SELECT 0 WHERE false"))]
