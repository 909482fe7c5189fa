"""Which leaf a row belongs to, as one 64-bit hash, and the values behind such a hash.

The hash is the XOR of one hash per column, with zero for a null. So the driver can work it out for any
combination of values that it has seen, and a scan need not carry text.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from fairot_spark.base import limits
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.engines.spark.narrow import Rows

_FAMILY_SIZE = 3

Seen = dict[str, dict[int, str | None]]  # per column, the text behind each hash


def families_for(hypotheses: Sequence[Hypothesis], attributes: Sequence[str]) -> list[tuple[str, ...]]:
    """Sets of attributes to cross in one key. Crossing them all would multiply the summary's size."""
    families: list[set[str]] = []
    for needed in [*(set(h.attributes) for h in hypotheses), *({name} for name in attributes)]:
        if any(needed <= family for family in families):
            continue
        room = next((f for f in families if len(f | needed) <= max(_FAMILY_SIZE, len(needed))), None)
        families.append(needed) if room is None else room.update(needed)
    return [tuple(name for name in attributes if name in family) for family in families]


def _salt(family: int) -> int:
    return family * 0x9E3779B97F4A7C15 % 2**63


class LeafKeys:
    """With several families, each row is counted once in each, its attributes in slot0, slot1, ..."""

    def __init__(self, rows: Rows, families: list[tuple[str, ...]]) -> None:
        self.families = families
        self._members = [[rows.attributes[name] for name in family] for family in families]
        self._shared, self._fractional = list(rows.keys), rows.fractional
        self._sql = {column: column for column in [*rows.attributes.values(), *rows.keys]}
        if len(families) > 1:
            self._shared.append("any_group")
            self._sql["any_group"] = " OR ".join(
                f"coalesce(trim(string({c})) NOT IN ('', 'NaN'), false)" for c in rows.attributes.values()
            )
        self.columns = list(self._sql)
        self.slots = [f"slot{index}" for index in range(max(map(len, families)))]
        self.names = ["family", *self.slots, *self._shared]

    def text_of(self, column: str) -> str:
        sql = self._sql[column]
        # -0.0 hashes as 0.0 does, so it must read the same too.
        return f"string(IF({sql} = 0, abs({sql}), {sql}))" if column in self._fractional else f"string({sql})"

    def hash_of(self, *columns: str) -> str:
        seeds = map(self.columns.index, columns)
        parts = [f"(xxhash64({seed}, {self._sql[c]}) ^ xxhash64({seed}))" for seed, c in zip(seeds, columns)]
        return f"({' ^ '.join(parts) or '0L'})"

    def _leaves(self, shared: str) -> list[str]:
        return [f"{self.hash_of(*own)} ^ {shared} ^ {_salt(i)}L" for i, own in enumerate(self._members)]

    def hashed(self, frame: DataFrame) -> DataFrame:
        """Adds `leaf`."""
        shared = self.hash_of(*self._shared)
        if len(self.families) == 1:
            return frame.selectExpr("*", f"{self._leaves(shared)[0]} AS leaf")
        leaves = ", ".join(self._leaves("shared"))
        return frame.selectExpr("*", f"{shared} AS shared").selectExpr(
            "*", f"explode(array({leaves})) AS leaf"
        )

    def named(self, frame: DataFrame) -> DataFrame:
        """Adds `leaf`, and the columns in `names`."""
        if len(self.families) == 1:
            slots = [f"{column} AS {slot}" for column, slot in zip(self._members[0], self.slots)]
            return self.hashed(frame).selectExpr("*", "0 AS family", *slots)
        entries = []
        for index, (own, leaf) in enumerate(zip(self._members, self._leaves("shared"))):
            values = [self.text_of(column) for column in own] + ["''"] * len(self.slots)
            slots = [f"{value} AS {slot}" for value, slot in zip(values, self.slots)]
            entries.append(f"struct({leaf} AS leaf, {index} AS family, {', '.join(slots)})")
        shared = [f"{self.hash_of(*self._shared)} AS shared", f"{self._sql['any_group']} AS any_group"]
        return frame.selectExpr("*", *shared).selectExpr("*", f"inline(array({', '.join(entries)}))")

    def combinations(self, seen: Seen) -> pa.Table | None:
        """`leaf` and `names` for all that the seen values and nulls can form, or None if that is too many."""
        values = {column: {0: None, **found} for column, found in seen.items()}
        crossed = [[*own, *self._shared] for own in self._members]
        if sum(math.prod(len(values[column]) for column in columns) for columns in crossed) > limits.PIECES:
            return None
        tables = []
        for index, (own, columns) in enumerate(zip(self._members, crossed)):
            hashes = [np.array(list(values[column]), np.int64) for column in columns]
            leaves = reduce(np.bitwise_xor.outer, hashes) ^ _salt(index)
            texts = {
                name: pa.array(list(values[column].values()), pa.string()).take(picks.ravel())
                for name, column, picks in zip(
                    [*self.slots[: len(own)], *self._shared], columns, np.indices(leaves.shape, np.int32)
                )
            }
            texts |= dict.fromkeys(self.slots[len(own) :], pa.repeat("", leaves.size))
            texts["family"] = pa.repeat(str(index), leaves.size)
            tables.append(pa.table({"leaf": leaves.ravel()} | {name: texts[name] for name in self.names}))
        return pa.concat_tables(tables)
