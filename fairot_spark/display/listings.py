"""Small tables that the terminal and the report both show."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from fairot_spark.base.errors import printable
from fairot_spark.display import wording
from fairot_spark.tables.rows import Record, Tables, by_test, key_of

_MOST_LISTINGS, _MOST_ROWS = 6, 30


@dataclass(frozen=True)
class Listing:
    title: str
    header: list[str]
    rows: list[list[str]]
    names: int = 1  # the columns on the left that hold no figures

    @staticmethod
    def of(title: str, rows: Sequence[dict[str, str]], names: int = 1, most: int = _MOST_ROWS) -> Listing:
        """A column that has nothing in it is left out."""
        header = [name for name in rows[0] if any(row[name] not in ("", wording.NOTHING) for row in rows)]
        if len(rows) > most:
            title += f" (the first {most} of {len(rows):,} rows)"
        return Listing(title, header, [[row[name] for name in header] for row in rows[:most]], names)

    @property
    def lines(self) -> list[str]:
        return [self.title, *columns(self.header, self.rows, range(self.names, len(self.header))).split("\n")]


def rows_by_test(tables: Tables, name: str, tests: Sequence[Record]) -> Iterator[tuple[Record, list[Record]]]:
    """A table's rows for the first few of these tests that have any. Those pooled across segments lead."""
    rows = by_test(tables[name])
    having = [test for test in (*tables["overall"], *tests) if rows[key_of(test)]]
    return ((test, rows[key_of(test)]) for test in having[:_MOST_LISTINGS])


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def columns(header: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[int]) -> str:
    cells = [[printable(cell).replace(wording.NOTHING, "-")[:70] for cell in row] for row in (header, *rows)]
    widths = [max(_width(row[index]) for row in cells) for index in range(len(header))]
    cells.insert(1, ["-" * width for width in widths])

    def padded(index: int, cell: str) -> str:
        space = " " * (widths[index] - _width(cell))
        return space + cell if index in right else cell + space

    return "\n".join("  ".join(padded(*item) for item in enumerate(row)).rstrip() for row in cells)
