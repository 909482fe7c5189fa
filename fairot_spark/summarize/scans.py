"""The Spark scans that reduce rows to pieces."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fairot_spark import limits
from fairot_spark.errors import InputError
from fairot_spark.hypothesis import Hypothesis
from fairot_spark.ndarrays import Floats, Ints
from fairot_spark.rows.narrow import Rows
from fairot_spark.rows.numbers import literal
from fairot_spark.spark.arrow import collect, to_spark
from fairot_spark.summarize.kernel import BARS_PER_BANDWIDTH, PEAK, REACH
from fairot_spark.summarize.pieces import MOMENTS
from fairot_spark.summarize.requests import EXACT, Requests

NO_DISTANCE, NO_WEIGHT = -1, -2
_FAMILY_SIZE = 3
_PEEKED_ROWS = limits.SEGMENTS + 1000
_MOST_BINS = 64
_FILTER_RANGES = 6


def families_for(hypotheses: Sequence[Hypothesis], attributes: Sequence[str]) -> list[tuple[str, ...]]:
    """Sets of attributes to cross in one key. Crossing them all would multiply the summary's size."""
    families: list[set[str]] = []
    for needed in [*(set(h.attributes) for h in hypotheses), *({name} for name in attributes)]:
        if any(needed <= family for family in families):
            continue
        room = next((f for f in families if len(f | needed) <= max(_FAMILY_SIZE, len(needed))), None)
        families.append(needed) if room is None else room.update(needed)
    return [tuple(name for name in attributes if name in family) for family in families]


class SparkSource:
    """Keys each row by its leaf's raw values and a bin of its distance.

    With several families, each row is counted once in each, its attributes in slot0, slot1, ...
    """

    def __init__(
        self, rows: Rows, families: list[tuple[str, ...]], budget: int, progress: Callable[[str], None]
    ) -> None:
        self.rows, self.families, self.budget, self.progress = rows, families, budget, progress
        self.slots = [f"slot{index}" for index in range(max(map(len, families)))]
        self.keys = [*self.slots, *rows.keys, *(["family", "any_group"] if len(families) > 1 else [])]
        self.scans = 0
        self._scale, self._bins = 1.0, _MOST_BINS

    def peek(self) -> dict[str, list[object]]:
        """The first rows' keys. They size the bins and expose an id given as a group. No result uses them."""
        names = [*self.rows.attributes.values(), *self.rows.keys]
        head = self.rows.frame.select(*names, "distance").limit(_PEEKED_ROWS).collect()
        distances = [row[-1] for row in head if row[-1] is not None and 0 < row[-1] < 1e300]
        self._scale = float(np.median(distances)) if distances else 1.0
        seen = Counter(repr(row[:-1]) for row in head)
        once, twice = (list(seen.values()).count(times) for times in (1, 2))
        leaves = max(len(seen) + once * (once - 1) // (2 * twice + 2), 1)  # Chao's estimate of the unseen
        self._bins = max(min(self.budget // (4 * leaves), _MOST_BINS), 2)
        return {name: [row[index] for row in head] for index, name in enumerate(names)}

    def keyed(self, frame: DataFrame) -> DataFrame:
        columns = self.rows.attributes
        if len(self.families) == 1:
            return frame.withColumnsRenamed(
                {columns[a]: slot for a, slot in zip(self.families[0], self.slots)}
            )
        entries = []
        for index, family in enumerate(self.families):
            values = [f"string({columns[name]})" for name in family] + ["''"] * len(self.slots)
            entries.append(
                f"struct({index} AS family, {', '.join(f'{v} AS {s}' for v, s in zip(values, self.slots))})"
            )
        known = " OR ".join(
            f"coalesce(trim(string({c})) NOT IN ('', 'NaN'), false)" for c in columns.values()
        )
        return frame.selectExpr("*", f"{known} AS any_group", f"inline(array({', '.join(entries)}))")

    def leaf_hash(self) -> Column:
        # xxhash64 passes over nulls, so which keys are null is hashed too.
        nulls = " + ".join(f"IF({key} IS NULL, {1 << index}L, 0L)" for index, key in enumerate(self.keys))
        return F.expr(f"xxhash64({', '.join(self.keys)}, {nulls})")

    def _bin(self) -> Column:
        """Bins narrow toward the boundary, as logarithmic ones would, at a fraction of the cost."""
        inside = f"coalesce(int(sqrt(distance / (distance + {literal(self._scale)})) * {self._bins}), 0)"
        infinity = literal(np.inf)
        unweighed = f"WHEN NOT coalesce(weight > 0, false) THEN {NO_WEIGHT}" if self.rows.weighted else ""
        return F.expr(
            f"CASE {unweighed} WHEN distance < {infinity} THEN {inside} "
            f"WHEN distance = {infinity} THEN {self._bins + 1} ELSE {NO_DISTANCE} END"
        )

    def _aggregates(self) -> list[Column]:
        weight = "weight * " if self.rows.weighted else ""
        sums = {
            "count": "count(*)",
            "cost": f"sum({weight}distance)",
            "square": f"sum({weight}distance * distance)",
        }
        sums |= {"low": "min(distance)", "high": "max(distance)"}
        sums |= {"mass": "sum(weight)", "mass2": "sum(weight * weight)"} if self.rows.weighted else {}
        return [F.expr(sql).alias(name) for name, sql in sums.items()]

    def _count_scan(self, purpose: str) -> None:
        self.scans += 1
        self.progress(f"Scan {self.scans}: {purpose}")

    def first_scan(self) -> pa.Table:
        for bins in dict.fromkeys((self._bins, 2)):
            self._bins = bins
            self._count_scan("counting decisions and distances")
            summary = (
                self.keyed(self.rows.frame)
                .groupBy(*self.keys, self._bin().alias("bin"))
                .agg(*self._aggregates())
            )
            texts = {key: F.col(key).cast("string") for key in self.keys}
            table = collect(summary.withColumn("leaf", self.leaf_hash()).withColumns(texts), limits.PIECES)
            if table is not None:
                return table
        raise InputError(
            f"The groups, labels, segments and strata form over {limits.PIECES // 4:,} combinations. Check "
            "that none of them is an id or a measurement; use coarser ones, or split the run with --where."
        )

    def fetch(self, requests: Requests, most: int) -> tuple[Ints, dict[str, Floats]] | None:
        self._count_scan("resolving the rows near the boundary and the cut-offs")
        logarithmic = requests.logarithmic
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            span = np.where(
                logarithmic, np.log(requests.high) - np.log(requests.low), requests.high - requests.low
            )
        asked = {
            "request": np.arange(len(requests), dtype=np.int32),
            "wanted": requests.key,
            "start": requests.low,
            "stop": requests.high,
            "parts": requests.parts.astype(np.int32),
            "span": np.where(span > 0, span, 1),
            "logarithmic": logarithmic,
            "shift": requests.offset.astype(float),
            "bandwidth": np.where(requests.bandwidth > 0, requests.bandwidth, 1),
        }
        near = self.keyed(self.rows.frame.where(_within(requests.low, requests.high)))
        joined = near.withColumn("key", self.leaf_hash().bitwiseXOR(self._bin().cast("long"))).join(
            F.broadcast(to_spark(near.sparkSession, pa.table(asked))),
            F.expr("key = wanted AND distance >= start AND distance < stop"),
        )
        position = "IF(logarithmic, ln(distance) - ln(start), distance - start) / span"
        part = f"IF(parts = {EXACT}, distance, double(least(int({position} * parts), parts - 1)))"
        scaled = "least((distance + shift) / bandwidth, 99D)"
        bar = f"int(least({scaled}, {literal(REACH)}) * {BARS_PER_BANDWIDTH})"
        kernel = f"IF({scaled} < {literal(REACH)}, exp(-0.5D * {scaled} * {scaled}), 0D)"
        kernel = f"sum({'weight * ' if self.rows.weighted else ''}{kernel}) * {literal(PEAK)}"
        summary = joined.groupBy("request", F.expr(part).alias("part"), F.expr(bar).alias("bar"))
        table = collect(
            summary.agg(*self._aggregates(), F.expr(kernel).alias("kernel")).drop("part", "bar"), most
        )
        if table is None:
            return None
        return table["request"].to_numpy().astype(int), sums_of(table) | {
            "kernel": table["kernel"].to_numpy()
        }


def sums_of(table: pa.Table) -> dict[str, Floats]:
    names = {name: name if name in table.column_names else "count" for name in MOMENTS}
    return {name: table[source].to_numpy().astype(float, copy=False) for name, source in names.items()}


def _within(low: Floats, high: Floats) -> str:
    """A cheap filter that passes every requested range, and skips the widest gaps between them."""
    order = np.argsort(low)
    low, reached = low[order], np.maximum.accumulate(high[order])
    gaps = low[1:] - reached[:-1]
    widest = np.argsort(-gaps)[: _FILTER_RANGES - 1]
    # Each range costs a comparison on every row, so a narrow gap is not worth skipping.
    cuts = np.sort(widest[gaps[widest] > reached[-1] / 10])
    skipped = [
        f"distance < {literal(reached[cut])} OR distance >= {literal(low[cut + 1])}" for cut in cuts.tolist()
    ]
    return " AND ".join(f"({test})" for test in [f"distance < {literal(float(reached[-1]))}", *skipped])
