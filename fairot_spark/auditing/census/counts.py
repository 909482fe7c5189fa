"""Where every row went, and the warnings that follow from it."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fairot_spark.auditing.census.doubts import doubts
from fairot_spark.auditing.census.losses import spread_of, uneven_across
from fairot_spark.auditing.census.unknown_groups import unlike_the_rest
from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.auditing.meaning.proxies import has_probabilities
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, listed, printable, quoted
from fairot_spark.base.flag_words import to_type
from fairot_spark.base.not_known import UNKNOWN
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task
from fairot_spark.engines.requests import Sums
from fairot_spark.engines.sql.rows import Sum
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.table import Table
from fairot_spark.engines.sql.words import among, text
from fairot_spark.summary.first_scan import FirstScan

_IF_BLANK_IS_NO = "If an empty decision is a no, add --blank-decision unfavorable"
_STRAY_OF_DECIDED, _STRAY_OF_LOST = 0.05, 0.1


@dataclass
class Census:
    """rows_read = rows_used + rows_no_decision + rows_no_weight + rows_no_group."""

    rows_read: int
    rows_used: int
    rows_no_decision: int
    rows_no_weight: int
    rows_no_group: int
    rows_no_label: int | None
    rows_no_cluster: int | None
    rows_unmatched: int | None
    rows_disagreeing: int | None
    people_read: int | None  # where a row stands for several
    people_used: int | None
    favorable: str
    positive: str | None


def take_census(scan: DecodedScan, source: SqlSource, joins: list[str]) -> Task[tuple[Census, list[Notice]]]:
    """`joins` go with the keys unmatched0, unmatched1, ..."""
    roles, keys, audited = scan.roles, scan.raw.keys, scan.count(scan.usable)
    _check_groups(scan)
    rows_no_group, people_no_group = yield from _without_groups(scan, source)
    grouped, frequencies = audited - rows_no_group, roles.weights == "frequency"
    unmatched = [keys[f"unmatched{index}"].true for index in range(len(joins))]
    checked = roles.rule is not None and roles.decision is not None

    def total(rows: Floats) -> int:
        return int(rows[scan.raw.family == 0].sum())

    census = Census(
        rows_read=total(scan.rows),
        rows_used=total(grouped),
        rows_no_decision=total(scan.count(scan.undecided)),
        rows_no_weight=total(scan.count(scan.unweighed)),
        rows_no_group=total(audited - grouped),
        rows_no_label=total(grouped * (scan.label < 0)) if roles.label else None,
        rows_no_cluster=total(grouped * keys["no_cluster"].true) if roles.cluster else None,
        rows_unmatched=total(scan.rows * np.any(unmatched, axis=0)) if joins else None,
        rows_disagreeing=total(audited * (scan.recorded == 1 - scan.side)) if checked else None,
        people_read=total(scan.people(~scan.unweighed)) if frequencies else None,
        people_used=total(scan.people(scan.usable) - people_no_group) if frequencies else None,
        favorable=roles.rule or (scan.decisions.phrase if scan.decisions else ""),
        positive=scan.labels.phrase if scan.labels else None,
    )
    if not audited.any():
        raise InputError(
            f"None of the {census.rows_read:,} rows can be audited: {census.rows_no_decision:,} have no "
            f"{roles.lacking}, and {census.rows_no_weight:,} no {'count' if roles.counts else 'weight'}."
        )
    if reason := made_uniform(scan):
        raise InputError(f"{reason} {_way_out(scan)}")
    _check_refusals_recorded(scan, audited)
    warnings = [*doubts(scan), *scan.warnings]
    for name, leaves in zip(joins, unmatched):
        if rows := total(scan.rows * leaves):
            warnings.append(
                Notice("rows_unmatched", "{rows:,} rows have no match in {source!q}.", rows=rows, source=name)
            )
    for index, words in enumerate(source.rows.flags):
        if rows := total(scan.rows * keys[f"flag{index}"].true):
            warnings.append(Notice("rows_flagged", "{rows:,} rows {words}", rows=rows, words=words))
    return census, [*warnings, *_losses(scan, census, audited), *_empty_passes(scan, audited)]


def with_failed_join(error: InputError, raw: FirstScan, table: Table) -> InputError:
    """A join that matches nothing is the likely cause of whatever the census refuses."""
    for index, (name, _) in enumerate(table.unmatched):
        if raw.keys[f"unmatched{index}"].true.all():
            return InputError(
                f"No row has a match in {quoted(name)}: check the join's keys. As text, '1', '01' and "
                f"'1.0' are three keys. {error}"
            )
    return error


def _check_groups(scan: DecodedScan) -> None:
    for name, attribute in scan.attributes.items():
        names, not_known = attribute.groups.names, attribute.groups.not_known
        if len(names) < 2:
            holds = f"only one group, {quoted(names[0])}" if names else "no values"
            way_out = f" To test {listed(not_known)} as a group, {scan.roles.without_defaults(name)}."
            raise InputError(
                f"Column {quoted(name)} has {holds}. A test needs two groups: check the column and any "
                f"filter.{way_out if not_known else ''}"
            )


def _without_groups(scan: DecodedScan, source: SqlSource) -> Task[tuple[Floats, Floats]]:
    """Per leaf of the first family, the audited rows that have no attribute at all, and their people."""
    raw, attributes = scan.raw, scan.attributes
    unknown = np.all([attribute.code < 0 for attribute in attributes.values()], axis=0)
    unknown = unknown & ~has_probabilities(raw)
    lost = scan.count(scan.usable) * unknown
    if len(raw.families) == 1:
        return lost, scan.people(scan.usable) * unknown
    if not np.bincount(raw.family, lost).all():
        return np.zeros(len(lost)), np.zeros(len(lost))
    # With several families no leaf tells, since each has only some of the attributes.
    tests = [source.rows.usable]
    for name, column in source.rows.attributes.items():
        raws = source.raw_texts[column].filter(attributes[name].unknown).drop_null().to_pylist()
        tests.append(f"({column} IS NULL OR {among(source.text_of(column), map(text, raws))})")
    sums = yield from Sums(
        source,
        "counting the rows that have no group at all",
        {"rows": Sum("1", "count"), "people": Sum(source.rows.weighed("1"))},
        " AND ".join(tests),
    )
    return sums.at(raw.leaf_ids, "rows") * (lost > 0), sums.at(raw.leaf_ids, "people") * unknown


def _sides(scan: DecodedScan, leaves: Mask | bool = True) -> Mask:
    """Whether any audited row is unfavorable, and whether any is favorable."""
    return np.bincount(scan.side[(scan.raw.count(scan.usable) > 0) & leaves], minlength=2) > 0


def made_uniform(scan: DecodedScan) -> str | None:
    """Says so if the rows that are left all have one decision, and those left out need not."""
    if not scan.roles.decides:
        return None
    sides = _sides(scan)
    if sides.sum() == 1:
        # A row of weight zero stands for nobody, but one with no distance may have a decision.
        lost = scan.count(scan.undecided) * (scan.side != sides.argmax() if not scan.roles.rule else 1)
        if rows := int(lost[scan.raw.family == 0].sum()):
            return _all_the_same(rows, scan.roles.lacking, sides)
        return None
    for name, attribute in scan.attributes.items():
        if (left := _sides(scan, attribute.code >= 0)).sum() == 1:
            rows = int(scan.count(scan.usable)[attribute.once & (attribute.code < 0)].sum())
            return _all_the_same(rows, quoted(name), left)
    return None


def _all_the_same(rows: int, lacking: str, sides: Mask) -> str:
    kind = "favorable" if sides[1] else "unfavorable"
    return f"{rows:,} rows have no {lacking}. Without them every decision is {kind}, and nothing is tested."


def _way_out(scan: DecodedScan) -> str:
    roles, decisions = scan.roles, None if scan.roles.rule else scan.decisions
    for name, attribute in scan.attributes.items() if _sides(scan).all() else ():
        if _sides(scan, attribute.code >= 0).all():
            continue
        if not_known := attribute.groups.not_known:
            return f"To test {listed(not_known)} as a group, {roles.without_defaults(name)}."
        return "Leave this --group out, or give those rows a group in the data."
    if decisions and decisions.blanks:
        return (
            f"{_IF_BLANK_IS_NO}; if it is the favorable one, "
            f"write --decision {to_type(decisions.column)}= with no value."
        )
    if decisions and -1 in decisions.code.values():
        return f"If none of its values means 'missing', {roles.without_defaults(decisions.column)}."
    return "Check the threshold and the column, or choose the rows to audit with --where."


def _check_refusals_recorded(scan: DecodedScan, audited: Floats) -> None:
    """A stray N in a column of Y and blanks must not turn the gap into a pass."""
    roles, decisions = scan.roles, scan.decisions
    if roles.rule or decisions is None:
        return
    blanks = [] if roles.blank_decision else decisions.blanks
    raw, first = scan.raw.keys["decision"], scan.raw.family == 0
    lost = scan.rows * np.array([value in (*blanks, *decisions.doubted) for value in raw.texts])[raw.code]
    refused, rows = int(audited[first & (scan.side == 0)].sum()), int(lost[first].sum())
    stray = refused < min(_STRAY_OF_DECIDED * audited[first].sum(), _STRAY_OF_LOST * rows)
    if stray and (uneven := uneven_across(scan, lost, scan.rows)):
        if blanks:
            way_out = f"{_IF_BLANK_IS_NO}; if not, --blank-decision unknown."
        else:
            named = f"{to_type(decisions.column)}={shlex.quote(printable(decisions.doubted[0]))}"
            way_out = f"{_if_placeholder_is_no(scan)} If not, add --unknown {named}."
        raise InputError(
            f"{rows:,} rows have no decision, unevenly across {' and '.join(map(str, uneven))}, and only "
            f"{refused:,} of the others {'is' if refused == 1 else 'are'} unfavorable. Leaving them out "
            f"could hide a gap. {way_out}"
        )


def _if_placeholder_is_no(scan: DecodedScan) -> str:
    assert scan.decisions is not None
    column, shown = scan.decisions.column, listed(scan.decisions.doubted)
    named = (
        "" if scan.roles.favorable else f", and name the favorable one: --decision {to_type(column)}=VALUE"
    )
    return f"If {shown} is a no, {scan.roles.without_defaults(column)}{named}."


def _uniform_segments(scan: DecodedScan) -> Ints:
    """Those in which the rows with a recorded decision all have the same, and others have none."""
    rows, count = scan.raw.count(scan.usable), len(scan.segments or [])
    sides = [np.bincount(scan.segment, rows * (scan.side == side), count) > 0 for side in (0, 1)]
    return np.flatnonzero((sides[0] != sides[1]) & (np.bincount(scan.segment, scan.side < 0, count) > 0))


def _losses(scan: DecodedScan, census: Census, audited: Floats) -> Iterator[Notice]:
    roles, decisions = scan.roles, None if scan.roles.rule else scan.decisions
    for name, attribute in scan.attributes.items():
        if rows := int(audited[attribute.once & (attribute.code < 0)].sum()):
            wording = (
                "{rows:,} rows have no {attribute!q}, so they are "
                + UNKNOWN
                + " and not in its tests.{rates}"
            )
            yield Notice(
                "rows_no_group",
                wording,
                rows=rows,
                attribute=name,
                rates=unlike_the_rest(scan, attribute.once, attribute.code >= 0),
            )
    if rows := census.rows_no_decision:
        advice = f" {_IF_BLANK_IS_NO}." if decisions and decisions.blanks and not roles.blank_decision else ""
        if decisions and decisions.doubted:
            advice += f" {_if_placeholder_is_no(scan)}"
        wording, spread = (
            "{rows:,} rows have no {lacking} and are left out.{spread}{advice}",
            spread_of(scan, scan.people(scan.undecided), scan.people(~scan.unweighed)),
        )
        yield Notice(
            "rows_no_decision", wording, rows=rows, lacking=roles.lacking, spread=spread, advice=advice
        )
    if rows := census.rows_no_weight:
        lacking = "count, or no applicants" if roles.counts else "weight, or a weight of zero"
        wording = "{rows:,} rows have no {lacking}, and are left out.{gone}"
        yield Notice("rows_no_weight", wording, rows=rows, lacking=lacking, gone=_gone(scan, audited))
    if census.rows_no_label:
        people = scan.people(scan.usable)
        fate = "count for statistical parity only" if roles.decides else "are in no test that needs one"
        wording = "{rows:,} rows have no label, and " + fate + ".{spread}"
        yield Notice(
            "rows_no_label",
            wording,
            rows=census.rows_no_label,
            spread=spread_of(scan, people * (scan.label < 0), people),
        )
    if census.rows_no_cluster:
        wording = "{rows:,} rows have no {column!q}, so each is its own cluster."
        yield Notice("rows_no_cluster", wording, rows=census.rows_no_cluster, column=roles.cluster)
    if census.rows_disagreeing:
        wording = (
            "{rows:,} recorded decisions in {column!q} differ from the computed ones. The tests are about "
            "the computed ones."
        )
        yield Notice("rows_disagreeing", wording, rows=census.rows_disagreeing, column=roles.decision)


def _gone(scan: DecodedScan, audited: Floats) -> Notice | None:
    """Names the groups that lost their last row for lack of a count or weight."""
    gone, unweighed = [], scan.count(scan.unweighed) > 0
    for attribute in scan.attributes.values():
        known = attribute.once & (attribute.code >= 0)
        codes = np.setdiff1d(attribute.code[known & unweighed], attribute.code[known & (audited > 0)])
        gone += [attribute.groups.names[code] for code in codes]
    return Notice("groups_gone", " That leaves nobody in {groups!l}.", groups=gone) if gone else None


def _empty_passes(scan: DecodedScan, audited: Floats) -> Iterator[Notice]:
    if not scan.roles.decides:
        return
    if (sides := _sides(scan)).sum() == 1:
        wording = (
            "Every decision is {side}, so a pass says nothing. Check the threshold or the favorable value."
        )
        yield Notice("one_decision", wording, side="favorable" if sides[1] else "unfavorable")
    elif (labeled := _sides(scan, scan.label >= 0)).sum() == 1:
        wording = "Only {side} decisions have a label, so a pass of a test that needs the label says nothing."
        yield Notice("labels_follow_decision", wording, side="favorable" if labeled[1] else "unfavorable")
    if scan.segments and not scan.roles.rule and len(uniform := _uniform_segments(scan)):
        wording = (
            "In segment {segments!l}, only one kind of decision is recorded and the other rows have none, "
            "so a pass there says nothing."
        )
        yield Notice("one_decision_in_segment", wording, segments=[scan.segments[index] for index in uniform])
    if scan.segments and len(empty := np.setdiff1d(scan.segment, scan.segment[audited > 0])):
        wording = "No row can be audited in segment {segments!l}."
        yield Notice("empty_segment", wording, segments=[scan.segments[index] for index in empty])
