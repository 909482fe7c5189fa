"""What the first scan's raw values mean. Arrays are per leaf, unless they are said to be per piece."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairot_spark.auditing.meaning.bands import band_names, band_of, suspect_codes
from fairot_spark.auditing.meaning.binary import Binary, binary
from fairot_spark.auditing.meaning.numeric_groups import numbers_as_groups
from fairot_spark.auditing.meaning.roles import GroupRole, Roles
from fairot_spark.auditing.meaning.values import Categories, categories, never_found, spelling_key
from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, listed, printable, quoted, suggestion
from fairot_spark.base.not_known import UNKNOWN
from fairot_spark.base.notices import Notice
from fairot_spark.stats.leaves import Design
from fairot_spark.summary.first_scan import NO_DISTANCE, NO_WEIGHT, FirstScan, KeyColumn, Texts

_MERGES_SHOWN = 20
_TOTAL = re.compile(
    r"(.+ )?(sub-?)?totals?:?|total (applicants|candidates)|overall"
    r"|all( (applicants|candidates|groups|races|sexes|genders|ages))?"
)


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(spelling_key(name)))


def without_totals(column: str, totals: Sequence[str]) -> str:
    """A filter that leaves these values out, and keeps the rows that have none."""
    name = column if column.isidentifier() else "`" + column.replace("`", "``") + "`"
    return f"coalesce({name}, '') NOT IN ({', '.join(map(repr, totals))})"


def check_few(column: str | None, role: str, values: Iterable[str | None]) -> None:
    most = {"segment": limits.SEGMENTS, "stratum": limits.STRATA}.get(role, limits.GROUPS)
    distinct = set(filter(None, values))
    if len(distinct) > most:
        way_out = {
            "label": "A label has two values. For a numeric one, use --criterion calibration alone.",
            "decision": "For a score use --score and --threshold, and for pay or a price --amount.",
            "stage": "For pay or a price use --amount.",
            "level": "For pay or a price use --amount.",
        }.get(role, "If it is an id, name another column; for a number such as age, use --bands.")
        raise InputError(
            f"Column {quoted(column)} has over {most:,} distinct values "
            f"({listed(sorted(distinct)[:3])}, ...), too many for a {role}. {way_out}",
            kind="too_large" if role in ("group", "segment", "stratum") else None,
        )


def check_distinct(groups: Texts, keys: Texts, roles: Roles) -> None:
    for name, texts in groups.items():
        check_few(name, "group", texts)
    columns = {"label": roles.label, "segment": roles.segment, "stratum": roles.strata}
    for role, column in (columns | {"decision": roles.decision}).items():
        check_few(column, role, keys.get(role, []))
    check_few(roles.decision, "decision", keys.get("recorded", []))


def rows_by_text(texts: Sequence[str | None], code: Ints, rows: Floats) -> dict[str | None, float]:
    counts = np.bincount(code, rows, len(texts))
    tally: dict[str | None, float] = {}
    for index in np.flatnonzero(np.bincount(code)).tolist():
        tally[texts[index]] = tally.get(texts[index], 0) + counts[index]
    return tally


def codes_of(code: Mapping[str | None, int], texts: Sequence[str | None]) -> Ints:
    return np.array([code.get(text, -1) for text in texts], int)


def _check_encoding(values: Categories) -> None:
    if garbled := [name for name in values.names if "\ufffd" in name]:
        raise InputError(
            f"Column {quoted(values.column)} holds {quoted(garbled[0])}, which is not UTF-8. Name the file's "
            "--encoding."
        )


def factor(scan: FirstScan, role: str, column: str | None, roles: Roles) -> tuple[Categories | None, Ints]:
    """A segment or a stratum. Rows with none form one of their own, after the others."""
    if column is None:
        return None, np.zeros(len(scan.family), int)
    raw = scan.keys[role]
    values = categories(column, rows_by_text(raw.texts, raw.code, scan.count()), roles.unknown_in(column))
    _check_encoding(values)
    return values, (codes_of(values.code, raw.texts) % (len(values.names) + 1))[raw.code]


@dataclass(frozen=True)
class Attribute:
    groups: Categories
    code: Ints  # -1 is unknown, or a family without this attribute
    once: Mask  # leaves that cover each row once
    unknown: Mask  # per raw text


class DecodedScan:
    def __init__(self, raw: FirstScan, roles: Roles) -> None:
        self.raw, self.roles = raw, roles
        self.warnings: list[Notice] = []
        groups, keys = (
            {name: column.texts for name, column in columns.items()} for columns in (raw.groups, raw.keys)
        )
        check_distinct(groups, keys, roles)
        self._once = ~raw.keys["again"].true if "again" in raw.keys else 1
        self.rows = self.count(True)

        self.attributes = {name: self._attribute(name, role) for name, role in roles.attributes.items()}
        self.segments, self.segment = self._factor("segment", roles.segment)
        self.strata, self.stratum = self._factor("stratum", roles.strata)
        self.design = Design(roles.weights, clustered=roles.cluster is not None, strata=self.strata)
        self.labels: Binary | None = None
        self.decisions: Binary | None = None
        self.label = self.recorded = np.full(len(raw.family), -1)
        if roles.label is not None:
            self.labels, self.label = self._binary("label", "label", roles.label, roles.positive)
        if roles.decision is not None:
            key = "recorded" if roles.rule else "decision"
            self.decisions, self.recorded = self._binary(key, "decision", roles.decision, roles.favorable)
        computed = raw.keys["decision"]
        self.side = self.recorded
        if roles.rule or not roles.decides:
            self.side = codes_of({"true": 1, "false": 0}, computed.texts)[computed.code]

        # Per piece.
        self.unweighed = raw.bin == NO_WEIGHT
        self.undecided = ~self.unweighed & ((raw.bin == NO_DISTANCE) | (self.side[raw.leaf] < 0))
        self.usable = ~self.unweighed & ~self.undecided

    def count(self, pieces: Mask | bool) -> Floats:
        """The input's rows, of which a count of selected and applicants is one."""
        return self.raw.count(pieces) * self._once

    def people(self, pieces: Mask) -> Floats:
        """As `count`, but a row with a count or a frequency weight stands for that many."""
        return self.raw.per_leaf("mass" if self.roles.weights == "frequency" else "count", pieces)

    def _attribute(self, name: str, role: GroupRole) -> Attribute:
        raw, unknown = self.raw.groups[name], self.roles.unknown_in(name)
        families = [index for index, family in enumerate(self.raw.families) if name in family]
        once = self.raw.family == families[-1]
        texts = self._banded(name, role, raw, once) if role.bands else raw.texts
        tally = rows_by_text(texts, raw.code[once], self.rows[once])
        groups = categories(name, tally, unknown, is_group=True, reference=role.reference, merge=role.merge)
        _check_encoding(groups)
        self._check_no_totals(groups, role.reference)
        self._report(groups)
        if not role.bands:
            self._report_unused(name, texts)
            self.warnings += numbers_as_groups(groups, tally, self.roles)
        codes = codes_of(groups.code, texts)
        return Attribute(
            groups, np.where(np.isin(self.raw.family, families), codes[raw.code], -1), once, codes < 0
        )

    def _banded(self, name: str, role: GroupRole, raw: KeyColumn, once: Mask) -> list[str | None]:
        edges = role.bands or []
        bands = band_names(edges)
        for value in (value for values in role.merge.values() for value in values):
            if spelling_key(value) not in bands:
                raise InputError(
                    f"{quoted(value)} is no band of {quoted(name)} to merge. {suggestion(value, bands)}"
                )
        rows = rows_by_text(raw.texts, raw.code[once], self.rows[once])
        for code in suspect_codes(edges) if self.roles.unknown_in(name) != [] else ():
            if str(code) in rows:
                wording = (
                    "{rows:,} rows have {code} in {column!q}, and count as {group!q}. If it is a code for "
                    "'missing', add --unknown {column!t}={code}."
                )
                facts = {
                    "rows": int(rows[str(code)]),
                    "code": code,
                    "column": name,
                    "group": band_of(code, edges),
                }
                self.warnings.append(Notice("code_in_band", wording, **facts))
        return [text and band_of(float(text), edges) for text in raw.texts]

    def _factor(self, role: str, column: str | None) -> tuple[list[str] | None, Ints]:
        values, codes = factor(self.raw, role, column, self.roles)
        if values is None:
            return None, codes
        if role == "stratum":
            self._check_no_totals(values)
        self._report(values)
        return [*values.names, UNKNOWN], codes

    def _check_no_totals(self, values: Categories, reference: str | None = None) -> None:
        """In a table of counts, a row of totals counts its people a second time."""
        roles = self.roles
        if roles.weights != "frequency" or not roles.has_flags or roles.unknown_in(values.column) == []:
            return
        totals = [name for name in values.names if is_total(name)]
        if totals := [name for name in totals if spelling_key(name) != spelling_key(reference or "")]:
            raws = [
                raw for raw, code in values.code.items() if raw and code >= 0 and values.names[code] in totals
            ]
            condition = printable(without_totals(values.column, raws[:8]))
            shown = shlex.quote(condition) if re.search(r'[`$!"\\]', condition) else f'"{condition}"'
            raise InputError(
                f"In {quoted(values.column)}, {listed(totals)} looks like a total of other rows, which would "
                f"count people twice. Leave it out with --where {shown}. If it is no total, "
                f"{roles.without_defaults(values.column)}."
            )

    def _report_unused(self, column: str, raws: Sequence[str | None]) -> None:
        if unused := never_found(self.roles.unknown_in(column), raws):
            wording = "Column {column!q} never has {values!l}, which is named as unknown."
            if "," in "".join(unused):
                wording += " Repeat --unknown for each value."
            self.warnings.append(Notice("unknown_absent", wording, column=column, values=unused))

    def _binary(self, key: str, role: str, column: str, named: Sequence[str]) -> tuple[Binary, Ints]:
        raw = self.raw.keys[key]
        meaning = binary(
            column,
            [raw.texts[index] for index in np.flatnonzero(np.bincount(raw.code))],
            named,
            role=role,
            unknown=self.roles.unknown_in(column),
            blank_is_no=role == "decision" and self.roles.blank_decision == "unfavorable",
        )
        self.warnings += meaning.warnings
        self._report_unused(column, raw.texts)
        return meaning, codes_of(meaning.code, raw.texts)[raw.code]

    def _report(self, values: Categories) -> None:
        def warn(kind: str, wording: str, **facts: Any) -> None:
            self.warnings.append(Notice(kind, wording, column=values.column, **facts))

        for name, spellings in list(values.merged.items())[:_MERGES_SHOWN]:
            warn(
                "spellings_merged",
                "In {column!q}, the spellings {groups!l} are merged as {group!q}.",
                groups=spellings,
                group=name,
            )
        if values.not_known:
            wording = (
                "In {column!q}, {values!l} counts as "
                + UNKNOWN
                + " and not as a group. To test it as one, {way_out}."
            )
            warn(
                "taken_as_unknown",
                wording,
                values=values.not_known,
                way_out=self.roles.without_defaults(values.column),
            )
        if values.unmatched:
            warn(
                "merge_absent",
                "Column {column!q} never has {values!l}, which is to be merged.",
                values=values.unmatched,
            )
