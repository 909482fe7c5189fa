"""Sums that are too many or too intricate for SQL. NumPy makes them batch by batch, beside the rows.

A *tally* turns a batch of rows into named sums, which can be anything that `+` merges. It is sent to the
executors, so it may hold arrays but no frame.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.tasks import Request, Task
from fairot_spark.stats.leaves import Design


@dataclass(frozen=True)
class Batch:
    """Some rows. Numbers are NumPy arrays, with NaN where one is missing, and texts are Arrow arrays.

    Every batch has `weight`, `weight2` (the sum of its people's squared weights), `people`, `stratum`, and
    either `group` or the `chances` of each group.
    """

    columns: Mapping[str, Any]
    groups: int

    def __len__(self) -> int:
        return len(self["weight"])

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def adding(self, **columns: Any) -> Batch:
        return Batch({**self.columns, **columns}, self.groups)

    def take(self, index: Ints | Mask) -> Batch:
        index = np.flatnonzero(index) if index.dtype == bool else index
        taken = {
            name: column[index] if isinstance(column, np.ndarray) else column.take(index)
            for name, column in self.columns.items()
        }
        return Batch(taken, self.groups)

    @cached_property
    def membership(self) -> Floats:
        """Rows by groups."""
        return self["chances"] if "chances" in self.columns else np.eye(self.groups)[self["group"]]


def shared_out(batch: Batch) -> Batch:
    """Where groups are estimated, each row once for each group, with that share of its weight."""
    if "chances" not in batch.columns:
        return batch
    row, group = np.nonzero(batch["chances"])
    chance, rows = batch["chances"][row, group], batch.take(row)
    columns = {name: column for name, column in rows.columns.items() if name != "chances"}
    sums = {"weight": rows["weight"] * chance, "weight2": rows["weight2"] * chance**2}
    return Batch(columns | sums | {"people": rows["people"] * chance, "group": group}, batch.groups)


Step = Callable[[Batch], Batch]
Tallied = dict[str, Any]
Tally = Callable[[Batch], Tallied]


def added(first: Tallied, second: Tallied) -> Tallied:
    return first | {name: first[name] + sums if name in first else sums for name, sums in second.items()}


@dataclass(frozen=True, eq=False)
class Selection:
    """Which rows, and how they become batches."""

    leaf_ids: Ints
    groups: int
    per_leaf: Mapping[str, Any]  # columns that all rows of a leaf share
    columns: tuple[str, ...] = ()  # those that are read from the rows
    chances: tuple[str, ...] = ()  # likewise, where groups are estimated
    steps: tuple[Step, ...] = ()

    def batch(self, leaf: Ints, columns: Mapping[str, Any]) -> Batch:
        shared = {name: values[leaf] for name, values in self.per_leaf.items()}
        if self.chances:
            shared["chances"] = np.column_stack([columns[name] for name in self.chances])
        batch = Batch({**columns, **shared}, self.groups)
        for step in self.steps:
            batch = step(batch)
        return batch


@dataclass(frozen=True, eq=False)
class Population:
    """The people whom one comparison is about."""

    source: Any
    selection: Selection
    design: Design
    people: float  # at most
    strata: int
    # Each row's leaf and columns, where the first scan's sums can stand in for the rows.
    summary: tuple[Ints, Mapping[str, Any]] | None = field(default=None, repr=False)

    @property
    def groups(self) -> int:
        return self.selection.groups

    def reading(self, *columns: str) -> Population:
        """With more of the rows' columns. If the summary lacks one, the rows must be scanned."""
        selection = replace(self.selection, columns=(*self.selection.columns, *columns))
        summarized = self.summary is not None and set(columns) <= set(self.summary[1])
        return replace(self, selection=selection, summary=self.summary if summarized else None)

    def then(self, step: Step) -> Population:
        return replace(self, selection=replace(self.selection, steps=(*self.selection.steps, step)))

    def fold(self, purpose: str, tally: Tally, by_cluster: bool = False) -> Task[Tallied]:
        """The tally of all rows, which is empty if there are none.

        `by_cluster` gives the batches their `cluster`, if the design has any.
        """
        by_cluster = by_cluster and self.design.clustered
        if self.summary is None or by_cluster:
            return (yield from Fold(self.source, purpose, self.selection, tally, by_cluster))
        batch = self.selection.batch(*self.summary)
        return tally(batch) if len(batch) else {}


@dataclass(eq=False)
class Fold(Request[Tallied]):
    """Those of one source share a scan."""

    source: Any
    purpose: str
    selection: Selection
    tally: Tally
    by_cluster: bool
