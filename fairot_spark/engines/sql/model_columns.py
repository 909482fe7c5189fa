"""A model's decisions and distances, computed where the rows are."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.engines.base import Frame
from fairot_spark.engines.sql.columns import find_fields
from fairot_spark.engines.sql.linear_sql import linear_columns
from fairot_spark.engines.sql.numbers import Numbers
from fairot_spark.engines.sql.table import Table
from fairot_spark.engines.sql.words import number, text, trimmed
from fairot_spark.models.linear import LinearModel

if TYPE_CHECKING:
    from fairot_spark.models.base import Model

MOVES = pa.schema({
    "nearest": pa.map_(pa.string(), pa.float64()),
    "nearest_levels": pa.map_(pa.string(), pa.string()),
    "feature_costs": pa.map_(pa.string(), pa.float64()),
})  # fmt: skip
_MEASURES = pa.schema({"decision": pa.bool_(), "distance": pa.float64()})
_TRAILING_ZEROS = text(r"\.0+$")


def feature_columns(table: Table, numbers: Numbers, model: Model) -> dict[str, str]:
    """x0, x1, ... as doubles, and `variant`: which of the model's costs applies to the row."""
    sources = [model.indicators[name].column if name in model.indicators else name for name in model.features]
    fields = find_fields(table, sources, "model", model.vector_sizes)
    numbers.look_at([f for name, f in zip(model.features, fields) if name not in model.indicators])
    columns = {}
    for index, (name, field) in enumerate(zip(model.features, fields)):
        level = model.indicators[name].equals if name in model.indicators else None
        if level is None:
            value = numbers.read(field, "feature")
        elif isinstance(level, bool):
            spellings = f"'{str(level).lower()}', '{int(level)}'"
            value = f"CAST(lower(string({numbers.known(field)})) IN ({spellings}) AS DOUBLE)"
        elif isinstance(level, str):
            value = f"CAST({trimmed(numbers.known(field))} = {text(level.strip())} AS DOUBLE)"
        else:
            value = f"CAST({numbers.read(field, 'feature')} = {number(level)} AS DOUBLE)"
        columns[f"x{index}"] = value
    variant = "0"
    if model.cost_column is not None:
        field = table.get(model.cost_column, "model's costs by group")
        name = f"lower({trimmed(field.sql)})"
        name = f"regexp_replace({name}, {_TRAILING_ZEROS}, '')" if field.type.numeric else name
        for index, group in enumerate(model.cost_groups, 1):
            variant = f"IF({name} = {text(group.strip().lower())}, {index}, {variant})"
    return columns | {"variant": variant}


def _features(model: Model) -> list[str]:
    return [f"x{index}" for index in range(len(model.features))]


def apply_model(frame: Frame, model: Model, keep_features: bool) -> Frame:
    keep_features &= model.has_nearest_point
    if isinstance(model, LinearModel):
        frame = linear_columns(frame, model)
    else:
        frame = _map_batches(frame, model, partial(_measure, model), _MEASURES, keep_features)
    return frame if keep_features else frame.drop(*_features(model), "variant")


def add_nearest_points(frame: Frame, model: Model) -> Frame:
    return _map_batches(frame, model, partial(_move, model), MOVES, keep_features=False)


def _map_batches(
    frame: Frame,
    model: Model,
    compute: Callable[[Floats, Ints], list[pa.Array]],
    added: pa.Schema,
    keep_features: bool,
) -> Frame:
    features = _features(model)
    dropped = set() if keep_features else {*features, "variant"}
    names = [name for name in frame.columns if name not in dropped]

    def run(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            matrix = np.column_stack([batch.column(name).to_numpy(zero_copy_only=False) for name in features])
            results = compute(matrix, batch.column("variant").to_numpy())
            yield pa.RecordBatch.from_arrays(
                [*(batch.column(name) for name in names), *results], names + added.names
            )

    return frame.map_batches(run, added, names)


def _measure(model: Model, matrix: Floats, variant: Ints) -> list[pa.Array]:
    known = np.isfinite(matrix).all(axis=1)
    decision, distance = np.zeros(len(matrix), bool), np.zeros(len(matrix))
    for index, cost in enumerate(model.costs):
        rows = known & (variant == index)
        if rows.any():
            decision[rows], distance[rows] = model.measure(matrix[rows], cost)
    return [pa.array(decision, mask=~known), pa.array(distance, mask=~known)]


def _map_column(names: list[str], values: Floats, present: Floats, text: bool = False) -> pa.Array:
    offsets = pa.array(np.append(0, np.cumsum(present.sum(axis=1))), pa.int32())
    keys = pa.array(names, pa.string()).take(pa.array(np.nonzero(present)[1]))
    return pa.MapArray.from_arrays(
        offsets, keys, pa.array(values[present], pa.string() if text else pa.float64())
    )


def _move(model: Model, matrix: Floats, variant: Ints) -> list[pa.Array]:
    nearest, parts = np.empty_like(matrix), np.zeros((len(matrix), len(model.sources)))
    for index, cost in enumerate(model.costs):
        rows = variant == index
        if rows.any():
            nearest[rows] = model.nearest(matrix[rows], cost)
            parts[rows] = model.by_source(cost.split(nearest[rows] - matrix[rows]))
    numeric = np.array([name not in model.indicators for name in model.features])
    sources = [model.indicators[name].column if name in model.indicators else name for name in model.features]
    levels = np.array(
        [model.indicators[n].text if n in model.indicators else "" for n in model.features], object
    )
    return [
        _map_column(model.features, nearest, np.broadcast_to(numeric, matrix.shape)),
        _map_column(sources, np.broadcast_to(levels, matrix.shape), ~numeric & (nearest > matrix), text=True),
        _map_column(model.sources, parts, parts != 0),
    ]
