"""Reading one Parquet file whole."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq


def read_whole(source: Any, *, checksums: bool = False, threads: bool = True) -> pa.Table:
    with pq.ParquetFile(source, page_checksum_verification=checksums) as file:
        # Spark writes no row group for no rows, and PyArrow 18 will not read such a file.
        return file.read(use_threads=threads) if file.num_row_groups else file.schema_arrow.empty_table()
