"""A run's tables for a spreadsheet, a lake or a catalog."""

from __future__ import annotations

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


def export_run(tables: Tables, output: str, format: str | None) -> list[str]:
    """What was written."""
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
    filesystem, root = open_filesystem(output)
    if filesystem.get_file_info(f"{root}/reports").type.name == "Directory":
        raise InputError(f"{quoted(output)} is an audit folder. Export to a folder of its own.")
    return DeltaMirror(output)
