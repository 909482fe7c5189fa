"""Columns as doubles, whatever type or notation they come in."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from fairot_spark.auditing.meaning.declared import EMPTY, declares_empty
from fairot_spark.auditing.meaning.values import as_number
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.flag_words import to_type
from fairot_spark.base.not_known import NO_VALUE, NOT_KNOWN
from fairot_spark.engines.sql.table import Field, Table
from fairot_spark.engines.sql.words import VALUE, among, number, refuse, text, trimmed

_HEAD_ROWS = 2000
_IGNORED = " \t\xa0\u202f\u2009'’$€£¥"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({0}\d{{2,3}})*{0}\d{{3}}"
_NOT_ZERO = "[1-9]"
BANDED, COUNT = "banded attribute", "count"  # roles with a notation of their own

Unknown = Callable[[str], Sequence[str] | None]  # the values that the user calls missing in a column


def _matches(sql: str, pattern: str) -> str:
    whole = rf"\A({pattern})\z"
    return f"regexp_like({sql}, {text(whole)})"


class Numbers:
    """Reads text columns with a decimal point or comma, as each column's first values show."""

    def __init__(self, table: Table, decimal: str | None, unknown: Unknown = lambda _: None) -> None:
        self.table, self.decimal, self._unknown = table, decimal, unknown
        self.percentages: set[str] = set()
        self._head: dict[str, list[str]] = {}

    def known(self, field: Field) -> str:
        """The column, with nulls for the values that the user calls missing."""
        if not self._unknown(field.name):
            return field.sql
        if field.type.numeric:
            return f"IF({self._is_code(field, self._double(field))}, NULL, {field.sql})"
        return f"IF({self._is_named(field)}, NULL, {field.sql})"

    def is_declared(self, field: Field) -> str:
        """Whether the column holds one of those values."""
        if field.type.numeric or field.type.kind == "boolean":
            named, empty = self._is_code(field, self._double(field)), f"isnan({self._double(field)})"
        else:
            bare = f"lower({trimmed(field.sql)})"
            named = f"{self._is_named(field)} OR {self._is_code(field, f'TRY_CAST({bare} AS DOUBLE)')}"
            empty = among(bare, map(text, EMPTY))
        if declares_empty(self._unknown(field.name) or []):
            return f"{named} OR {field.sql} IS NULL OR {empty}"
        return named

    def _is_named(self, field: Field) -> str:
        named = self._unknown(field.name) or []
        return among(f"lower({trimmed(field.sql)})", (text(value.strip().lower()) for value in named))

    def look_at(self, fields: Sequence[Field]) -> None:
        """Fetch the first values of many columns in one job."""
        texts = {f.name: f"substring({self.known(f)}, 1, 40)" for f in fields if f.type.kind == "text"}
        if unseen := {name: sql for name, sql in texts.items() if name not in self._head}:
            columns = {f"text{index}": sql for index, sql in enumerate(unseen.values())}
            rows = self.table.frame.select(**columns).head(_HEAD_ROWS)
            self._head |= {name: [row[i] for row in rows if row[i]] for i, name in enumerate(unseen)}
        for name, sql in texts.items():
            # Blanks and zeros say nothing of the notation, so read on to values that do.
            if not any(re.search(_NOT_ZERO, value) for value in self._head[name]):
                telling = self.table.frame.select(seen=sql).where(f"regexp_like(seen, '{_NOT_ZERO}')")
                self._head[name] = [value for (value,) in telling.head(_HEAD_ROWS)] or ["1"]

    def first_values(self, field: Field) -> list[str]:
        """As text in lower case, without the blanks."""
        seen = self.table.frame.select(seen=f"substring(lower({trimmed(self.known(field))}), 1, 40)")
        head = seen.where(f"NOT {among('seen', map(text, NO_VALUE))}").head(_HEAD_ROWS)
        return [value for (value,) in head]

    def holds_numbers(self, field: Field) -> bool:
        """By its type, or as most of a text column's first values show. A leading zero marks a code."""
        if field.type.kind != "text":
            return field.type.numeric
        ignored = dict.fromkeys(map(ord, _IGNORED + "%"))
        values = [value.translate(ignored) for value in self.first_values(field)]
        numbers = sum(bool(re.fullmatch(r"[+−-]?[\d.,]*\d[.]?(e[+-]?\d+)?", value)) for value in values)
        return numbers > len(values) / 2 and not any(re.fullmatch(r"0\d+", value) for value in values)

    def read(self, field: Field, role: str) -> str:
        if field.type.numeric or field.type.kind in ("boolean", "null"):
            value = self._double(field)
        elif field.type.kind == "text":
            self.look_at([field])
            value = self._parsed(field, role)
        else:
            raise InputError(
                f"Column {quoted(field.name)} is of type {field.type}, but the {role} must be a number. "
                "For one element of an array or vector, write its name as column[1]."
            )
        is_code = self._is_code(field, value)
        return value if is_code == "false" else f"IF({is_code}, NULL, {value})"

    @staticmethod
    def _double(field: Field) -> str:
        # Only through text does a long decimal round to the nearest double on every engine.
        return f"CAST({f'string({field.sql})' if field.type.kind == 'decimal' else field.sql} AS DOUBLE)"

    def _is_code(self, field: Field, value: str) -> str:
        codes = [code for code in map(as_number, self._unknown(field.name) or []) if code is not None]
        if field.type.kind == "float32":
            return among(value, (f"CAST({number(code)} AS FLOAT)" for code in codes))
        return among(value, map(number, codes))

    def _parsed(self, field: Field, role: str) -> str:
        raw, mark = field.sql, self._decimal_mark(field.name, role)
        point, comma = ("\\.", ",") if mark == "." else (",", "\\.")
        written = rf"([+-]?(\d+({point}\d*)?|{point}\d+)|{_GROUPED.format(comma)}({point}\d*)?)"
        bare = f"lower(translate({raw}, {text('−' + _IGNORED)}, '-'))"
        digits = f"translate({bare}, ',.%', '.')" if mark == "," else f"translate({bare}, ',%', '')"
        blanks = [""] if self._unknown(field.name) == [] else NO_VALUE
        plain, percent = f"CAST({digits} AS DOUBLE)", f"CAST({digits} || 'e-2' AS DOUBLE)"
        quick = f"WHEN {_matches(raw, '-?[0-9]+([.][0-9]+)?' if mark == '.' else '-?[0-9]+')} "
        quick += f"THEN CAST({raw} AS DOUBLE)"
        if field.name in self.percentages:
            quick, plain = "", f"IF({plain} = 0, {plain}, {self._mixed(field)})"
        else:
            percent = f"IF({percent} = 0, {percent}, {self._mixed(field)})"
        return (
            f"CASE WHEN {self._is_named(field)} THEN NULL {quick} "
            f"WHEN {raw} IS NULL OR {among(bare, map(text, blanks))} THEN NULL "
            f"WHEN {_matches(bare, written + '(e[+-]?[0-9]+)?')} THEN {plain} "
            f"WHEN {_matches(bare, written + '%')} THEN {percent} "
            f"WHEN {_matches(bare, '[+-]?inf(inity)?')} THEN CAST({bare} AS DOUBLE) "
            f"WHEN {bare} IN ('true', 'false') THEN CAST({bare} = 'true' AS DOUBLE) "
            f"{self._not_known(field) if role == BANDED else ''} ELSE {_no_number(field, role, mark)} END"
        )

    def _not_known(self, field: Field) -> str:
        """A case for the words that mean "not known" in any other group column."""
        apostrophe = "'"
        words = f"translate(lower({trimmed(field.sql)}), {text('_-’()[]<>')}, {text('  ' + apostrophe)})"
        said = _matches(words, f"({NOT_KNOWN})[.]?")
        return "" if self._unknown(field.name) == [] else f"WHEN {said} THEN NULL"

    def _mixed(self, field: Field) -> str:
        percent, holds = field.name in self.percentages, f"Column {quoted(field.name)} holds both"
        seen = dict.fromkeys(value.strip() for value in self._head[field.name] if re.search(_NOT_ZERO, value))
        advice = (
            ". A percentage is read as a fraction and a plain number is not, so they cannot be compared. "
            "Write them all one way, or keep one kind with --where."
        )
        if both_ways := min(
            (value for value in seen if f"{value}%" in seen and as_number(value)), default=""
        ):
            raise InputError(f"{holds} {quoted(both_ways)} and {quoted(both_ways + '%')}{advice}")
        example = next(value for value in seen if value.endswith("%") == percent)
        return refuse(f"{holds} {quoted(example)} and", field.sql, advice)

    def _decimal_mark(self, name: str, role: str) -> str:
        if any(v.rstrip().endswith("%") and re.search(_NOT_ZERO, v) for v in self._head[name]):
            self.percentages.add(name)
        if self.decimal:
            return self.decimal
        doubtful = None
        for value in self._head[name]:
            value = value.translate(dict.fromkeys(map(ord, _IGNORED + "%")))
            marks = re.findall("[.,]", value)
            if not marks or not re.fullmatch(r"[+−-]?[\d.,]*\d([eE][+-]?\d+)?", value):
                continue
            if len(marks) > 1 and len(set(marks)) == 1:
                return "." if marks[0] == "," else ","
            if not re.fullmatch(_GROUPED.format("[.,]"), value) or len(marks) > 1:
                return marks[-1]
            doubtful = value
        # A count is whole, so its commas group thousands, unless every value is written like 12,000.
        whole = role == COUNT and any(not value.endswith(",000") for value in self._head[name])
        if doubtful and "," in doubtful and whole and not self.table.semicolons:
            return "."
        # 1.234 is a decimal unless the file is continental; 1,234 only if it is.
        if doubtful and ("," in doubtful) != self.table.semicolons:
            raise InputError(
                f"Column {quoted(name)} holds {quoted(doubtful)}, which could have a decimal mark or a "
                "thousands separator. Name the decimal mark: --decimal '.' or --decimal ','."
            )
        return "," if doubtful and self.table.semicolons else "."


def _no_number(field: Field, role: str, mark: str) -> str:
    other = "comma, set --decimal ','" if mark == "." else "point, set --decimal '.'"
    advice = (
        f", which is not a number, but the {role} must be one. If it means 'missing', add --unknown "
        f"{to_type(field.name)}={VALUE}; if it has a decimal {other}."
    )
    advice += " For decisions given as text use --decision." if role == "score" else ""
    if role == "amount":
        advice += " For an outcome given as text use --levels, or --decision if it has two values."
    if role == "control":
        advice += (
            f" If its values are kinds and not quantities, use --control {to_type(field.name)}=category."
        )
    if role == "challenger":
        advice += (
            f" Recode decisions given as text to 1 and 0, and write --challenger {to_type(field.name)}=1."
        )
    return refuse(f"Column {quoted(field.name)} holds", field.sql, advice)
