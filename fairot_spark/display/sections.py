"""What an analysis adds to the report and the terminal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from fairot_spark.display.forms import Form, form_of
from fairot_spark.display.listings import Listing
from fairot_spark.tables.rows import Record, Tables

MOST_FIGURES = 12


@dataclass(frozen=True)
class Page:
    """What a section is made from. The tables no longer have what `suppress_below` hides."""

    tables: Tables
    config: Record
    drawn: list[Record]  # the tests to draw
    suppress_below: int

    @property
    def form(self) -> Form:
        return form_of(self.config)


@dataclass(frozen=True)
class Section:
    template: str  # its path in the package. It sees `view`, and all that the page's own template does.
    view: Callable[[Page], Any]
    sentences: Callable[[Tables, list[Record]], str] | None = None  # a remedy, given the tests shown
    tables: tuple[str, ...] = ()  # those that the terminal reads
    listings: Callable[[Tables, list[Record]], list[Listing]] | None = None  # likewise
    appendix: bool = False  # it follows the report's own sections


@dataclass(frozen=True)
class Figure:
    title: str
    detail: str
    svg: Markup


def listed_section(
    template: str, listings: Callable[[Tables, list[Record]], list[Listing]], table: str
) -> Section:
    """One that shows a table's rows, in the terminal and in the report alike."""
    return Section(
        template, lambda page: listings(page.tables, page.drawn), tables=(table,), listings=listings
    )


def detail_of(*parts: str | None) -> str:
    return " · ".join(filter(None, parts))


def by_evidence(tests: Sequence[Record]) -> list[Record]:
    """The tests that have a p-value, strongest first."""
    tested = (test for test in tests if test["p_value"] is not None)
    return sorted(tested, key=lambda test: (test["p_value"], -(test["gap_low"] or 0)))
