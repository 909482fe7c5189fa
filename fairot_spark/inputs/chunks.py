"""Files of every format as Arrow chunks: the one reader behind both engines."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from fairot_spark.base.errors import InputError, printable, quoted
from fairot_spark.config.sources import Input
from fairot_spark.inputs.arrow_types import plain_type
from fairot_spark.inputs.files import STATISTICS, File
from fairot_spark.inputs.lakes.snapshot import Snapshot, Unreadable, library_errors
from fairot_spark.inputs.locate import COLUMNAR
from fairot_spark.inputs.located import Located
from fairot_spark.inputs.long_rows import check_parquet, check_rows
from fairot_spark.inputs.options import TextSettings
from fairot_spark.inputs.reading import Reading
from fairot_spark.inputs.wanted import Wanted, told_apart

_CHUNK_ROWS = 1 << 17
_PARTITION_TYPES = {"BIGINT": pa.int64(), "BOOLEAN": pa.bool_(), "DATE": pa.date32()}


def reading_of(spec: Input, located: Located, wanted: Wanted) -> Reading:
    typed = located.kind in (*COLUMNAR, "arrow")
    return Reading(wanted, TextSettings.of(spec), spec.sheet, typed, warnings=list(located.warnings))


def read_files(located: Located, reading: Reading) -> Iterator[pa.Table]:
    return (
        _file_by_file(located, reading)
        if located.table is None
        else _by_library(located, located.table, reading)
    )


def _by_library(located: Located, table: Snapshot, reading: Reading) -> Iterator[pa.Table]:
    columns = reading.choose(table.schema.names)
    types = [plain_type(table.schema.field(name).type) for name in columns]
    yield pa.table([pa.array([], kind) for kind in types], columns)
    done, rows = 0, sum(table.row_counts[file.path] for file in located.files)
    try:
        with library_errors(str(located.lake)):
            for batch in table.scan(located.files, columns):
                done += len(batch)
                reading.share_read = done / max(rows, done, 1)
                yield pa.table(
                    [batch[name].cast(kind, safe=False) for name, kind in zip(columns, types)], columns
                )
    except Unreadable as reason:
        raise InputError(
            f"{table.title} is not read: {reason}. If a file is damaged or gone, restore it, or leave its "
            "partition out with --where."
        ) from None


def _file_by_file(located: Located, reading: Reading) -> Iterator[pa.Table]:
    done, size = 0, max(sum(file.size for file in located.files), 1)
    for file in located.files:
        of_file = reading.of_file()
        for chunk in _read(file, located, of_file):
            for name in reading.wanted.among(file.partition):
                chunk = chunk.select([c for c in chunk.column_names if c.lower() != name.lower()])
                kind = _PARTITION_TYPES.get(located.partition_types.get(name, ""), pa.string())
                value = pa.scalar(file.partition[name], pa.string()).cast(kind)
                chunk = pa.table([*chunk.columns, pa.repeat(value, len(chunk))], [*chunk.column_names, name])
            reading.note(**of_file.facts)
            reading.warn(*of_file.warnings)
            reading.share_read = (done + of_file.share_read * file.size) / size
            yield chunk
        done += file.size
        of_file.columns |= dict.fromkeys(file.partition) if of_file.columns else {}
        reading.absorb(of_file, file.label)
    reading.columns |= dict.fromkeys(located.columns or ())
    reading.check_files()


def _read(file: File, located: Located, reading: Reading) -> Iterator[pa.Table]:
    if located.kind == "csv":
        from fairot_spark.inputs.delimited import read_delimited

        return read_delimited(file, reading)
    if located.kind == "json":
        from fairot_spark.inputs.json_records import read_json

        return read_json(file, reading)
    if located.kind == "excel":
        from fairot_spark.inputs.excel import read_excel

        return read_excel(file, reading)
    if located.kind in STATISTICS:
        from fairot_spark.inputs.labelled import read_labelled

        return read_labelled(file, str(located.kind), reading)
    return _read_typed(file, located, reading)


def _read_typed(file: File, located: Located, reading: Reading) -> Iterator[pa.Table]:
    try:
        with file.open() as stream:
            schema, batches = open_typed(stream, file, str(located.kind), reading.wanted)
            names = told_apart(schema.names)
            chosen = reading.choose(
                [name for name in names if located.columns is None or name in located.columns]
            )
            yield schema.empty_table().rename_columns(names).select(chosen)
            whole = names != schema.names or any("." in name for name in chosen)
            for batch in batches(None if whole else chosen):
                table = pa.Table.from_batches([batch])
                table = (table.rename_columns(names) if whole else table).select(chosen)
                check_rows(file, table)
                yield table
    except pa.ArrowException as error:
        raise not_in_format(file, str(located.kind), error) from None


def not_in_format(file: File, kind: str, error: Exception) -> InputError:
    if isinstance(error, MemoryError):
        return InputError(
            f"{quoted(file.label)} unpacks to more than the memory holds. Look for a huge cell, and save the "
            "file again without it."
        )
    return InputError(
        f"fairot cannot read the input: {quoted(file.label)} is not a whole {kind} file "
        f"({printable(error)[:200].rstrip('.')}). Name its --format, or leave it out with a glob or --where."
    )


def _zoned(schema: pa.Schema, instants: set[str]) -> pa.Schema:
    """INT96, in which Spark writes times, holds instants. Arrow takes them for times with no zone."""
    for index, field in enumerate(schema if instants else ()):
        if field.name in instants and pa.types.is_timestamp(field.type):
            schema = schema.set(index, field.with_type(pa.timestamp("us", "UTC")))
    return schema


def open_typed(stream: Any, file: File, kind: str, wanted: Wanted) -> tuple[pa.Schema, Any]:
    """The schema, and a function from columns to their batches."""
    if kind == "parquet":
        import pyarrow.parquet

        parquet = pyarrow.parquet.ParquetFile(
            stream, coerce_int96_timestamp_unit="us", page_checksum_verification=True
        )
        check_parquet(file, parquet, wanted.among(parquet.schema_arrow.names))
        instants = {column.path for column in parquet.schema if column.physical_type == "INT96"}
        return _zoned(parquet.schema_arrow, instants), lambda columns: (
            batch.cast(_zoned(batch.schema, instants)) if instants else batch
            for group in range(parquet.num_row_groups)  # all at once, Arrow keeps what it has read
            for batch in parquet.iter_batches(_CHUNK_ROWS, [group], columns)
        )
    if kind == "orc":
        import pyarrow.orc

        orc = pyarrow.orc.ORCFile(stream)
        return orc.schema, lambda columns: (orc.read_stripe(i, columns) for i in range(orc.nstripes))
    schema = pa.ipc.open_file(stream).schema

    def batches(columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        only = pa.ipc.IpcReadOptions(included_fields=[schema.get_field_index(name) for name in columns or ()])
        arrow = pa.ipc.open_file(stream, options=only)
        return map(arrow.get_batch, range(arrow.num_record_batches))

    return schema, batches
