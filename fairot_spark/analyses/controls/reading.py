"""The controls as columns of the rows, and what the first scan finds in them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fairot_spark.analyses.controls.keys import ControlEntry
from fairot_spark.auditing.analysis import Audit
from fairot_spark.auditing.rows.dates import years_of
from fairot_spark.auditing.rows.fields import find_fields
from fairot_spark.auditing.rows.narrow import ColumnReader
from fairot_spark.auditing.rows.ranges import ends_of, range_sums, rows_with
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.not_known import BLANKS
from fairot_spark.base.notices import Notice
from fairot_spark.engines.sql.rows import Sum
from fairot_spark.engines.sql.table import Field
from fairot_spark.engines.sql.words import INFINITY, among, text, trimmed
from fairot_spark.stats.regression.controls import Control

_ROLE = "control"
_SOUNDS_LIKE_A_CODE = re.compile(
    r"(^|[_ .])(id|code|zip|zipcode|postcode|fips|tract|naics|job|title|occupation|dept|department|branch"
    r"|region|state|county|location|site|store|product|purpose|type)$",
    re.I,
)


def control_columns(reader: ColumnReader, entries: Sequence[ControlEntry]) -> Iterator[tuple[Control, str]]:
    fields = find_fields(reader.table, [entry.column for entry in entries], _ROLE)
    for index, (entry, field) in enumerate(zip(entries, fields)):
        if entry.kind != "category" and (years := years_of(reader.numbers, field)):
            yield Control(entry.column, f"control{index}", entry.kind or "curve"), years
            continue
        is_number = field.type.numeric if field.typed else reader.numbers.holds_numbers(field)
        kind = entry.kind or ("curve" if is_number else "category")
        control = Control(entry.column, f"control{index}", kind)
        if kind == "category":
            yield control, _category(reader, field)
        else:
            value = reader.number(entry.column, _ROLE)
            yield control, f"IF(abs({value}) < {INFINITY}, {value}, NULL)"


def _category(reader: ColumnReader, field: Field) -> str:
    """Values that differ only in case or spaces are one."""
    if not field.type.plain:
        raise InputError(
            f"Column {quoted(field.name)} is of type {field.type}, but a control needs one plain value."
        )
    value = f"lower({trimmed(reader.numbers.known(field))})"
    return f"IF({among(value, map(text, BLANKS))}, NULL, {value})"


def control_sums(control: Control) -> dict[str, Sum]:
    return range_sums(control.column, ends=control.kind != "category")


def as_scanned(audit: Audit, control: Control) -> tuple[Control, list[Notice]]:
    scan, notices = audit.scan, []
    rows = int(scan.raw.count(scan.usable)[scan.raw.family == 0].sum())
    if (missing := rows - rows_with(scan, control.column)) == rows:
        raise InputError(f"No row has a value of the control {quoted(control.name)}. Check the column.")
    if missing:
        wording = "{rows:,} rows have no {column!q}. They stay in, and count as alike in that."
        notices.append(Notice("control_missing", wording, rows=missing, column=control.name))
    control = replace(control, has_missing=missing > 0)
    if control.kind == "category":
        return control, notices
    if control.kind == "curve" and _SOUNDS_LIKE_A_CODE.search(control.name):
        wording = (
            "The control {column!q} is taken as a quantity. If it is a code, use --control "
            "{column!t}=category."
        )
        notices.append(Notice("control_sounds_like_a_code", wording, column=control.name))
    return replace(control, ends=ends_of(scan, control.column)), notices
