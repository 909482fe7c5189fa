"""The funnel, by group."""

from __future__ import annotations

from fairot_spark.display import wording
from fairot_spark.display.listings import Listing
from fairot_spark.tables.rows import Record, Tables, grouped_by

_MOST_FUNNELS = 4


def stage_listings(tables: Tables, tests: list[Record]) -> list[Listing]:
    """One for each attribute and segment, with all its stages. Those pooled across segments lead."""

    def cells(row: Record) -> dict[str, str]:
        return {
            "stage": row["stage"],
            "group": row["group"],
            "reached": wording.count(row["n"]),
            "passed": wording.count(row["passed"]),
            "rate": wording.percent(row["rate"]),
            "from the start": wording.percent(row["rate_from_start"]),
        }

    segments = {None, *(test["segment"] for test in tests)}
    funnels = grouped_by(
        (row for row in tables["stages"] if row["segment"] in segments), "segment", "attribute"
    )
    listings = []
    for rows in sorted(funnels.values(), key=lambda rows: rows[0]["segment"] is not None)[:_MOST_FUNNELS]:
        once = {(row["position"], row["group"]): row for row in rows}  # several tests can limit one stage
        listings.append(
            Listing.of(wording.by_group("stages", rows[0]), list(map(cells, once.values())), names=2)
        )
    return listings
