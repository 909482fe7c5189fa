"""What the first scan's raw values mean. Arrays are per leaf, unless they are said to be per piece."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.config.schema import Config
from fairot_spark.engines.spark.keys import Seen
from fairot_spark.engines.spark.scans import NO_DISTANCE, NO_WEIGHT, SparkSource, sums_of
from fairot_spark.summary.values import UNKNOWN, Categories, binary, categories

_MERGES_SHOWN = 20


def _check_distinct(column: str | None, role: str, values: Iterable[str | None]) -> None:
    most = {"segment": limits.SEGMENTS, "stratum": limits.STRATA}.get(role, limits.GROUPS)
    distinct = dict.fromkeys(values)
    if len(distinct) > most:
        way_out = {
            "label": "A label has two values.",
            "decision": "For a score use --score and --threshold.",
        }.get(role, "If it is an id, name another column; for a number such as age, use --bands.")
        raise InputError(
            f"Column {quoted(column)} has over {most:,} distinct values ({listed(list(distinct)[:3])}, ...), "
            f"too many for a {role}. {way_out}"
        )


def check_peek(seen: Seen, attributes: Mapping[str, str], config: Config) -> None:
    head = {column: list(texts.values()) for column, texts in seen.items()}
    for name, alias in attributes.items():
        _check_distinct(name, "group", head[alias])
    decision = config.decision.column if config.decision else None
    roles = {"label": config.label, "segment": config.segment, "stratum": config.strata, "decision": decision}
    for role, column in roles.items():
        _check_distinct(column, role, head.get(role, []))
    _check_distinct(decision, "decision", head.get("recorded", []))


@dataclass(frozen=True)
class Attribute:
    groups: Categories
    code: Ints  # -1 is unknown, or a family without this attribute
    once: Mask  # leaves that cover each row once


class DecodedScan:
    def __init__(self, table: pa.Table, names: pa.Table, source: SparkSource, config: Config) -> None:
        self.source = source
        self.warnings: list[str] = []
        self.sums, self.bin = sums_of(table), table["bin"].to_numpy().astype(np.int64)  # per piece
        self.hashes, self.leaf = np.unique(table["leaf"].to_numpy(), return_inverse=True)
        named, first = np.unique(names["leaf"].to_numpy(), return_index=True)
        first = first[np.searchsorted(named, self.hashes)]
        self.raw = {key: np.array(names[key].take(first).to_pylist(), object) for key in source.keys.names}
        self.family = self.raw["family"].astype(int)
        self.rows = self.count(np.ones(len(self.leaf), bool))

        self.attributes = {name: self._attribute(name) for name in config.attributes}
        self.segments, self.segment = self._factor(config.segment, "segment")
        self.strata, self.stratum = self._factor(config.strata, "stratum")
        self.label = self.recorded = self.side = np.full(len(first), -1)
        if config.label is not None:
            self.label = self._two_valued("label", config.label, config.positive, "label")
        computed = config.score is not None or config.model is not None
        if config.decision is not None:
            key = "recorded" if computed else "decision"
            self.side = self.recorded = self._two_valued(
                key, config.decision.column, config.decision.favorable, "decision"
            )
        if computed:
            self.side = self._two_valued("decision", "decision", None, "decision")

        # Per piece.
        self.unweighed = self.bin == NO_WEIGHT
        self.undecided = ~self.unweighed & ((self.bin == NO_DISTANCE) | (self.side[self.leaf] < 0))
        self.usable = ~self.unweighed & ~self.undecided

    def count(self, pieces: Mask) -> Floats:
        return np.bincount(self.leaf, self.sums["count"] * pieces, len(self.hashes))

    def _name(self, column: str, role: str, key: str, alias: str, counted: Mask) -> tuple[Categories, Ints]:
        raws = self.raw[key]
        if alias in self.source.rows.fractional:
            raws = np.array([raw and re.sub(r"\.0+$", "", raw) for raw in raws], object)
        tally: Counter[str | None] = Counter()
        for raw, rows in zip(raws[counted], self.rows[counted]):
            tally[raw] += int(rows)
        _check_distinct(column, role, tally)
        found = categories(column, tally)
        if garbled := [name for name in found.names if "\ufffd" in name]:
            raise InputError(
                f"Column {quoted(column)} holds {quoted(garbled[0])}, which is not UTF-8. Name the file's "
                "--encoding."
            )
        return found, np.array([found.code.get(raw, -1) for raw in raws], int)

    def _attribute(self, name: str) -> Attribute:
        codes = np.full(len(self.hashes), -1)
        for index, family in enumerate(self.source.keys.families):
            if name in family:
                slot, mine = self.source.keys.slots[family.index(name)], self.family == index
                found, all_codes = self._name(name, "group", slot, self.source.rows.attributes[name], mine)
                codes[mine] = all_codes[mine]
        if len(found.names) < 2:
            holds = f"only one group, {quoted(found.names[0])}" if found.names else "no values"
            raise InputError(
                f"Column {quoted(name)} has {holds}. A test needs two groups: check the column and any "
                "filter."
            )
        self._report_merges(found)
        return Attribute(found, codes, mine)

    def _factor(self, column: str | None, role: str) -> tuple[list[str] | None, Ints]:
        """A segment or a stratum. Rows with none form one of their own."""
        if column is None:
            return None, np.zeros(len(self.hashes), int)
        found, codes = self._name(column, role, role, role, self.family == 0)
        self._report_merges(found)
        return [*found.names, UNKNOWN], np.where(codes < 0, len(found.names), codes)

    def _two_valued(self, key: str, column: str, positive: str | None, role: str) -> Ints:
        meaning = binary(column, list(dict.fromkeys(self.raw[key])), positive, role=role)
        if positive is not None and 1 not in meaning.values() and 0 in meaning.values():
            self.warnings.append(f"Column {quoted(column)} never has the value {quoted(positive)}.")
        return np.array([meaning[raw] for raw in self.raw[key]], int)

    def _report_merges(self, found: Categories) -> None:
        for name, spellings in list(found.merged.items())[:_MERGES_SHOWN]:
            self.warnings.append(
                f"In {quoted(found.column)}, the spellings {listed(spellings)} are merged as {quoted(name)}."
            )
