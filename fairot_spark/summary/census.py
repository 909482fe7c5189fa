"""Where every row went, and the warnings that follow from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.config.schema import Config
from fairot_spark.summary.meaning import DecodedScan
from fairot_spark.summary.values import UNKNOWN

_UNEVEN = 0.01


@dataclass
class Census:
    """rows_read = rows_used + rows_no_decision + rows_no_weight + rows_no_group."""

    rows_read: int
    rows_used: int
    rows_no_decision: int
    rows_no_weight: int
    rows_no_group: int
    rows_no_label: int | None
    rows_unmatched: int | None
    rows_disagreeing: int | None
    warnings: list[str]


def take_census(scan: DecodedScan, config: Config, joins: list[str]) -> Census:
    once, audited = scan.family == 0, scan.count(scan.usable)
    grouped = np.any([attribute.code >= 0 for attribute in scan.attributes.values()], axis=0)
    if "any_group" in scan.raw:
        grouped |= scan.raw["any_group"] == "true"
    unmatched = [scan.raw[f"unmatched{index}"] == "true" for index in range(len(joins))]
    disagreeing = (scan.recorded >= 0) & (scan.recorded != scan.side)

    def total(rows: Floats) -> int:
        return int(rows[once].sum())

    census = Census(
        rows_read=total(scan.rows),
        rows_used=total(audited * grouped),
        rows_no_decision=total(scan.count(scan.undecided)),
        rows_no_weight=total(scan.count(scan.unweighed)),
        rows_no_group=total(audited * ~grouped),
        rows_no_label=total(audited * (grouped & (scan.label < 0))) if config.label else None,
        rows_unmatched=total(scan.rows * np.any(unmatched, axis=0)) if joins else None,
        rows_disagreeing=total(audited * disagreeing) if "recorded" in scan.raw else None,
        warnings=list(scan.warnings),
    )
    if not audited.any():
        raise InputError(
            f"None of the {census.rows_read:,} rows can be audited: {census.rows_no_decision:,} have no "
            f"{_lacking(config)}, and {census.rows_no_weight:,} no weight."
        )
    for name, lost in zip(joins, unmatched):
        if lost.any():
            census.warnings.append(f"{total(scan.rows * lost):,} rows have no match in {quoted(name)}.")
    census.warnings += _warnings(scan, config, census, audited)
    return census


def _lacking(config: Config) -> str:
    if config.score or config.model:
        return "score" if config.score else "complete features"
    return "decision or distance" if config.distance else "decision"


def _warnings(scan: DecodedScan, config: Config, census: Census, audited: Floats) -> Iterator[str]:
    for name, attribute in scan.attributes.items():
        if unknown := int(audited[attribute.once & (attribute.code < 0)].sum()):
            yield f"{unknown:,} rows have no {quoted(name)}, so they are {UNKNOWN} and not in its tests."
    if census.rows_no_decision:
        spread = _spread(scan, scan.count(scan.undecided), scan.rows)
        yield f"{census.rows_no_decision:,} rows have no {_lacking(config)} and are left out. {spread}"
    if census.rows_no_weight:
        yield f"{census.rows_no_weight:,} rows have no weight, or a weight of zero, and are left out."
    if census.rows_no_label:
        spread = _spread(scan, audited * (scan.label < 0), audited)
        yield f"{census.rows_no_label:,} rows have no label, and count for statistical parity only. {spread}"
    if census.rows_disagreeing and config.decision:
        yield (
            f"{census.rows_disagreeing:,} recorded decisions in {quoted(config.decision.column)} differ from "
            "the computed ones. The tests are about the computed ones."
        )
    if len(sides := set(scan.side[audited > 0])) == 1:
        kind = "favorable" if 1 in sides else "unfavorable"
        yield f"Every decision is {kind}, so a pass says nothing. Check the threshold or the favorable value."
    if scan.segments and (empty := sorted(set(scan.segment) - set(scan.segment[audited > 0]))):
        yield f"No row can be audited in segment {listed(scan.segments[index] for index in empty)}."


def _spread(scan: DecodedScan, lost_per_leaf: Floats, rows_per_leaf: Floats) -> str:
    """Whether the rows lost fall evenly across groups, by a likelihood-ratio test."""
    findings = []
    for name, attribute in scan.attributes.items():
        known = attribute.once & (attribute.code >= 0)
        lost, rows = (
            np.bincount(attribute.code[known], values[known]) for values in (lost_per_leaf, rows_per_leaf)
        )
        present = np.flatnonzero(rows)
        share, overall = lost[present] / rows[present], lost.sum() / max(rows.sum(), 1)
        if not 0 < overall < 1:
            continue
        deviance = (
            2 * rows[present] @ (special.rel_entr(share, overall) + special.rel_entr(1 - share, 1 - overall))
        )
        if special.chdtrc(len(present) - 1, deviance) < _UNEVEN or share.max() == 1:
            names = attribute.groups.names
            most, least = (
                f"{share[i]:.1%} of {quoted(names[present[i]])}" for i in (share.argmax(), share.argmin())
            )
            findings.append(f"{quoted(name)} ({most}, against {least})")
    if findings:
        return f"They fall unevenly across {' and '.join(findings)}, which may bias the result."
    return "They show no sign of falling unevenly across groups."
