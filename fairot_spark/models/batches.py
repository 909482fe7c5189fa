"""A model on a batch of rows. Engines call this wherever the rows are."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.models.base import Model
from fairot_spark.models.columns import ELSE
from fairot_spark.models.ensemble import EnsembleModel

MEASURED = pa.schema({"decision": pa.bool_(), "distance": pa.float64()})
CHANGED = MEASURED.append(pa.field("changed", pa.int32()))
MOVED = pa.schema({
    "nearest": pa.map_(pa.string(), pa.float64()),
    "nearest_levels": pa.map_(pa.string(), pa.string()),
    "feature_costs": pa.map_(pa.string(), pa.float64()),
})  # fmt: skip


def measure_rows(model: Model, values: Floats, variant: Ints) -> list[pa.Array]:
    """The columns of MEASURED. `variant` says which of the model's costs applies to each row."""
    known = model.decidable(values)
    decision, distance = np.zeros(len(values), bool), np.zeros(len(values))
    for index, cost in enumerate(model.costs):
        rows = known & (variant == index)
        if rows.any():
            decision[rows], distance[rows] = model.measure(model.matrix_of(values[rows]), cost)
    return [pa.array(decision, mask=~known), pa.array(distance, mask=~known)]


def change_rows(model: EnsembleModel, values: Floats, variant: Ints) -> list[pa.Array]:
    """The columns of CHANGED."""
    decision, distance = np.zeros(len(values), bool), np.zeros(len(values))
    changed = np.zeros(len(values), np.int32)
    for index, cost in enumerate(model.costs):
        if (rows := variant == index).any():
            own = values if rows.all() else values[rows]
            decision[rows], distance[rows], changed[rows] = model.change(own, cost)
    return [pa.array(decision), pa.array(distance), pa.array(changed)]


def nearest_points(model: Model, values: Floats, variant: Ints) -> tuple[Floats, Floats]:
    nearest, parts = values.copy(), np.zeros(values.shape)
    for index, cost in enumerate(model.costs):
        rows = variant == index
        if rows.any():
            nearest[rows], parts[rows] = model.move(values[rows], cost)
    return nearest, parts


def move_rows(model: Model, values: Floats, variant: Ints) -> list[pa.Array]:
    """The columns of MOVED."""
    nearest, parts = nearest_points(model, values, variant)
    numeric = np.array([column.levels is None for column in model.inputs])
    present = ~np.isnan(nearest)
    changed = ~numeric & present & (nearest != values)
    names = pa.array([name for column in model.inputs for name in (*column.names, ELSE)], pa.string())
    first = np.cumsum([0, *(column.unseen + 1 for column in model.inputs)])[:-1]
    return [
        _map_column(model.sources, numeric & present, pa.array(nearest[numeric & present])),
        _map_column(model.sources, changed, names.take((nearest + first)[changed].astype(int))),
        _map_column(model.sources, parts != 0, pa.array(parts[parts != 0])),
    ]


def _map_column(names: list[str], present: Mask, items: pa.Array) -> pa.Array:
    offsets = pa.array(np.append(0, np.cumsum(present.sum(axis=1))), pa.int32())
    keys = pa.array(names, pa.string()).take(pa.array(np.nonzero(present)[1]))
    return pa.MapArray.from_arrays(offsets, keys, items)
