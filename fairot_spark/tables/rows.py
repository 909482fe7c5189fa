"""A table's rows. A large table stays in Arrow, and only the rows that are read become records."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta, timezone
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from fairot_spark.tables.schemas import FORMAT_VERSION, SCHEMAS, Record

Columns = Mapping[str, Any]  # arrays or lists, of one length

_MOST_CELLS_AS_RECORDS = 20_000
_ROWS_AT_ONCE = 4096
_READ_WHOLE = ("runs", "tests", "findings")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class Rows(Sequence[Record]):
    """Read only: a change to one of its records is lost."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, index: Any) -> Any:
        picked = range(len(self))[index]
        return self.take(picked) if isinstance(picked, range) else self.take([picked])[0]

    def __iter__(self) -> Iterator[Record]:
        return chain.from_iterable(map(as_records, self.table.to_batches(_ROWS_AT_ONCE)))

    def take(self, index: Iterable[int]) -> list[Record]:
        return as_records(self.table.take(np.fromiter(index, np.int64)))


def as_records(table: pa.Table | pa.RecordBatch) -> list[Record]:
    names = table.schema.names
    return [dict(zip(names, row)) for row in zip(*map(_as_list, table.columns))]


def _as_list(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    """As `to_pylist`, which would import pandas for the timestamps and double the time of `check`."""
    if not pa.types.is_timestamp(column.type):
        return column.to_pylist()
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    microseconds = (count for chunk in chunks for count in chunk.view(pa.int64()).to_pylist())
    return [count and _EPOCH + timedelta(microseconds=count) for count in microseconds]


def readable(table: pa.Table, name: str = "") -> Sequence[Record]:
    large = table.num_rows * table.num_columns > _MOST_CELLS_AS_RECORDS
    return Rows(table) if large and name not in _READ_WHOLE else as_records(table)


def values(rows: Sequence[Record], *columns: str) -> Iterator[tuple[Any, ...]]:
    """These columns of each row."""
    if not isinstance(rows, Rows):
        return (tuple(row[column] for column in columns) for row in rows)
    batches = rows.table.select(columns).to_batches(_ROWS_AT_ONCE)
    return chain.from_iterable(zip(*(column.to_pylist() for column in own.columns)) for own in batches)


def where(rows: Sequence[Record], keep: Callable[..., Any], *columns: str) -> Sequence[Record]:
    """The rows for which `keep` holds, when it is given these columns."""
    kept = [bool(keep(*own)) for own in values(rows, *columns)]
    if isinstance(rows, Rows):
        return readable(rows.table.filter(pa.array(kept, pa.bool_())))
    return [row for row, is_kept in zip(rows, kept) if is_kept]


def to_arrow(name: str, rows: Sequence[Record]) -> pa.Table:
    return rows.table if isinstance(rows, Rows) else from_records(name, rows)


def from_records(name: str, records: Iterable[Record]) -> pa.Table:
    parts, waiting = [], iter(records)
    while rows := list(islice(waiting, _ROWS_AT_ONCE)):
        _check_names(name, rows[0])
        parts.append(
            from_columns(name, [{key: [row.get(key) for row in rows] for key in SCHEMAS[name].names}])
        )
    return pa.concat_tables(parts) if parts else from_columns(name, [])


def from_columns(name: str, parts: Sequence[Columns]) -> pa.Table:
    """The parts, one below the other. A column that a part lacks is null there."""
    schema, sizes = SCHEMAS[name], [len(next(iter(part.values()))) for part in parts]
    _check_names(name, set().union(*parts))
    columns = {}
    for field in schema:
        pieces = [part.get(field.name) for part in parts]
        if all(piece is None for piece in pieces):
            columns[field.name] = pa.nulls(sum(sizes), field.type)
        else:
            filled = [[None] * size if piece is None else piece for piece, size in zip(pieces, sizes)]
            columns[field.name] = _array(filled, field.type)
    return pa.table(columns | {"format_version": np.full(sum(sizes), FORMAT_VERSION)}, schema=schema)


def _check_names(name: str, columns: Iterable[str]) -> None:
    if unknown := set(columns) - set(SCHEMAS[name].names):
        raise KeyError(f"{name} has no columns {sorted(unknown)}")


def _array(pieces: list[Any], kind: pa.DataType) -> pa.Array:
    if kind not in (pa.float64(), pa.int64()):
        lists = (piece.tolist() if isinstance(piece, np.ndarray) else piece for piece in pieces)
        return pa.array(list(chain.from_iterable(lists)), kind)
    numbers = np.concatenate([np.asarray(piece, float) for piece in pieces])
    # An undefined number is null, never NaN.
    undefined = np.isnan(numbers)
    if kind == pa.int64():
        numbers = np.where(undefined, 0, numbers.round()).astype(np.int64)
    return pa.array(numbers, mask=undefined)
