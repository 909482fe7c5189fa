"""How Spark tells leaves apart: by one 64-bit hash, so that a scan need not carry text.

The hash is the XOR of one hash per column, with zero for a null. So the driver can work it out for any
combination of values that it has seen.
"""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.engines.base import Frame
from fairot_spark.engines.spark.frame import SparkFrame
from fairot_spark.engines.spark.session import borrowed_settings
from fairot_spark.engines.spark.tuning import fewer_tasks
from fairot_spark.engines.sql.scans import PEEKED_ROWS, SqlSource
from fairot_spark.summary.first_scan import FirstScan
from fairot_spark.summary.requests import Requests
from fairot_spark.summary.settle import InputChanged

_PROBED_ROWS = 100
_MANY_KEYS = 20_000
# Spark's fast hash table gives up on keys that crowd together, as a leaf's consecutive bins would.
_SCATTER = 40_503


def _salt(family: int) -> int:
    return family * 0x9E3779B97F4A7C15 % 2**63


class SparkSource(SqlSource):
    _seen: dict[str, dict[int, str | None]]  # per column, the text behind each hash

    def xor(self, first: str, second: str) -> str:
        return f"{first} ^ {second}"

    def hashed(self, *values: str) -> str:
        return f"xxhash64({', '.join(values)})"

    def first_scan(self) -> FirstScan:
        with self._tasks_for(self.layout.keys):
            return super().first_scan()

    def fetch(self, requests: Requests, most: int) -> tuple[Ints, dict[str, Floats]] | None:
        with self._tasks_for(len(requests)):
            return super().fetch(requests, most)

    def _tasks_for(self, keys: int) -> AbstractContextManager[None]:
        assert isinstance(self.rows.frame, SparkFrame)
        spark = self.rows.frame.data.sparkSession
        return borrowed_settings(spark, fewer_tasks(spark) if keys > _MANY_KEYS else {})

    def _hash_of(self, *columns: str) -> str:
        seeds = map(self.columns.index, columns)
        parts = [f"(xxhash64({seed}, {c}) ^ xxhash64({seed}))" for seed, c in zip(seeds, columns)]
        return f"({' ^ '.join(parts) or '0L'})"

    def _leaves(self, shared: str) -> list[str]:
        return [f"{self._hash_of(*own)} ^ {shared} ^ {_salt(i)}L" for i, own in enumerate(self.members)]

    def with_leaves(self, frame: Frame) -> Frame:
        shared = self._hash_of(*self.rows.keys)
        if len(self.families) == 1:
            return frame.add(leaf=self._leaves(shared)[0])
        return frame.add(shared=shared).add(leaf=f"explode(array({', '.join(self._leaves('shared'))}))")

    @property
    def _slots(self) -> list[str]:
        """With several families, the columns that hold each one's attributes."""
        if len(self.families) == 1:
            return self.members[0]
        return [f"slot{index}" for index in range(max(map(len, self.members)))]

    def _with_names(self) -> Frame:
        """Adds `leaf`, `family` and the slots."""
        if len(self.families) == 1:
            return self.with_leaves(self.rows.frame).add(family="0")
        entries = []
        for index, (own, leaf) in enumerate(zip(self.members, self._leaves("shared"))):
            values = [self.text_of(column) for column in own] + ["''"] * len(self._slots)
            slots = [f"{value} AS {slot}" for value, slot in zip(values, self._slots)]
            entries.append(f"struct({leaf} AS leaf, {index} AS family, {', '.join(slots)})")
        frame = self.rows.frame.add(shared=self._hash_of(*self.rows.keys))
        assert isinstance(frame, SparkFrame)
        return SparkFrame(frame.data.selectExpr("*", f"inline(array({', '.join(entries)}))"))

    def _texts(self) -> dict[str, str]:
        """Each key column's text, from `family`, the slots and the other keys."""
        texts = {column: self.text_of(column) for column in self.columns}
        for column in self.rows.attributes.values() if len(self.families) > 1 else ():
            cases = [
                f"WHEN {i} THEN slot{own.index(column)}"
                for i, own in enumerate(self.members)
                if column in own
            ]
            texts[column] = f"CASE family {' '.join(cases)} END"
        return texts

    def first_rows(self) -> list[tuple[Any, ...]]:
        self._seen = {column: {0: None} for column in self.columns}
        return self._learn(self.rows.frame, PEEKED_ROWS)

    def _learn(self, frame: Frame, size: int) -> list[tuple[Any, ...]]:
        hashes, texts = (
            f"array({', '.join(map(sql, self.columns))})" for sql in (self._hash_of, self.text_of)
        )
        head = frame.select("distance", hashes=hashes, texts=texts).head(size)
        for index, column in enumerate(self.columns):
            self._seen[column] |= {hashes[index]: texts[index] for _, hashes, texts in head}
        return [(*texts, distance) for distance, _, texts in head]

    def count_pieces(self) -> tuple[pa.Table, pa.Table] | None:
        """Counting by hash alone is a third faster than carrying the names.

        But a value that the peek missed can then cost a scan to name, which pays only where scans are cheap.
        """
        known = self._combinations() if self.rows.cheap else None
        if known is None:
            counted = self._count(self._with_names(), "leaf", "family", *self._slots, *self.rows.keys)
            pieces = counted.select("leaf", "family", "bin", *self.first_sums(), **self._texts()).collect(
                limits.PIECES
            )
            return None if pieces is None else (pieces, pieces)
        pieces = self._count_by_hash().collect(limits.PIECES)
        if pieces is None:
            return None
        leaves = pieces["leaf"].to_numpy()
        unnamed = ~np.isin(leaves, known["leaf"].to_numpy())
        if pieces["count"].to_numpy()[unnamed].sum() >= 10 * _PROBED_ROWS:
            # A small group of a large table shows up early, and the read stops there.
            self._learn(_only(self.with_leaves(self.rows.frame), leaves[unnamed]), _PROBED_ROWS)
            known = self._combinations() or known
            unnamed = ~np.isin(leaves, known["leaf"].to_numpy())
        if unnamed.any():
            known = pa.concat_tables([known, self._name(np.unique(leaves[unnamed])).cast(known.schema)])
        return pieces, known

    def _count_by_hash(self) -> Frame:
        if not self.layout.crossed:
            return self._count(self.with_leaves(self.rows.frame), "leaf")
        leaves = {f"leaf{index}": sql for index, sql in enumerate(self._leaves("shared"))}
        crossed = self._count(
            self.rows.frame.add(shared=self._hash_of(*self.rows.keys)).add(**leaves), *leaves
        )
        apart = crossed.add(leaf=f"explode(array({', '.join(leaves)}))")
        return apart.aggregate("leaf", "bin", **self.summed_again())

    def _count(self, keyed: Frame, *keys: str) -> Frame:
        summary = keyed.add(bin=f"CAST({self.bin()} AS INT) * {_SCATTER}").aggregate(
            *keys, "bin", **self.first_sums()
        )
        return summary.add(bin=f"bin DIV {_SCATTER}")

    def _name(self, leaves: Ints) -> pa.Table:
        self.scans.begin("naming the groups that the first rows lack")
        keys = ["leaf", "family", *self._slots, *self.rows.keys]
        distinct = _only(self._with_names(), leaves).aggregate(*keys, n="count(*)")
        table = distinct.select("leaf", "family", **self._texts()).collect(limits.PIECES)
        if table is None or len(np.unique(table["leaf"].to_numpy())) != len(leaves):
            raise InputChanged
        return table

    def _combinations(self) -> pa.Table | None:
        """The names of all leaves that the seen values and nulls can form, or None if that is too many."""
        crossed = [[*own, *self.rows.keys] for own in self.members]
        if (
            sum(math.prod(len(self._seen[column]) for column in columns) for columns in crossed)
            > limits.PIECES
        ):
            return None
        tables = []
        for index, columns in enumerate(crossed):
            hashes = [np.array(list(self._seen[column]), np.int64) for column in columns]
            leaves = reduce(np.bitwise_xor.outer, hashes) ^ _salt(index)
            texts = dict.fromkeys(self.columns, pa.nulls(leaves.size, pa.string()))
            for column, picks in zip(columns, np.indices(leaves.shape, np.int32)):
                texts[column] = pa.array(list(self._seen[column].values()), pa.string()).take(picks.ravel())
            tables.append(pa.table({"leaf": leaves.ravel(), "family": np.full(leaves.size, index)} | texts))
        return pa.concat_tables(tables)


def _only(keyed: Frame, leaves: Ints) -> Frame:
    return keyed.lookup(pa.table({"wanted": np.unique(leaves)}), "leaf = wanted", "semi")
