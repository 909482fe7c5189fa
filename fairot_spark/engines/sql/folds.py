"""The scan that serves `Fold` requests: each executor tallies its rows, and the tallies are merged."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fairot_spark.base.arrays import grouped, places_among, runs
from fairot_spark.base.dtypes import Ints
from fairot_spark.engines.frames import Frame
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.stats.cluster_totals import ClusterTotals
from fairot_spark.stats.folds import Batch, Fold, Selection, Tallied, Tally, added

_ROWS_SORTED, _ROWS_TALLIED, _ROWS_IN_A_LOT = 1 << 17, 1 << 13, 500_000
_MERGES = 64  # side by side, so that no executor gets every partition's tally
_ROWS_TO_A_MERGE = 50_000_000
_TALLIES = pa.schema({"part": pa.int64(), "sums": pa.binary()})


@dataclass(frozen=True)
class Reader:
    """Deals a frame's rows to the selections that they are in."""

    selections: Sequence[Selection]
    sampled: bool

    def frame(self, source: SqlSource, *more: str) -> Frame:
        rows = source.rows
        names = [name for each in self.selections for name in (*each.columns, *each.chances)]
        names += ["weight"] if rows.weighted else []
        if not set(names) <= set(rows.frame.columns):
            rows = source.with_values.rows
        return source.with_leaves(rows.frame.where(rows.usable)).select(
            "leaf", *dict.fromkeys([*names, *more])
        )

    def batches(self, table: pa.Table, *more: str) -> Iterator[tuple[int, Batch]]:
        """Each with its selection's place. A batch's `row` is its place in the table."""
        leaf_ids = np.unique(np.concatenate([selection.leaf_ids for selection in self.selections]))
        leaf = places_among(leaf_ids, table["leaf"].to_numpy())
        order, starts = grouped(leaf % (len(leaf_ids) + 1), len(leaf_ids) + 1)
        columns = {name: _column(table, name) for name in table.column_names if name != "leaf"}
        for index, selection in enumerate(self.selections):
            places = np.searchsorted(leaf_ids, selection.leaf_ids)
            its_leaf, position = runs(starts[places], starts[places + 1] - starts[places])
            names = [*selection.columns, *selection.chances, *more]
            for start in range(0, len(position), _ROWS_TALLIED):
                rows = order[position[start : start + _ROWS_TALLIED]]
                read = {name: columns[name].take(rows) for name in names} | self._weights(columns, rows)
                if len(batch := selection.batch(its_leaf[start : start + _ROWS_TALLIED], read)):
                    yield index, batch

    def _weights(self, columns: dict[str, Any], rows: Ints) -> dict[str, Any]:
        ones = np.ones(len(rows))
        weight = columns["weight"][rows] if "weight" in columns else ones
        weight2, people = (weight**2, ones) if self.sampled else (weight, weight)
        return {"weight": weight, "weight2": weight2, "people": people, "row": rows}


def _column(table: pa.Table, name: str) -> Any:
    column = table[name].combine_chunks()
    if name == "cluster":
        return column
    return column.to_numpy(zero_copy_only=False) if pa.types.is_floating(column.type) else column


def tables_of(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Large ones, since with many segments each selection has only a few of a batch's rows."""
    held: list[pa.RecordBatch] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= _ROWS_SORTED:
            yield pa.Table.from_batches(held)
            held = []
    if sum(map(len, held)):
        yield pa.Table.from_batches(held)


def fold_together(source: SqlSource, folds: Sequence[Fold], sampled: bool) -> list[Tallied]:
    selections = list(dict.fromkeys(fold.selection for fold in folds))
    jobs: dict[Selection, list[tuple[int, Tally]]] = {selection: [] for selection in selections}
    for index, fold in enumerate(folds):
        jobs[fold.selection].append((index, fold.tally))
    reader, spread = Reader(selections, sampled), max(_MERGES // len(folds), 1)
    more = ("cluster",) if any(fold.by_cluster for fold in folds) else ()
    frame, tally = reader.frame(source, *more), partial(_tally, reader, list(jobs.values()), more, spread)
    if more:
        if frame.columns["cluster"].floating:  # as text, zero and minus zero are one
            frame = frame.add(cluster=source.text_of("cluster"))
        tallies = frame.map_lots("cluster", int(source.rows_counted // _ROWS_IN_A_LOT) + 1, tally, _TALLIES)
    else:
        tallies = frame.map_batches(tally, _TALLIES)
    lots = min(int(source.rows_counted // _ROWS_TO_A_MERGE) + 1, _MERGES)
    merged = tallies.map_lots("part", lots, _merge, _TALLIES).collect(spread * len(folds))
    assert merged is not None
    replies: list[Tallied] = [{} for _ in folds]
    for part, sums in _opened(iter(merged.to_batches())):
        replies[part // spread] = added(replies[part // spread], sums)
    return replies


def _tally(
    reader: Reader,
    jobs: list[list[tuple[int, Tally]]],
    more: tuple[str, ...],
    spread: int,
    batches: Iterator[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    totals: dict[int, Tallied] = {}
    part = 0
    for table in tables_of(batches):
        # Any number will do that differs between partitions, and that a repeated task finds again.
        part = zlib.crc32(table["leaf"].to_numpy().tobytes()) % spread
        for selection, batch in reader.batches(table, *more):
            for index, tally in jobs[selection]:
                totals[index] = added(totals.get(index, {}), tally(batch))
    for index, sums in totals.items():
        finished = {
            name: each.finished() if isinstance(each, ClusterTotals) else each for name, each in sums.items()
        }
        yield _packed(index * spread + part, finished)


def _merge(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    totals: dict[int, Tallied] = {}
    for part, sums in _opened(batches):
        totals[part] = added(totals.get(part, {}), sums)
    return (_packed(part, sums) for part, sums in totals.items())


def _packed(part: int, sums: Tallied) -> pa.RecordBatch:
    return pa.RecordBatch.from_pydict({"part": [part], "sums": [pickle.dumps(sums)]}, schema=_TALLIES)


def _opened(batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[int, Tallied]]:
    """These pickles are the audit's own, from the step before."""
    for batch in batches:
        for part, sums in zip(batch["part"], batch["sums"]):
            yield part.as_py(), pickle.loads(sums.as_py())
