"""Which rows of a text file or a sheet are not data: titles, the header, and closing totals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.text import fold, tidy
from fairot_spark.inputs.wanted import TWIN, told_apart

TITLE_ROWS = 50
CLOSING_ROWS = 8
Rows = Sequence[Sequence[str]]

_TOTAL = re.compile(r"(grand |overall )?totals?( general)?:?|gesamt(ergebnis|summe)?:?")
_SUM = re.compile(r"summe:?|sum:?")  # could be a name, so only in a row with gaps
_NUMBER = re.compile(r"[-+−$€£]?\s?[\d.,\s]*\d\s?[%€]?")
_BY_POSITION = re.compile(r"_c\d+")


class NoHeader(InputError):
    pass


def filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell.strip()]


def header_row(rows: Rows, wanted: Collection[str]) -> tuple[int, int]:
    """The index of the row that names the most wanted columns, and how many. Ties go to the fuller row."""
    names = {fold(TWIN.sub("", name)) for name in wanted}
    counts = [len(filled(row)) for row in rows[:TITLE_ROWS]]
    usual = Counter(filter(None, reversed(counts))).most_common(1)[0][0] if any(counts) else 0
    ranks = [
        # pandas leaves the name of its index empty, which makes its header no less full.
        (len(names & set(map(fold, row))), min(count + (count > 1 and not row[0].strip()), usual), -i)
        for i, (row, count) in enumerate(zip(rows, counts))
    ]
    found, _, index = max(ranks, default=(0, 0, 0))
    return -index, found


def split_header(
    rows: Rows, wanted: Collection[str], header: bool | None, name: str
) -> tuple[list[str], int]:
    """The columns' names, and how many rows stand before the data."""
    if header is False:
        width = Counter(map(len, rows)).most_common(1)[0][0]
        names = [f"_c{index}" for index in range(width)]
        return names, int([cell.strip() for cell in rows[0]] == names)
    index, found = header_row(rows, wanted)
    cells = [tidy(cell) for cell in rows[index]]
    if header is None:
        by_position = not found and any(map(_BY_POSITION.fullmatch, wanted))
        if by_position or looks_like_data(cells, rows[index + 1 :], wanted):
            raise NoHeader(
                f"{quoted(name)} seems to have no header: {listed(cells, 4)} would be its columns' names. "
                "Pass --no-header, and name them _c0, _c1, ... If that row is the header, pass --option "
                "header=true."
            )
    return told_apart([cell or f"column {i + 1}" for i, cell in enumerate(cells)]), index + 1


def looks_like_data(cells: Sequence[str], body: Rows, wanted: Collection[str]) -> bool:
    """Whether the would-be names are values of their own columns."""
    if not body:
        return False
    others = [row for row in body if [cell.strip() for cell in row] != list(cells)]
    if len(body) - len(others) > max(2, len(body) // 3):
        return True

    by_pandas = list(cells) == [str(index) for index in range(len(cells))]

    def is_value(index: int) -> bool:
        column = {row[index].strip() for row in others if index < len(row)}
        numbers = not by_pandas and _NUMBER.fullmatch(cells[index]) and any(map(_NUMBER.fullmatch, column))
        return bool(numbers) or cells[index] in column

    names = set(map(fold, wanted))
    named = [index for index, cell in enumerate(cells) if fold(cell) in names]
    if not all(map(is_value, named)):
        return False
    values = [is_value(index) for index, cell in enumerate(cells) if cell]
    return sum(values) > (len(values) / 2 if named else 0.7 * len(values))


def closing_rows(tail: Rows, earlier: Rows, width: int) -> int:
    """How many of the last rows are a row of totals and the notes under it."""
    for index in range(len(tail) - 1, max(len(tail) - CLOSING_ROWS, 0) - 1, -1):
        cells = filled(tail[index])
        word = fold(cells[0]) if cells else ""
        has_gaps = len(cells) < width
        if _TOTAL.fullmatch(word) or (has_gaps and _SUM.fullmatch(word)):
            column = list(tail[index]).index(cells[0])
            before = [row[column] for row in (*earlier, *tail[:index]) if column < len(row)]
            only_sums = all(_NUMBER.fullmatch(cell.strip()) or fold(cell) == word for cell in cells[1:])
            return len(tail) - index if word not in map(fold, before) and (has_gaps or only_sums) else 0
        if len(cells) > 1:
            break
    return 0


def repeats_of(header: Sequence[str] | None, body: Rows) -> list[str] | None:
    """The header, if a later row that equals it is a header again, as in files joined end to end."""
    cells = [cell.strip() for cell in header or ()]
    could_be_data = all(map(_NUMBER.fullmatch, filled(cells))) or looks_like_data(cells, body, cells)
    return None if could_be_data else cells


def totals_warning(name: str) -> str:
    return f"The last row of {quoted(name)} holds totals, and is not read as data."
