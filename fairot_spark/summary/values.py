"""What raw group, label and decision values mean. Works on distinct values, never on rows."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fairot_spark.base.errors import InputError, listed, quoted, suggestion
from fairot_spark.base.text import fold, tidy

UNKNOWN = "(unknown)"
POOLED = "(small groups)"

# Matched with their case: "NA", "None" and "Nan" are real names of regions, religions and places.
_NO_GROUP = {"", "NaN", "nan", "NULL", "null", "\\N", "<NA>", "#N/A"}
NO_VALUE = ("", "nan", "null", "\\n", "<na>", "#n/a", "na", "n/a", "none", "-", "?", ".")
_TRUTH = dict.fromkeys(("true", "t", "yes", "y"), 1.0) | dict.fromkeys(("false", "f", "no", "n"), 0.0)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")


def _meaning(text: str) -> str | float:
    folded = fold(text)
    if _NUMBER.fullmatch(folded):
        return float(folded.replace(",", "."))
    return _TRUTH.get(folded, folded)


@dataclass(frozen=True)
class Categories:
    """The groups of one column, in order of name. `code` maps a raw value to its index, or to -1."""

    column: str
    names: list[str]
    code: dict[str | None, int]
    merged: dict[str, list[str]]

    def find(self, name: str) -> int:
        matches = [i for i, known in enumerate(self.names) if fold(known) == fold(name)]
        matches = matches or [i for i, known in enumerate(self.names) if _meaning(known) == _meaning(name)]
        if len(matches) != 1:
            raise InputError(
                f"Column {quoted(self.column)} has no group {quoted(name)} to be the reference. "
                + suggestion(name, self.names)
            )
        return matches[0]


def categories(column: str, rows: Mapping[str | None, float]) -> Categories:
    """Merge spellings that differ only in case, spaces or a final period, under the commonest of them."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for raw in rows:
        if raw is not None and tidy(raw) not in _NO_GROUP:
            spellings[fold(raw)].append(raw)
    names, merged = [], {}
    code = dict.fromkeys(rows, -1)
    for index, key in enumerate(sorted(spellings)):
        votes: Counter[str] = Counter()
        for raw in spellings[key]:
            votes[tidy(raw)] += int(rows[raw])
            code[raw] = index
        names.append(min(votes, key=lambda name: (-votes[name], name)))
        if len(spellings[key]) > 1:
            merged[names[-1]] = sorted(spellings[key])
    return Categories(column, names, code, merged)


def _present(raws: Sequence[str | None], positive: str | None) -> dict[str, str | float]:
    meanings = {raw: _meaning(raw) for raw in raws if raw is not None}
    real = {meaning for meaning in meanings.values() if meaning not in NO_VALUE}
    absent = set(NO_VALUE) - {fold(positive or "x")}
    # In a column of "None" and "Late", "None" is an outcome.
    if len(real) == 1 and isinstance(next(iter(real)), str):
        absent.discard("none")
    return {raw: meaning for raw, meaning in meanings.items() if meaning not in absent}


def binary(
    column: str, raws: Sequence[str | None], positive: str | None, *, role: str
) -> dict[str | None, int]:
    """Map each raw label or decision to 1, 0, or -1 for missing.

    A decision may have many values once the favorable one is named; a label may not.
    """
    present = _present(raws, positive)
    distinct = set(present.values())
    shown = sorted({meaning: tidy(raw) for raw, meaning in sorted(present.items())}.values())
    if role == "label" and len(distinct) > 2:
        raise InputError(
            f"Label column {quoted(column)} must have two values, but has {len(distinct):,}: "
            f"{listed(shown)}. Keep two of them with --where, or recode the column with --query."
        )
    if positive is None:
        if not (distinct <= {0.0, 1.0} or distinct <= {-1.0, 1.0}):
            way_out = (
                "Name the one that merits the favorable decision with --positive VALUE."
                if role == "label"
                else f"Name the favorable one with --decision {column}=VALUE; for a score use --score."
            )
            raise InputError(
                f"{role.capitalize()} column {quoted(column)} has the values {listed(shown)}. {way_out}"
            )
        wanted: str | float = 1.0
    else:
        wanted = _meaning(positive)
        if wanted not in distinct and len(distinct) > 1:
            raise InputError(
                f"{role.capitalize()} column {quoted(column)} never has the value {quoted(positive)}. "
                + suggestion(positive, shown)
            )
    return {raw: int(present[raw] == wanted) if raw in present else -1 for raw in raws}
