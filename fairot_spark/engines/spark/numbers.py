"""Columns as doubles, whatever type or notation they come in."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType, NullType, NumericType, StringType

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.engines.spark.failures import refuse
from fairot_spark.engines.spark.read.table import Field, Table
from fairot_spark.summary.values import NO_VALUE

_HEAD_ROWS = 2000
_IGNORED = " \t\xa0\u202f\u2009'’$€£¥"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({0}\d{{2,3}})*{0}\d{{3}}"


def literal(value: float) -> str:
    """A double as SQL, exactly."""
    return f"({float(value)!r}D)" if abs(value) < float("inf") else f"double('{value}')"


class Numbers:
    """Reads text columns with a decimal point or comma, as each column's first values show."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self.table, self.decimal = table, decimal
        self.percentages: set[str] = set()
        self._head = dict(table.head)

    def look_at(self, fields: Sequence[Field]) -> None:
        """Fetch the first values of many columns in one job."""
        unseen = {
            f.name: f.column for f in fields if isinstance(f.type, StringType) and f.name not in self._head
        }
        if unseen:
            columns = [F.substring(column, 1, 40) for column in unseen.values()]
            rows = self.table.frame.select(*columns).limit(_HEAD_ROWS).collect()
            self._head |= {name: [row[i] for row in rows if row[i]] for i, name in enumerate(unseen)}

    def read(self, field: Field, role: str) -> Column:
        if isinstance(field.type, (NumericType, BooleanType, NullType)):
            return field.column.cast("double")
        if not isinstance(field.type, StringType):
            raise InputError(
                f"Column {quoted(field.name)} is of type {field.type.simpleString()[:60]}, but the {role} "
                "must "
                "be a number. For one element of an array or vector, write its name as column[1]."
            )
        self.look_at([field])
        mark = self._decimal_mark(field.name)
        point, comma = ("\\.", ",") if mark == "." else (",", "\\.")
        plain = rf"[+-]?(\d+({point}\d*)?|{point}\d+)"
        raw = field.column
        text = F.lower(F.translate(raw, "−" + _IGNORED, "-"))
        digits = F.translate(text, ",.%", ".") if mark == "," else F.translate(text, ",%", "")
        number = rf"({plain}|{_GROUPED.format(comma)}({point}\d*)?)"
        advice = f", which is not a number, but the {role} must be one. " + (
            "For decisions given as text use --decision; " if role == "score" else "Correct it; "
        )
        other = "comma, set --decimal ','" if mark == "." else "point, set --decimal '.'"
        advice += f"if it has a decimal {other}."
        quick = F.when(raw.rlike(r"\A-?\d+(\.\d+)?\z" if mark == "." else r"\A-?\d+\z"), raw.cast("double"))
        return (
            quick.when(raw.isNull() | text.isin(*NO_VALUE), None)
            .when(text.rlike(rf"\A{number}(e[+-]?\d+)?\z"), digits.cast("double"))
            .when(text.rlike(rf"\A{number}%\z"), F.concat(digits, F.lit("e-2")).cast("double"))
            .when(text.rlike(r"\A[+-]?inf(inity)?\z"), text.cast("double"))
            .when(text.isin("true", "false"), (text == "true").cast("double"))
            .otherwise(refuse(f"Column {quoted(field.name)} holds", raw, advice))
        )

    def _decimal_mark(self, name: str) -> str:
        if any(value.rstrip().endswith("%") for value in self._head[name]):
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
        # 1.234 is a decimal unless the file is continental; 1,234 only if it is.
        if doubtful and ("," in doubtful) != self.table.semicolons:
            raise InputError(
                f"Column {quoted(name)} holds {quoted(doubtful)}, which could have a decimal mark or a "
                "thousands separator. Name the decimal mark: --decimal '.' or --decimal ','."
            )
        return "," if doubtful and self.table.semicolons else "."
