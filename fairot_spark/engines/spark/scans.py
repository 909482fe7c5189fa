"""The Spark scans that reduce rows to pieces."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.errors import InputError
from fairot_spark.engines.spark.arrow import collect, to_spark
from fairot_spark.engines.spark.keys import LeafKeys, Seen
from fairot_spark.engines.spark.narrow import Rows
from fairot_spark.engines.spark.numbers import literal
from fairot_spark.summary.clusters import ClusterSums, ClusterTerms
from fairot_spark.summary.density import BARS_PER_BANDWIDTH, PEAK, REACH
from fairot_spark.summary.pieces import MOMENTS
from fairot_spark.summary.requests import EXACT, Requests
from fairot_spark.summary.settle import InputChanged

NO_DISTANCE, NO_WEIGHT = -1, -2
_PEEKED_ROWS = limits.SEGMENTS + 1000
_PROBED_ROWS = 100
_MOST_BINS = 64
_FILTER_RANGES = 6
# Spark's fast hash table gives up on keys that crowd together, as a leaf's consecutive bins would.
_SCATTER = 40_503


class SparkSource:
    """Keys each row by its leaf and a bin of its distance."""

    def __init__(
        self, rows: Rows, keys: LeafKeys, budget: int, cheap_scans: bool, progress: Callable[[str], None]
    ) -> None:
        self.rows, self.keys, self.budget, self.progress = rows, keys, budget, progress
        self.scans = 0
        self._cheap_scans = cheap_scans
        self._scale, self._bins = 1.0, _MOST_BINS

    def peek(self) -> Seen:
        """The first rows' keys. They size the bins and expose an id given as a group. No result uses them."""
        head = self._head(self.rows.frame, _PEEKED_ROWS)
        distances = [distance for *_, distance in head if distance is not None and 0 < distance < 1e300]
        self._scale = float(np.median(distances)) if distances else 1.0
        seen = Counter(tuple(hashes) for hashes, *_ in head)
        once, twice = (list(seen.values()).count(times) for times in (1, 2))
        leaves = max(len(seen) + once * (once - 1) // (2 * twice + 2), 1)  # Chao's estimate of the unseen
        self._bins = max(min(self.budget // (4 * leaves), _MOST_BINS), 2)
        return self._values_in(head)

    def _head(self, frame: DataFrame, size: int) -> list[Row]:
        columns = self.keys.columns
        lists = [f"array({', '.join(map(sql, columns))})" for sql in (self.keys.hash_of, self.keys.text_of)]
        return frame.selectExpr(*lists, "distance").limit(size).collect()

    def _values_in(self, head: list[Row]) -> Seen:
        return {
            column: {hashes[index]: texts[index] for hashes, texts, _ in head}
            for index, column in enumerate(self.keys.columns)
        }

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

    def first_scan(self, seen: Seen) -> tuple[pa.Table, pa.Table]:
        """The pieces, and a table that gives the names of every `leaf` among them.

        Counting by hash alone is a third faster than carrying the names. But a value that the peek missed
        can then cost a scan to name, which pays only where scans are cheap.
        """
        known = self.keys.combinations(seen) if self._cheap_scans else None
        if known is None:
            pieces = self._count(self.keys.named(self.rows.frame), self.keys.names)
            return pieces, pieces
        pieces = self._count(self.keys.hashed(self.rows.frame), [])
        leaves = pieces["leaf"].to_numpy()
        unnamed = ~np.isin(leaves, known["leaf"].to_numpy())
        if pieces["count"].to_numpy()[unnamed].sum() >= 10 * _PROBED_ROWS:
            # A small group of a large table shows up early, and the read stops there.
            rows = self._only(self.keys.hashed(self.rows.frame), leaves[unnamed])
            found = self._values_in(self._head(rows, _PROBED_ROWS))
            known = self.keys.combinations({column: seen[column] | found[column] for column in seen}) or known
            unnamed = ~np.isin(leaves, known["leaf"].to_numpy())
        if unnamed.any():
            known = pa.concat_tables([known, self._name(np.unique(leaves[unnamed])).cast(known.schema)])
        return pieces, known

    @staticmethod
    def _only(keyed: DataFrame, leaves: Ints) -> DataFrame:
        wanted = to_spark(keyed.sparkSession, pa.table({"leaf": np.unique(leaves)}))
        return keyed.join(F.broadcast(wanted), "leaf", "semi")

    def _count(self, keyed: DataFrame, names: list[str]) -> pa.Table:
        for bins in dict.fromkeys((self._bins, 2)):
            self._bins = bins
            self._count_scan("counting decisions and distances")
            summary = keyed.groupBy("leaf", *names, (self._bin() * _SCATTER).alias("bin"))
            texts = {name: F.col(name).cast("string") for name in names}
            tidy = texts | {"bin": F.expr(f"bin DIV {_SCATTER}")}
            table = collect(summary.agg(*self._aggregates()).withColumns(tidy), limits.PIECES)
            if table is not None:
                return table
        raise InputError(
            f"The groups, labels, segments and strata form over {limits.PIECES // 4:,} combinations. Check "
            "that none of them is an id or a measurement; use coarser ones, or split the run with --where."
        )

    def _name(self, leaves: Ints) -> pa.Table:
        self._count_scan("naming the groups that the first rows lack")
        rows = self._only(self.keys.named(self.rows.frame), leaves)
        distinct = rows.select("leaf", *self.keys.names).distinct()
        texts = [F.col(name).cast("string") for name in self.keys.names]
        table = collect(distinct.select("leaf", *texts), limits.PIECES)
        if table is None or len(np.unique(table["leaf"].to_numpy())) != len(leaves):
            raise InputChanged
        return table

    def cluster_sums(self, terms: ClusterTerms) -> ClusterSums:
        raise NotImplementedError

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
        near = self.keys.hashed(self.rows.frame.where(_within(requests.low, requests.high)))
        joined = near.withColumn("key", F.col("leaf").bitwiseXOR(self._bin().cast("long"))).join(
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
