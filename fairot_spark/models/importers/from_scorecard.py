"""A points scorecard, from a table with a row for each bin of each feature."""

from __future__ import annotations

import re
from typing import Any

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.text import as_text, fold, tidy

_HEADINGS = {
    "feature": (
        "feature",
        "variable",
        "characteristic",
        "predictor",
        "feature name",
        "variable name",
        "factor",
    ),
    "bin": ("bin", "attribute", "range", "band", "bucket", "interval", "value", "category"),
    "points": ("points", "score", "point", "scorecard points", "partial score"),
}
WANTED = [name for names in _HEADINGS.values() for name in names]
_BASE = re.compile(r"\(?(base[ _]?(points?|score)?|intercept|constant|offset)\)?")
_POINTS = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?")


def from_scorecard(columns: dict[str, list[Any]], source: str) -> dict[str, Any]:
    """A feature's name may stand only on its first row, as in a table meant for reading."""
    bins: list[dict[str, Any]] = []
    intercept, feature = 0.0, ""
    for cells in zip(*(_column(columns, role, source) for role in _HEADINGS)):
        name, label, points = ("" if cell != cell else tidy(as_text(cell) or "") for cell in cells)
        feature = name or feature
        is_base = _BASE.fullmatch(fold(feature))
        if not (label or points or (name and is_base)):
            continue
        place = f"In {source}, the bin {quoted(label)} of {quoted(feature)}"
        if is_base:
            intercept += _points(points, place)
        elif not feature:
            raise InputError(f"In {source}, the bin {quoted(label)} has no feature. Name it.")
        else:
            bins.append({"feature": feature, "bin": label, "points": _points(points, place)})
    if not bins:
        raise InputError(f"There are no bins in {source}.")
    return {"type": "scorecard", "intercept": intercept, "bins": bins}


def _column(columns: dict[str, list[Any]], role: str, source: str) -> list[Any]:
    by_heading = {fold(str(name)).replace("_", " "): values for name, values in columns.items()}
    for heading in _HEADINGS[role]:
        if heading in by_heading:
            return by_heading[heading]
    raise InputError(
        f"A scorecard needs the columns feature, bin and points, but {source} has {listed(columns)}. Head "
        f"one of them {quoted(role)}."
    )


def _points(text: str, place: str) -> float:
    plain = re.sub(r"^\((.*)\)$", r"-\1", text.lower().replace("−", "-").replace("–", "-").replace(" ", ""))
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", plain):
        raise InputError(f"{place} has {quoted(text)} points, which is ambiguous. Write it without a comma.")
    if not _POINTS.fullmatch(plain):
        raise InputError(f"{place} has {quoted(text)} as its points, which is not a number. Correct it.")
    return float(plain.replace(",", "."))
