"""Values that folders such as day=2026-03-01 give their files, and the files that a filter cannot keep."""

from __future__ import annotations

import operator
import re
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from fairot_spark.inputs.filters import parse_filter

if TYPE_CHECKING:
    from fairot_spark.inputs.files import File

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_WHOLE = re.compile(r"-?\d{1,15}", re.ASCII)
_COMPARISONS = {
    "eq": operator.eq,
    "neq": operator.ne,
    "lt": operator.lt,
    "lte": operator.le,
    "gt": operator.gt,
    "gte": operator.ge,
}


def partition_of(relative_path: str) -> dict[str, str | None]:
    pairs = [folder.split("=", 1) for folder in relative_path.split("/")[:-1] if "=" in folder[1:]]
    return {unquote(key): None if value in ("", _NO_VALUE) else unquote(value) for key, value in pairs}


def prune(files: Sequence[File], where: str | None, types: Mapping[str, str]) -> list[File]:
    """Drop only what the filter surely rejects: the engine still applies it to every row that is read.

    `types` gives the SQL type of partition columns that are not text.
    """
    kept = [file for file, answer in zip(files, _answers(files, where, types)) if answer is not False]
    # One file stays in any case, for the names and types of the columns.
    return kept or list(files[:1])


def kept_whole(files: Sequence[File], where: str | None, types: Mapping[str, str]) -> list[File]:
    """The files in which the filter surely keeps every row."""
    if not where:
        return list(files)
    return [file for file, answer in zip(files, _answers(files, where, types)) if answer]


def _answers(files: Sequence[File], where: str | None, types: Mapping[str, str]) -> list[bool | None]:
    if not where or not any(file.partition for file in files) or (tree := parse_filter(where)) is None:
        return [None] * len(files)
    answers: dict[Collection[Any], bool | None] = {}
    for file in files:
        if (key := tuple(file.partition.items())) not in answers:
            answers[key] = _holds(tree, {name.lower(): _typed(text, types.get(name)) for name, text in key})
    return [answers[tuple(file.partition.items())] for file in files]


class _Day(str):
    """A date, as opposed to text that looks like one."""


def _typed(text: str | None, kind: str | None) -> Any:
    if text is None or kind is None:
        return text
    if kind == "DATE":
        return _Day(text) if _DATE.fullmatch(text) else None
    return int(text) if kind == "BIGINT" and _WHOLE.fullmatch(text) else None


def _value(node: Any, values: Mapping[str, Any]) -> Any:
    """None where the value is not known for sure."""
    if node.key == "column":
        return None if node.table else values.get(node.name.lower())
    if node.key == "literal":
        return node.this if node.is_string else _typed(node.this, "BIGINT")
    if node.key == "tsordstodate" and not node.args.get("format"):
        target = "DATE"
    elif node.key in ("cast", "trycast"):
        target = {"DATE": "DATE", "INT": "BIGINT", "BIGINT": "BIGINT"}.get(node.to.this.name, "other")
    else:
        return None
    inner = _value(node.this, values)
    return None if inner is None else _typed(str(inner), target)


def _compared(key: str, left: Any, right: Any) -> bool | None:
    for python_type, kind in ((int, "BIGINT"), (_Day, "DATE")):
        if isinstance(left, python_type) or isinstance(right, python_type):
            left, right = _typed(str(left), kind), _typed(str(right), kind)
    return None if left is None or right is None else _COMPARISONS[key](left, right)


def _any(answers: list[bool | None]) -> bool | None:
    return True if True in answers else None if None in answers else False


def _all(answers: list[bool | None]) -> bool | None:
    return False if False in answers else None if None in answers else True


def _holds(node: Any, values: Mapping[str, Any]) -> bool | None:
    def against(key: str, other: Any) -> bool | None:
        return _compared(key, _value(node.this, values), _value(other, values))

    if node.key in ("and", "or"):
        return (_all if node.key == "and" else _any)([_holds(part, values) for part in node.flatten()])
    if node.key in ("paren", "not"):
        inner = _holds(node.this, values)
        return inner if inner is None or node.key == "paren" else not inner
    if node.key in _COMPARISONS:
        return against(node.key, node.expression)
    if node.key == "in" and node.expressions:
        return _any([against("eq", item) for item in node.expressions])
    if node.key == "between":
        return _all([against("gte", node.args["low"]), against("lte", node.args["high"])])
    return None
