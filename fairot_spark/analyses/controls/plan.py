"""The rows of the `plan` table for tests with controls. Each has a phi of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from fairot_spark.engines.frames import Frame
from fairot_spark.engines.sql.folds import Reader, tables_of
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.projection.residual_phi import LeastChange
from fairot_spark.stats.folds import Batch, Selection
from fairot_spark.tables.rows import Record

_MOVES = pa.schema({
    "test": pa.string(),
    "in_segment": pa.string(),
    "in_group": pa.string(),
    "with_label": pa.int64(),
    "side": pa.int64(),
    "shifted": pa.float64(),
    "share": pa.float64(),
    "weight": pa.float64(),
    "phi": pa.list_(pa.float64()),
})  # fmt: skip


@dataclass(frozen=True)
class Planned:
    key: Record
    groups: list[str] | None  # None if they are estimated
    selection: Selection
    change: LeastChange
    rows_per_mass: float
    mass: float

    def moves(self, batch: Batch) -> tuple[Batch, list[pa.Array]]:
        batch, flips = self.change.phi.flips(batch)
        share = self.change.shares(flips)
        batch, flips, share = batch.take(share > 0), flips.take(share > 0), share[share > 0]
        phi = flips.effect * (1 - 2 * batch["outcome"])[:, None] @ self.change.contrast.T * self.mass
        columns = [
            [self.key["test"]] * len(batch),
            [self.key["segment"]] * len(batch),
            [None] * len(batch) if self.groups is None else np.array(self.groups, object)[batch["group"]],
            np.ma.masked_less(batch["label"], 0),
            batch["outcome"].astype(np.int64),
            flips.distance,
            share,
            flips.mass * self.rows_per_mass,
            phi.tolist(),
        ]
        return batch, [pa.array(column, kind) for column, kind in zip(columns, _MOVES.types)]


def controlled_moves(
    source: SqlSource, planned: Sequence[Planned], sampled: bool, kept: Sequence[str]
) -> Frame:
    reader = Reader([each.selection for each in planned], sampled)
    kept = [*kept, "id"] if "id" in source.types else list(kept)
    return reader.frame(source, *kept).map_batches(partial(_moves, reader, planned, kept), _MOVES, kept)


def _moves(
    reader: Reader, planned: Sequence[Planned], kept: list[str], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for table in tables_of(batches):
        for index, batch in reader.batches(table):
            moved, columns = planned[index].moves(batch)
            passed_on = [table[name].take(moved["row"]).combine_chunks() for name in kept]
            yield pa.RecordBatch.from_arrays([*passed_on, *columns], [*kept, *_MOVES.names])
