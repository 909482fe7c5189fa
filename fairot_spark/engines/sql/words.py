"""Literals and refusals. Users' text enters SQL only through here.

Beyond standard SQL, an expression may use IF, btrim(x, characters), translate, isnan, string(x), regexp_like,
regexp_extract, regexp_replace (of one match), get(list, index), size, explode, map_entries, collect_list,
sort_array and raise_error. The local engine defines those that DuckDB lacks, with Spark's meaning. Mind what
differs: casting a double to an integer (take its floor first), division by zero, concat of a null, and `^`.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable

from fairot_spark.base.errors import InputError, printable, quoted

VALUE = "\x00"  # stands for the refused value, in the words after it
_REFUSAL = re.compile(r"fairot-refusal:([0-9a-f]*):([0-9a-f]*):([0-9A-F]*);")
_JAVA_DOUBLE = re.compile(r"-?(\d\.\d+E-?\d+|Infinity)")
# Spark reads backslashes and ${...} inside quotes, depending on its settings.
_UNSAFE = re.compile(r"(['\\$\x00])")


def number(value: float) -> str:
    """A double, exactly."""
    return f"CAST('{float(value)!r}' AS DOUBLE)"


INFINITY = number(float("inf"))


def text(value: str) -> str:
    parts = [f"chr({ord(p)})" if _UNSAFE.fullmatch(p) else f"'{p}'" for p in _UNSAFE.split(value) if p]
    return f"concat({', '.join(parts)})" if len(parts) > 1 else parts[0] if parts else "''"


def among(sql: str, literals: Iterable[str]) -> str:
    listed = ", ".join(literals)
    return f"{sql} IN ({listed})" if listed else "false"


def trimmed(sql: str) -> str:
    return f"btrim(string({sql}), ' \t\r\n\xa0')"


def refuse(before: str, value: str, after: str) -> str:
    """An expression that stops the scan with an InputError of `before`, the quoted value and `after`."""
    shown = f"hex(substring(string({value}), 1, 100))"
    return f"raise_error('{refusal_opening(before, after)}' || {shown} || ';')"


def refusal_opening(before: str, after: str) -> str:
    """In hexadecimal, the message survives whatever the engine wraps around it."""
    return f"fairot-refusal:{before.encode().hex()}:{after.encode().hex()}:"


def refusal_in(message: str) -> InputError | None:
    match = _REFUSAL.search(message)
    if match is None:
        return None
    before, after, value = (bytes.fromhex(part).decode(errors="replace") for part in match.groups())
    value = str(float(value)) if _JAVA_DOUBLE.fullmatch(value) else value
    return InputError(f"{before} {quoted(value)}{after.replace(VALUE, shlex.quote(printable(value)))}")
