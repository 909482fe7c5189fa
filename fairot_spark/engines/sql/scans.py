"""The scans that reduce rows to pieces."""

from __future__ import annotations

import re
from copy import copy
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.errors import FairotError, InputError
from fairot_spark.base.text import as_text
from fairot_spark.engines.frames import Frame, Progress, Type
from fairot_spark.engines.sql.clusters import cluster_sums
from fairot_spark.engines.sql.rows import Rows, Sum, doubles
from fairot_spark.engines.sql.words import INFINITY, number
from fairot_spark.stats.sandwich import ClusterSums
from fairot_spark.summary.clusters import ClusterTerms
from fairot_spark.summary.density import BARS_PER_BANDWIDTH, PEAK, REACH
from fairot_spark.summary.first_scan import NO_DISTANCE, NO_WEIGHT, FirstScan, KeyColumn
from fairot_spark.summary.layout import Layout, layout_for
from fairot_spark.summary.pieces import MOMENTS
from fairot_spark.summary.ranges import EXACT, Ranges

PEEKED_ROWS = limits.SEGMENTS + 1000
_MOST_COLLISIONS = 3
_MOST_BARS = int(REACH * BARS_PER_BANDWIDTH) + 1
_WORTH_A_LOOK_UP = 0.85  # the share of the bins that are asked for


@dataclass
class Scans:
    """What all the scans of one audit share."""

    budget: int
    progress: Progress
    count: int = 0

    def begin(self, purpose: str) -> None:
        self.count += 1
        self.progress(f"Scan {self.count}: {purpose}")


class SqlSource:
    """Keys each row by a hash of its leaf and a bin of its distance. With several families, once in each.

    The first scan compares the values themselves, and so shows whether the hash keeps them apart. Later scans
    rely on it only then. An engine supplies `with_leaves`, `xor`, `spread` and `count_pieces`, since the
    fastest way to hash is its own.
    """

    shared_bins = True

    def __init__(self, rows: Rows, families: list[tuple[str, ...]], scans: Scans) -> None:
        self.rows, self.families, self.scans, self.budget = rows, families, scans, scans.budget
        self.members = [[rows.attributes[name] for name in family] for family in families]
        self.layout = Layout(rows.bins)
        self.columns = [*rows.attributes.values(), *rows.keys]
        self.types = rows.frame.columns
        self.collisions, self.rows_counted = 0, 0.0
        self.raw_texts: dict[str, pa.Array] = {}  # as `text_of` gives them, in the order of the key columns'

    @property
    def resolution(self) -> float:
        return self.layout.resolution

    def with_leaves(self, frame: Frame) -> Frame:
        """Adds `leaf`."""
        raise NotImplementedError

    def xor(self, first: str, second: str) -> str:
        raise NotImplementedError

    def spread(self, value: str) -> str:
        """A key that suits the engine's hash table, and differs for every two doubles."""
        raise NotImplementedError

    def count_pieces(self) -> pa.Table | None:
        """`leaf`, `family`, the key texts, `bin` and the sums, for each distinct key. None if too many."""
        raise NotImplementedError

    def hash_input(self, column: str) -> str:
        """After a collision, a digest takes the column's place: similar texts have no similar digests."""
        return f"md5('{self.collisions}' || {self.text_of(column)})" if self.collisions else column

    def text_of(self, column: str) -> str:
        # Zero and minus zero are one key, and so are all NaNs.
        if self.types[column].floating:
            return f"string(IF({column} = 0 OR isnan({column}), abs({column}), {column}))"
        return f"string({column})"

    def peek(self) -> tuple[dict[str, list[str | None]], dict[str, list[str | None]]]:
        """The first rows' groups and other keys. They lay the scan out, and expose an id given as a group."""
        texts = {f"text{index}": self.text_of(column) for index, column in enumerate(self.columns)}
        head = self.rows.frame.select(**texts, size="distance").head(PEEKED_ROWS)
        keys = [[*map(self.columns.index, [*family, *self.rows.keys])] for family in self.members]
        self.layout = layout_for(head, keys, self.columns.index("decision"), self.rows.bins, self.budget)
        seen = {
            column: _spelled(list(dict.fromkeys(row[index] for row in head)), self.types[column])
            for index, column in enumerate(self.columns)
        }
        return {name: seen.pop(column) for name, column in self.rows.attributes.items()}, seen

    def _finite_bin(self) -> str:
        """Bins narrow toward the boundary, as logarithmic ones would, at a fraction of the cost."""
        return f"ceil(sqrt(distance / (distance + {number(self.layout.scale)})) * {self.layout.bins})"

    def _whole_bin(self, kind: str) -> str:
        # DuckDB may work it out ahead of the filter that keeps infinite distances away.
        return f"TRY_CAST({self._finite_bin()} AS {kind})"

    def bin(self) -> str:
        """A whole number, of whichever type the engine's `ceil` gives."""
        unweighed = f"WHEN NOT coalesce(weight > 0, false) THEN {NO_WEIGHT}" if self.rows.weighted else ""
        return (
            f"CASE {unweighed} WHEN distance < {INFINITY} THEN {self._finite_bin()} "
            f"WHEN distance = {INFINITY} THEN {self.layout.bins + 1} ELSE {NO_DISTANCE} END"
        )

    def over(self, frame: Frame) -> SqlSource:
        """The same rows and leaves, with more columns."""
        other = copy(self)
        other.rows = replace(self.rows, frame=frame, uncached=None)
        return other

    @cached_property
    def with_values(self) -> SqlSource:
        return self if self.rows.uncached is None else self.over(self.rows.uncached)

    def _moments(self) -> dict[str, Sum]:
        weighed = self.rows.weighed
        sums = {"count": Sum("*", "count"), "low": Sum("distance", "min"), "high": Sum("distance", "max")}
        sums |= {"cost": Sum(weighed("distance")), "square": Sum(weighed("distance * distance"))}
        return sums | ({"mass": Sum("weight"), "mass2": Sum("weight * weight")} if self.rows.weighted else {})

    def first_sums(self) -> dict[str, str]:
        return {name: total.sql for name, total in (self._moments() | self.rows.sums).items()}

    def summed_again(self) -> dict[str, str]:
        """The first scan's sums, from those of finer keys."""
        return {name: total.merged(name) for name, total in (self._moments() | self.rows.sums).items()}

    def first_scan(self) -> FirstScan:
        while (scan := self._described(self._counted())) is None:
            self.collisions += 1
            if self.collisions > _MOST_COLLISIONS:
                raise FairotError("The engine cannot tell the groups apart. Try the other --engine.")
        self.rows_counted = scan.sums["count"].sum()
        return scan

    def _counted(self) -> pa.Table:
        for bins in dict.fromkeys((self.layout.bins, 2)):
            self.layout = replace(self.layout, bins=bins)
            self.scans.begin("counting decisions and distances")
            if (pieces := self.count_pieces()) is not None:
                return pieces
        raise InputError(
            f"The groups, labels, segments and strata form over {limits.COMBINATIONS:,} combinations. Check "
            "that none of them is an id or a measurement; use coarser ones, or split the run with --where.",
            kind="too_large",
        )

    def _described(self, pieces: pa.Table) -> FirstScan | None:
        """None if two leaves, or two pieces, share a hash."""
        leaf_ids, first, leaf = np.unique(pieces["leaf"].to_numpy(), return_index=True, return_inverse=True)
        bins, family = pieces["bin"].to_numpy().astype(np.int64), pieces["family"].to_numpy().astype(int)
        piece_keys = leaf_ids[leaf] ^ bins
        if (family != family[first][leaf]).any() or len(np.unique(piece_keys)) < len(piece_keys):
            return None
        keys = {}
        for column in self.columns:
            coded = pieces[column].cast(pa.string()).combine_chunks().dictionary_encode("encode")
            codes = coded.indices.to_numpy()
            if (codes != codes[first][leaf]).any():
                return None
            self.raw_texts[column] = coded.dictionary
            keys[column] = KeyColumn(codes[first], _spelled(coded.dictionary.to_pylist(), self.types[column]))
        groups = {name: keys.pop(column) for name, column in self.rows.attributes.items()}
        sums = _sums_of(pieces) | {name: doubles(pieces[name]) for name in self.rows.sums}
        return FirstScan(self.families, family[first], leaf_ids, groups, keys, leaf, piece_keys, bins, sums)

    def cluster_sums(self, terms: ClusterTerms) -> ClusterSums:
        self.scans.begin("summing by cluster")
        return cluster_sums(
            self.with_leaves(self.rows.frame.where(self.rows.usable)), terms, self.rows_counted
        )

    def _in_bins_of(self, ranges: Ranges) -> str:
        """A cheap filter that passes every requested range, so that most rows need no hash."""
        bins = np.ceil(np.sqrt(ranges.low / (ranges.low + self.layout.scale)) * self.layout.bins).astype(int)
        asked, near = np.bincount(bins) > 0, f"distance < {number(ranges.high.max())}"
        if asked.mean() > _WORTH_A_LOOK_UP:
            return near
        marks = self.rows.frame.list_of([str(is_asked).lower() for is_asked in asked])
        return f"IF({near}, get({marks}, {self._whole_bin('INT')}), false)"

    def fetch(self, ranges: Ranges, most: int) -> tuple[Ints, dict[str, Floats]] | None:
        self.scans.begin("resolving the rows near the boundary and the cut-offs")
        wanted = self._in_bins_of(ranges)
        if self.rows.weighted:
            wanted += " AND weight > 0"
        near = self.with_leaves(self.rows.frame.where(wanted))
        # Were the key nullable, Spark would work it out twice: once to see that it is not null.
        piece = self.xor("leaf", f"coalesce({self._whole_bin('BIGINT')}, 0)")
        joined = near.add(piece=piece).lookup(
            _asked(ranges), "piece = wanted AND distance >= lowest AND distance < beyond"
        )
        parted = joined.add(
            part=f"CASE WHEN span > 0 THEN floor((distance - lowest) / span * parts) WHEN parts = {EXACT} "
            "THEN distance ELSE floor((ln(distance) - ln(lowest)) / -span * parts) END",
            scaled=f"least((distance + shift) / bandwidth, {number(REACH)})",
        )
        # A range that is fetched in parts also breaks at the histogram's bars.
        with_bar = f"part * {_MOST_BARS} + floor(scaled * {BARS_PER_BANDWIDTH})"
        parted = parted.add(part=self.spread(f"IF(parts = {EXACT}, part, {with_bar})"))
        height = self.rows.weighed(f"exp({number(-0.5)} * scaled * scaled)")
        kernel = f"sum(IF(scaled < {number(REACH)}, {height}, 0))"
        moments = {name: total.sql for name, total in self._moments().items()}
        table = parted.aggregate("request", "part", **moments, kernel=kernel).drop("part").collect(most)
        if table is None:
            return None
        sums = _sums_of(table) | {"kernel": table["kernel"].to_numpy() * PEAK}
        return table["request"].to_numpy().astype(int), sums


def _spelled(raws: list[str | None], kind: Type) -> list[str | None]:
    """Each engine prints numbers its own way, and 1.0 means 1."""
    if kind.floating:
        values = [float("nan") if raw is None else float(raw) for raw in raws]
        return [as_text(value) if value == value else None for value in values]
    if kind.kind == "decimal":
        return [raw and re.sub(r"\.0+$", "", format(Decimal(raw), "f")) for raw in raws]
    return raws


def _asked(ranges: Ranges) -> pa.Table:
    low, high, logarithmic = ranges.low, ranges.high, ranges.logarithmic
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        span = np.where(logarithmic, np.log(high) - np.log(low), high - low)
    return pa.table({
        "request": np.arange(len(ranges), dtype=np.int32),
        "wanted": ranges.key,
        "lowest": low,
        "beyond": high,
        "parts": ranges.parts.astype(float),
        # One column says which of three ways to part the range, so that the commonest costs one test.
        "span": np.where(span > 0, span, 1) * np.where(logarithmic | (ranges.parts == EXACT), -1, 1),
        "shift": ranges.offset.astype(float),
        "bandwidth": np.where(ranges.bandwidth > 0, ranges.bandwidth, 1),
    })  # fmt: skip


def _sums_of(table: pa.Table) -> dict[str, Floats]:
    sums = {
        name: table[name].to_numpy().astype(float, copy=False)
        for name in MOMENTS
        if name in table.column_names
    }
    return dict.fromkeys(MOMENTS, sums["count"]) | sums
