"""A run's tables for a spreadsheet, a lake or a catalog."""

from __future__ import annotations

import os
from contextlib import suppress

from pyarrow import fs

from fairot_spark.analyses.tables import TABLES
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.locations import open_filesystem
from fairot_spark.report.export import as_csv, as_workbook
from fairot_spark.store.mirror import Mirror, copy_run
from fairot_spark.store.writer import write_file
from fairot_spark.tables.rows import Tables


def save_file(location: str, data: bytes) -> str:
    try:
        write_file(*open_filesystem(location), data)
    except OSError as error:
        raise InputError(f"Cannot write {quoted(location)}: {error}. Choose another --output.") from None
    return location


def _has(location: str, folder: str) -> bool:
    filesystem, root = open_filesystem(location)
    with suppress(OSError):
        return bool(filesystem.get_file_info(f"{root}/{folder}").type == fs.FileType.Directory)
    return False


def export_run(tables: Tables, output: str, format: str | None) -> list[str]:
    """What was written."""
    if format is None and _has(output, "runs/_delta_log"):
        raise InputError(
            f"{quoted(output)} holds Delta tables. Add --format delta, or choose another --output."
        )
    format = format or ("xlsx" if output.lower().endswith(".xlsx") else "csv")
    if format == "xlsx":
        return [save_file(output, as_workbook(tables))]
    if format == "csv":
        return [save_file(f"{output.rstrip('/')}/{name}.csv", as_csv(name, tables)) for name in tables]
    return [output] if copy_run(tables, _mirror(output, format)) else []


def _mirror(output: str, format: str) -> Mirror:
    if format == "catalog":
        from fairot_spark.engines.spark.catalog import CatalogMirror

        return CatalogMirror(output)
    if format != "delta":
        raise InputError(f"format is {quoted(format)}. It must be xlsx, csv, delta or catalog.")
    try:
        from fairot_spark.store.delta_mirror import DeltaMirror
    except ImportError:
        raise InputError("Delta tables need deltalake: pip install 'fairot-spark[delta]'") from None
    parent, _, name = output.rstrip("/").rpartition("/")
    in_a_table = name in TABLES and _has(parent or ".", "reports") and _has(parent or ".", "runs")
    if in_a_table or _has(output, "reports"):
        raise InputError(
            f"{quoted(output)} is an audit folder, or one of its tables. Export to a folder of its own."
        )
    if os.path.isfile(output):
        raise InputError(f"{quoted(output)} is a file. Export to a folder.")
    return DeltaMirror(output)
