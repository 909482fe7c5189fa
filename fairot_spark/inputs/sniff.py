"""Work out a delimited file's layout from its head."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.text import fold, tidy

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 50
_HEAD_ROWS = 2000
_TOTAL = re.compile(r"(grand )?(totals?|sum):?")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    escape: str
    header: tuple[str, ...]
    not_data: list[list[str]]  # titles, the header and totals
    rows: list[list[str]]
    line_end: str
    warnings: list[str]


def take_off_totals(body: list[list[str]], name: str) -> tuple[list[list[str]], list[str]]:
    """Remove a spreadsheet's closing row of totals from `body`. Returns it, if any, and a warning."""
    while body and not any(cell.strip() for cell in body[-1]):
        body.pop()
    filled = [fold(cell) for cell in body[-1] if cell.strip()] if body else []
    if not filled or not _TOTAL.fullmatch(filled[0]) or len(filled) >= max(map(len, body)):
        return [], []
    return [body.pop()], [f"The last row of {quoted(name)} holds totals, and is not read as data."]


def header_row(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """The index of the row that names the most wanted columns, and how many. Ties go to the fuller row."""
    names = {fold(name) for name in wanted}
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows[:_TITLE_ROWS]]
    usual = Counter(count for count in filled if count).most_common(1)[0][0] if any(filled) else 0
    ranks = [
        (len(names & set(map(fold, row))), min(count, usual), -i)
        for i, (row, count) in enumerate(zip(rows, filled))
    ]
    found, _, index = max(ranks, default=(0, 0, 0))
    return -index, found


def _parse(text: str, delimiter: str, escape: str, most: int | None) -> list[list[str]]:
    escapechar = escape if escape == "\\" else None
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, escapechar=escapechar, skipinitialspace=True
    )
    return list(islice((row for row in reader if row), most))


def sniff(text: str, whole: bool, name: str, wanted: Collection[str], delimiter: str | None) -> Layout:
    # Spark writes \" inside quotes where everything else writes "".
    escape = "\\" if re.search(r'\\"[^,;\t|\r\n"]', text) else '"'
    try:
        candidates = []
        for rank, mark in enumerate(delimiter or _DELIMITERS):
            rows = _parse(text, mark, escape, _TITLE_ROWS)
            index, found = header_row(rows, wanted)
            candidates.append((found, len(rows[index]) if rows else 0, -rank, mark, index))
        *_, delimiter, index = max(candidates)
        rows = _parse(text, delimiter, escape, None)
    except csv.Error as error:
        raise InputError(
            f"{quoted(name)} is not delimited text ({error}). Check its quotes, or name its --format."
        ) from None
    if not rows:
        raise InputError(f"{quoted(name)} is empty.")
    body = rows[index + 1 : None if whole else -1]
    header = [tidy(cell) for cell in rows[index]]
    totals, warnings = take_off_totals(body, name) if whole else ([], [])
    line_end = "\n" if "\n" in text else "\r"
    return Layout(
        delimiter, escape, tuple(header), rows[: index + 1] + totals, body[:_HEAD_ROWS], line_end, warnings
    )
