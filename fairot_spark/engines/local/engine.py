"""The local engine."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from fairot_spark.base.errors import FairotError, quoted
from fairot_spark.base.locations import local_path, open_filesystem
from fairot_spark.base.parquet import read_whole
from fairot_spark.base.scratch import Scratch
from fairot_spark.config.sources import Input
from fairot_spark.engines.contract import Saved
from fairot_spark.engines.frames import Advance, Frame
from fairot_spark.engines.local.frame import LocalFrame
from fairot_spark.engines.local.gauge import Gauge
from fairot_spark.engines.local.read import sources
from fairot_spark.engines.local.session import LocalSession, local_session
from fairot_spark.engines.local.source import LocalSource
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import Scans
from fairot_spark.engines.sql.table import Table

_FILE = "rows.parquet"
_ROW_GROUP = 1 << 18


class _SavedFile:
    """A temporary file that lasts as long as the result does."""

    def __init__(self) -> None:
        self._scratch = Scratch()
        self.path = os.path.join(self._scratch.path, _FILE)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy, as for another process, must outlive this file.
        return _SavedFile, (), Path(self.path).read_bytes()

    def __setstate__(self, content: bytes) -> None:
        Path(self.path).write_bytes(content)

    def to_arrow(self) -> pa.Table:
        return read_whole(self.path)

    def to_spark(self) -> None:
        return None


class LocalEngine:
    name = "local"
    spark = None

    def __init__(self, session: LocalSession) -> None:
        self.session = session

    def read_input(self, spec: Input, wanted: Collection[str], where: str | None, prefix: str) -> Table:
        return sources.read_input(self.session, spec, wanted, where, prefix)

    def read_frame(self, data: Any, wanted: Collection[str], where: str | None) -> Table:
        return sources.read_frame(self.session, data, wanted, where)

    def scanning(self, may_repartition: bool, dear: bool = False) -> AbstractContextManager[None]:
        return nullcontext()

    def gauge(self) -> Callable[[], Advance | None]:
        return Gauge(self.session)

    def source(self, rows: Rows, families: list[tuple[str, ...]], scans: Scans) -> LocalSource:
        return LocalSource(rows, families, scans)

    def save(self, frame: Frame, folder: str | None, distinct: Sequence[str]) -> tuple[Frame, Saved | None]:
        if folder is None:
            file = _SavedFile()
            return self._write(frame, file.path, distinct), file
        near = local_path(folder)
        path = os.path.join(near or self.session.new_folder(), _FILE)
        try:
            written = self._write(frame, path, distinct)
            if near is None:
                filesystem, root = open_filesystem(folder)
                if filesystem.type_name not in ("s3", "gcs"):
                    filesystem.create_dir(root)
                fs.copy_files(path, f"{root}/{_FILE}", fs.LocalFileSystem(), filesystem)
        except OSError as error:
            raise FairotError(f"Writing to {quoted(folder)} failed: {error}.") from None
        return written, None

    def _write(self, frame: Frame, path: str, distinct: Sequence[str]) -> Frame:
        assert isinstance(frame, LocalFrame)
        os.makedirs(os.path.dirname(path), exist_ok=True)
        self.session.connection.execute("SET preserve_insertion_order = false")
        # Not with COPY: DuckDB pads its pages in a way that some releases of Spark refuse to read.
        batches = frame.batches(_ROW_GROUP)
        paths = (
            f"{field.name}.list.element" if pa.types.is_list(field.type) else field.name
            for field in batches.schema
        )
        repeating = [path for path in paths if path not in distinct]
        with pq.ParquetWriter(path, batches.schema, use_dictionary=repeating, store_schema=False) as writer:
            for batch in batches:
                writer.write_batch(batch)
        return self.session.parquet([path])


@contextmanager
def local_engine() -> Iterator[LocalEngine]:
    with local_session() as session:
        yield LocalEngine(session)
