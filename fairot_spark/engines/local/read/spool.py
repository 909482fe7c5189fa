"""Arrow chunks as DuckDB frames: in memory while they are small, and then in scratch files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import pyarrow as pa

from fairot_spark.base.errors import FairotError
from fairot_spark.engines.local.session import LocalSession
from fairot_spark.engines.sql.parts import Part
from fairot_spark.inputs.arrow_types import plain

MEMORY_BYTES = 64 << 20


class _ScratchFiles(ExitStack):
    """A Parquet file per schema, written by a thread of its own while the next rows are read."""

    def __init__(self, session: LocalSession) -> None:
        super().__init__()
        self.paths: dict[pa.Schema, str] = {}
        self._session = session
        self._writers: dict[pa.Schema, Any] = {}
        self._open = self.enter_context(ExitStack())
        self._thread = self.enter_context(ThreadPoolExecutor(1))
        self._writing: Future[None] | None = None
        self.callback(self._wait)

    @property
    def used(self) -> bool:
        return self._writing is not None

    def append(self, held: dict[pa.Schema, list[pa.Table]]) -> None:
        self._wait()
        self._writing = self._thread.submit(self._write, held)

    def _wait(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _write(self, held: dict[pa.Schema, list[pa.Table]]) -> None:
        import pyarrow.parquet as pq

        for schema in filter(held.get, held):
            table = pa.concat_tables(held[schema])
            if schema not in self.paths:
                self.paths[schema] = os.path.join(self._session.new_folder(), "rows.parquet")
                # A small dictionary page gives up early on scores and ids, which hardly repeat.
                options = {"write_statistics": False, "dictionary_pagesize_limit": 1 << 16}
                writer = pq.ParquetWriter(self.paths[schema], table.schema, **options)
                self._writers[schema] = self._open.enter_context(writer)
            self._writers[schema].write_table(table, row_group_size=1 << 17)


def spooled(session: LocalSession, chunks: Iterable[pa.Table], in_memory: bool = False) -> list[Part]:
    """A part per schema. `in_memory` is for rows that the caller holds anyway."""
    held: dict[pa.Schema, list[pa.Table]] = {}
    files = _ScratchFiles(session)
    size = 0
    try:
        with files:
            for chunk in map(plain, chunks):
                by_position = chunk.rename_columns([f"p{index}" for index in range(chunk.num_columns)])
                held.setdefault(chunk.schema, []).append(by_position)
                size += chunk.get_total_buffer_size()
                if size > MEMORY_BYTES / (4 if files.used else 1) and not in_memory:
                    files.append(held)
                    held, size = {schema: [] for schema in held}, 0
            if files.used:
                files.append(held)
    except OSError as error:
        raise FairotError(
            f"Cannot keep the rows in a scratch file: {error}. Set TMPDIR to a larger disk."
        ) from None
    parts = []
    for schema, tables in held.items():
        frame = (
            session.parquet([files.paths[schema]]) if files.used else session.arrow(pa.concat_tables(tables))
        )
        parts.append(Part(frame, {name: f"p{index}" for index, name in enumerate(schema.names)}))
    return parts or [Part(session.query("SELECT 0 WHERE false"))]
