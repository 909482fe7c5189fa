"""Read the first scan: what its raw values mean, which rows are left out, and the slices to test."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fairot_spark import limits
from fairot_spark.config.schema import Config
from fairot_spark.errors import InputError, listed, quoted
from fairot_spark.ndarrays import Floats, Ints, Mask
from fairot_spark.project.grouping import Vocabulary
from fairot_spark.summarize.census import Census, uneven_warning
from fairot_spark.summarize.pieces import Leaves, Pieces, Slice, halfway_boundary
from fairot_spark.summarize.scans import NO_DISTANCE, NO_WEIGHT, SparkSource, sums_of
from fairot_spark.values import UNKNOWN, Categories, as_text, binary, categories


@dataclass(frozen=True)
class Summary:
    slices: list[Slice]
    leaf_hashes: list[Ints]  # per slice, for the plan's pass
    vocabulary: Vocabulary
    census: Census


def check_distinct(column: str | None, role: str, values: Iterable[object]) -> None:
    most = {"segment": limits.SEGMENTS, "stratum": limits.STRATA}.get(role, limits.GROUPS)
    distinct = dict.fromkeys(as_text(bytes(v) if isinstance(v, bytearray) else v) for v in values)
    if len(distinct) > most:
        way_out = {
            "label": "A label has two values.",
            "decision": "For a score use --score and --threshold.",
        }.get(role, "If it is an id, name another column; for a number such as age, use --bands.")
        raise InputError(
            f"Column {quoted(column)} has over {most:,} distinct values ({listed(list(distinct)[:3])}, ...), "
            f"too many for a {role}. {way_out}"
        )


def check_peek(head: Mapping[str, list[object]], attributes: Mapping[str, str], config: Config) -> None:
    for name, alias in attributes.items():
        check_distinct(name, "group", head[alias])
    decision = config.decision.column if config.decision else None
    roles = {"label": config.label, "segment": config.segment, "stratum": config.strata, "decision": decision}
    for role, column in roles.items():
        check_distinct(column, role, head.get(role, []))
    check_distinct(decision, "decision", head.get("recorded", []))


class _Reader:
    """Everything here is per leaf, unless it is said to be per piece."""

    def __init__(self, table: pa.Table, source: SparkSource, config: Config) -> None:
        self.source, self.config = source, config
        self.sums, self.bin = sums_of(table), table["bin"].to_numpy().astype(np.int64)
        self.hashes, first, self.leaf = np.unique(
            table["leaf"].to_numpy(), return_index=True, return_inverse=True
        )
        self.raw = {key: np.array(table[key].take(first).to_pylist(), object) for key in source.keys}
        self.family = self.raw["family"].astype(int) if "family" in self.raw else np.zeros(len(first), int)
        self.rows = self.count(np.ones(len(self.leaf), bool))
        self.warnings: list[str] = []

    def count(self, pieces: Mask) -> Floats:
        return np.bincount(self.leaf, self.sums["count"] * pieces, len(self.hashes))

    def name(self, column: str, role: str, key: str, alias: str, counted: Mask) -> tuple[Categories, Ints]:
        raws = self.raw[key]
        if alias in self.source.rows.fractional:
            raws = np.array([raw and re.sub(r"\.0+$", "", raw) for raw in raws], object)
        tally: Counter[str | None] = Counter()
        for raw, rows in zip(raws[counted], self.rows[counted]):
            tally[raw] += int(rows)
        check_distinct(column, role, tally)
        found = categories(column, tally)
        if garbled := [name for name in found.names if "\ufffd" in name]:
            raise InputError(
                f"Column {quoted(column)} holds {quoted(garbled[0])}, which is not UTF-8. Name the file's "
                "--encoding."
            )
        return found, np.array([found.code.get(raw, -1) for raw in raws], int)

    def attribute(self, name: str) -> tuple[Categories, Ints, Mask]:
        """The groups, their codes in every family that has the attribute, and the leaves of the first."""
        holders = [index for index, family in enumerate(self.source.families) if name in family]
        codes = np.full(len(self.hashes), -1)
        for index in reversed(holders):
            slot, mine = self.source.slots[self.source.families[index].index(name)], self.family == index
            found, all_codes = self.name(name, "group", slot, self.source.rows.attributes[name], mine)
            codes[mine] = all_codes[mine]
        if len(found.names) < 2:
            holds = f"only one group, {quoted(found.names[0])}" if found.names else "no values"
            raise InputError(
                f"Column {quoted(name)} has {holds}. A test needs two groups: check the column and any "
                "filter."
            )
        return found, codes, mine

    def factor(self, column: str | None, role: str) -> tuple[list[str] | None, Ints]:
        """A segment or a stratum. Rows with none form one of their own."""
        if column is None:
            return None, np.zeros(len(self.hashes), int)
        found, codes = self.name(column, role, role, role, self.family == 0)
        self.report_merges(found)
        return [*found.names, UNKNOWN], np.where(codes < 0, len(found.names), codes)

    def two_valued(self, key: str, column: str, positive: str | None, role: str) -> Ints:
        raws = list(dict.fromkeys(self.raw[key]))
        meaning = binary(column, raws, positive, role=role)
        if positive is not None and 1 not in meaning.values() and 0 in meaning.values():
            self.warnings.append(f"Column {quoted(column)} never has the value {quoted(positive)}.")
        return np.array([meaning[raw] for raw in self.raw[key]], int)

    def report_merges(self, found: Categories) -> None:
        for name, spellings in list(found.merged.items())[:20]:
            self.warnings.append(
                f"In {quoted(found.column)}, the spellings {listed(spellings)} are merged as {quoted(name)}."
            )


def interpret(table: pa.Table, source: SparkSource, config: Config, joins: list[str]) -> Summary:
    if not len(table):
        raise InputError(
            "The input has no rows" + (f" where {quoted(config.where)}." if config.where else ".")
        )
    reader = _Reader(table, source, config)
    leaf, once, nobody = reader.leaf, reader.family == 0, np.full(len(reader.hashes), -1)
    attributes = {name: reader.attribute(name) for name in config.attributes}
    segments, segment = reader.factor(config.segment, "segment")
    strata, stratum = reader.factor(config.strata, "stratum")
    label = reader.two_valued("label", config.label, config.positive, "label") if config.label else nobody
    recorded = nobody
    if config.decision is not None:
        key = "recorded" if "recorded" in reader.raw else "decision"
        recorded = reader.two_valued(key, config.decision.column, config.decision.favorable, "decision")
    computed = config.score is not None or config.model is not None
    side = reader.two_valued("decision", "decision", None, "decision") if computed else recorded

    unweighed = reader.bin == NO_WEIGHT
    undecided = ~unweighed & ((reader.bin == NO_DISTANCE) | (side[leaf] < 0))
    usable = ~unweighed & ~undecided
    audited = reader.count(usable)
    grouped = np.any([codes >= 0 for _, codes, _ in attributes.values()], axis=0)
    if "any_group" in reader.raw:
        grouped |= reader.raw["any_group"] == "true"
    census = Census(
        rows_read=int(reader.rows[once].sum()),
        rows_used=int(audited[once & grouped].sum()),
        rows_no_decision=int(reader.count(undecided)[once].sum()),
        rows_no_weight=int(reader.count(unweighed)[once].sum()),
        rows_no_group=int(audited[once & ~grouped].sum()),
        rows_no_label=int(audited[once & grouped & (label < 0)].sum()) if config.label else None,
        rows_unmatched=None,
        rows_disagreeing=None,
        warnings=reader.warnings,
    )
    lacking = (
        "score"
        if config.score
        else "complete features"
        if config.model
        else "decision or distance"
        if config.distance
        else "decision"
    )
    if not audited.any():
        raise InputError(
            f"None of the {census.rows_read:,} rows can be audited: {census.rows_no_decision:,} have no "
            f"{lacking}, and {census.rows_no_weight:,} no weight."
        )

    def by_group(lost: Floats, among: Floats) -> list[tuple[Categories, Floats, Floats]]:
        return [
            (
                found,
                *(
                    np.bincount(codes[mine] + 1, rows[mine], len(found.names) + 1)[1:]
                    for rows in (lost, among)
                ),
            )  # type: ignore[misc]
            for found, codes, mine in attributes.values()
        ]

    for name, (found, codes, mine) in attributes.items():
        reader.report_merges(found)
        if unknown := int(audited[mine & (codes < 0)].sum()):
            census.warnings.append(
                f"{unknown:,} rows have no {quoted(name)}. They are shown as {UNKNOWN}, and left out of "
                "its tests."
            )
    if census.rows_no_decision:
        opening = f"{census.rows_no_decision:,} rows have no {lacking} and are left out."
        census.warnings.append(uneven_warning(opening, by_group(reader.count(undecided), reader.rows)))
    if census.rows_no_weight:
        census.warnings.append(
            f"{census.rows_no_weight:,} rows have no weight, or a weight of zero, and are left out."
        )
    if census.rows_no_label:
        opening = f"{census.rows_no_label:,} rows have no label, and count for statistical parity only."
        census.warnings.append(uneven_warning(opening, by_group(audited * (label < 0), audited)))
    unmatched = [once & (reader.raw[f"unmatched{index}"] == "true") for index in range(len(joins))]
    if joins:
        census.rows_unmatched = int(reader.rows[np.any(unmatched, axis=0)].sum())
    for name, lost in zip(joins, unmatched):
        if lost.any():
            census.warnings.append(f"{int(reader.rows[lost].sum()):,} rows have no match in {quoted(name)}.")
    if computed and config.decision is not None:
        census.rows_disagreeing = int(audited[once & (recorded >= 0) & (recorded != side)].sum())
        if census.rows_disagreeing:
            census.warnings.append(
                f"{census.rows_disagreeing:,} recorded decisions in {quoted(config.decision.column)} "
                "differ from "
                "the computed ones. The tests are about the computed ones."
            )
    if len(set(side[audited > 0])) == 1:
        kind = "favorable" if side[audited > 0][0] else "unfavorable"
        census.warnings.append(
            f"Every decision is {kind}, so a pass says nothing. Check the threshold or the favorable value."
        )

    references = {
        name: attributes[name][0].find(group.reference)
        for name, group in config.attributes.items()
        if group.reference is not None
    }
    vocabulary = Vocabulary(
        {name: found for name, (found, _, _) in attributes.items()},
        references,
        strata,
        config.label is not None,
        config.weights,
        config.min_group_size,
        config.small_groups == "pool",
    )
    pieces = Pieces.of(leaf, side[leaf], reader.hashes[leaf] ^ reader.bin, reader.sums).take(usable)
    boundary = halfway_boundary(pieces) if config.score else 0.0
    home = (segment * len(source.families) + reader.family)[pieces.leaf]
    order = np.argsort(home, kind="stable")
    slices, hashes = [], []
    for members in np.split(order, np.flatnonzero(np.diff(home[order])) + 1):
        own = pieces.take(members)
        leaves, own.leaf[:] = np.unique(own.leaf, return_inverse=True)
        groups = {name: attributes[name][1][leaves] for name in source.families[reader.family[leaves[0]]]}
        name_of_segment = segments[segment[leaves[0]]] if segments else None
        slices.append(Slice(name_of_segment, Leaves(groups, label[leaves], stratum[leaves]), own, boundary))
        hashes.append(reader.hashes[leaves])
    lost_segments = sorted(set(segment[once].tolist()) - set(segment[audited > 0].tolist()))
    if segments and lost_segments:
        census.warnings.append(
            f"No row can be audited in segment {listed(segments[i] for i in lost_segments)}."
        )
    return Summary(slices, hashes, vocabulary, census)
