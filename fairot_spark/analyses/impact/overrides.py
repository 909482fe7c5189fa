"""Where recorded decisions differ from the computed ones, by group."""

from __future__ import annotations

from fairot_spark.display import wording
from fairot_spark.display.listings import Listing
from fairot_spark.tables.rows import Record, Tables, grouped_by, where

_MOST_LISTINGS = 4


def _cells(row: Record) -> Record:
    def share(overrides: int, among: int) -> str:
        return f"{overrides:,} of {among:,}" + (f" ({wording.percent(overrides / among)})" if among else "")

    return {
        "group": row["group"],
        "made favorable": share(row["overridden_to_favorable"], row["n"] - row["selected"]),
        "made unfavorable": share(row["overridden_to_unfavorable"], row["selected"]),
    }


def override_listings(tables: Tables, tests: list[Record]) -> list[Listing]:
    if not tables["runs"][0]["rows_disagreeing"]:
        return []
    rows = where(tables["groups"], lambda count: count is not None, "overridden_to_favorable")
    by_table = sorted(grouped_by(rows, "attribute", "segment").values(), key=_overrides, reverse=True)
    by_table = [rows for rows in by_table if _overrides(rows)]
    more = len(by_table) - _MOST_LISTINGS
    ending = f" (the table groups has {more:,} more like this)" if more > 0 else ""
    return [
        Listing.of(wording.by_group("overrides", rows[0]) + ending, list(map(_cells, rows)))
        for rows in by_table[:_MOST_LISTINGS]
    ]


def _overrides(rows: list[Record]) -> int:
    return sum(row["overridden_to_favorable"] + row["overridden_to_unfavorable"] for row in rows)
