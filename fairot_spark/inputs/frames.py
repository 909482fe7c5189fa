"""pandas, Polars and Arrow frames as Arrow chunks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from fairot_spark.base.text import as_text
from fairot_spark.inputs.reading import Reading
from fairot_spark.inputs.wanted import told_apart


def is_spark_frame(data: Any) -> bool:
    return hasattr(type(data), "sparkSession")


def is_frame(data: Any) -> bool:
    kind = type(data)
    marks = ("sparkSession", "iloc", "collect_schema", "to_batches", "read_next_batch", "__arrow_c_stream__")
    return kind.__name__ != "Series" and (
        isinstance(data, pa.RecordBatch) or any(hasattr(kind, m) for m in marks)
    )


def read_frame(data: Any, reading: Reading) -> Iterator[pa.Table]:
    if hasattr(type(data), "iloc"):
        yield _from_pandas(data, reading)
    elif hasattr(type(data), "collect_schema"):
        yield from _from_polars(data, reading)
    else:
        yield from _from_arrow(data, reading)


def _from_polars(data: Any, reading: Reading) -> Iterator[pa.Table]:
    import polars

    frame = data.lazy()
    names = frame.collect_schema().names()
    frame = frame.select(polars.nth([names.index(name) for name in reading.choose(names)]))
    for name, kind in frame.collect_schema().items():  # types that Arrow lacks
        column = polars.nth(frame.collect_schema().names().index(name))
        if kind == polars.Object:
            frame = frame.with_columns(column.map_elements(as_text, return_dtype=polars.String))
        elif str(kind) in ("Int128", "UInt128"):
            frame = frame.with_columns(column.cast(polars.String))
    yield frame.head(0).collect().to_arrow()
    streams = isinstance(data, polars.LazyFrame) and hasattr(frame, "collect_batches")
    for batch in frame.collect_batches() if streams else [frame.collect()]:
        yield batch.to_arrow()


def _from_arrow(data: Any, reading: Reading) -> Iterator[pa.Table]:
    if isinstance(data, pa.RecordBatch):
        data = pa.Table.from_batches([data])
    elif not hasattr(data, "to_batches") and not isinstance(data, pa.RecordBatchReader):
        data = pa.RecordBatchReader.from_stream(data)
    names = told_apart(data.schema.names)
    chosen = reading.choose(names)
    if isinstance(data, pa.Table):
        yield data.rename_columns(names).select(chosen)
        return
    yield data.schema.empty_table().rename_columns(names).select(chosen)
    if isinstance(data, pa.RecordBatchReader):
        yield from (pa.Table.from_batches([batch]).rename_columns(names).select(chosen) for batch in data)
    else:  # a dataset
        yield from (pa.Table.from_batches([batch]) for batch in data.to_batches(columns=chosen))


def _from_pandas(data: Any, reading: Reading) -> pa.Table:
    if any(name is not None and name not in data.columns for name in data.index.names):
        data = data.reset_index(allow_duplicates=True)
    names = told_apart([str(name) for name in data.columns])
    chosen = reading.choose(names)
    return pa.table([_from_series(data.iloc[:, names.index(name)]) for name in chosen], names=chosen)


def _from_series(series: Any) -> pa.Array:
    """Columns of mixed types become text, and so do categories such as intervals."""
    if str(series.dtype) == "category":
        levels = series.cat.categories
        if str(levels.dtype).lower() == "float32":  # as text, 0.7 would be 0.699999988...
            labels = pa.array(levels)
        else:
            labels = pa.array([as_text(value) for value in levels.tolist()], pa.string())
        return labels.take(pa.array(series.cat.codes, mask=series.isna().to_numpy()))
    try:
        column = pa.array(series, from_pandas=True)
        if not isinstance(column.type, pa.BaseExtensionType):
            return column
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return pa.array([None if gone else as_text(v) for v, gone in zip(series, series.isna())], pa.string())
