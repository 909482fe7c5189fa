"""Dates as years with a fraction, so that a hiring date can be a control."""

from __future__ import annotations

import re

from fairot_spark.auditing.rows.numbers import Numbers
from fairot_spark.base.errors import quoted
from fairot_spark.base.flag_words import to_type
from fairot_spark.base.not_known import NO_VALUE
from fairot_spark.engines.sql.table import Field
from fairot_spark.engines.sql.words import VALUE, among, refuse, text, trimmed

_YEAR_FIRST = r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)([ t].*)?$"
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})([ t].*)?$"
_MONTHS, _DAYS = 12, 31


def years_of(numbers: Numbers, field: Field) -> str | None:
    """None unless most of the column's first values are dates."""
    if field.type.numeric or not field.type.plain:
        return None
    head = numbers.first_values(field)
    for pattern in (_YEAR_FIRST, _YEAR_LAST):
        dates = list(filter(None, (re.match(pattern, value) for value in head)))
        if len(dates) > len(head) / 2:
            break
    else:
        return None
    value = f"lower({trimmed(numbers.known(field))})"
    year, month, day = (
        f"CAST(regexp_extract({value}, {text(pattern)}, {place}) AS DOUBLE)"
        for place in _places(pattern, dates)
    )
    advice = (
        ", which is not a date like the column's first ones. If it means 'missing', add --unknown "
        f"{to_type(field.name)}={VALUE}; or write all dates as 2026-03-31."
    )
    refusal = refuse(f"Column {quoted(field.name)} holds", field.sql, advice)
    return (
        f"CASE WHEN {value} IS NULL OR {among(value, map(text, NO_VALUE))} THEN NULL "
        f"WHEN NOT regexp_like({value}, {text(pattern)}) THEN {refusal} "
        f"WHEN {month} > {_MONTHS} THEN {refusal} "
        f"ELSE {year} + ({month} - 1 + ({day} - 1) / {_DAYS}) / {_MONTHS} END"
    )


def _places(pattern: str, dates: list[re.Match[str]]) -> tuple[int, int, int]:
    """Of the year, the month and the day. A part that is always 1 is the day."""
    if pattern == _YEAR_FIRST:
        return 1, 2, 3
    first, second = (max(int(date[place]) for date in dates) for place in (1, 2))
    return (3, 2, 1) if first > _MONTHS or (first == 1 and second <= _MONTHS) else (3, 1, 2)
