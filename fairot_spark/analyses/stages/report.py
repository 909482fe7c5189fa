"""The funnel, by group."""

from __future__ import annotations

from fairot_spark.base.limits import FEWEST_PEOPLE
from fairot_spark.display import wording
from fairot_spark.display.listings import Listing
from fairot_spark.tables.rows import Record, Tables, grouped_by

_MOST_FUNNELS = 4


def stage_listings(tables: Tables, tests: list[Record]) -> list[Listing]:
    """One for each attribute and segment, with all its stages. Those pooled across segments lead."""

    def cells(row: Record, rows: list[Record]) -> dict[str, str]:
        rivals = (each for each in rows if each["position"] == row["position"] and each["n"] >= FEWEST_PEOPLE)
        highest = max((each["rate"] or 0 for each in rivals), default=0)
        return {
            "stage": row["stage"],
            "group": row["group"],
            "reached": wording.count(row["n"]),
            "passed": wording.count(row["passed"]),
            "rate": wording.percent(row["rate"]),
            "impact ratio": wording.quotient(row["rate"] / highest if highest and row["n"] else None),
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
            Listing.of(
                wording.by_group("stages", rows[0]), [cells(row, rows) for row in once.values()], names=2
            )
        )
    return listings
