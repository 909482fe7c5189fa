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
    segments = {test["segment"] for test in tests}
    rows = where(
        tables["groups"],
        lambda count, segment: count is not None and segment in segments,
        "overridden_to_favorable",
        "segment",
    )
    by_table = list(grouped_by(rows, "attribute", "segment").values())[:_MOST_LISTINGS]
    return [Listing.of(wording.by_group("overrides", rows[0]), list(map(_cells, rows))) for rows in by_table]
