"""Each level's share of each group."""

from __future__ import annotations

from fairot_spark.display import wording
from fairot_spark.display.listings import Listing, rows_by_test
from fairot_spark.tables.rows import Record, Tables, grouped_by

_MOST_GROUPS = 8


def level_listings(tables: Tables, tests: list[Record]) -> list[Listing]:
    listings = []
    for test, rows in rows_by_test(tables, "levels", tests):
        by_level = grouped_by(rows, "level")
        header = [f"{row['group']} ({row['n']:,})" for row in next(iter(by_level.values()))[:_MOST_GROUPS]]
        shares = [
            [level, *(wording.percent(row["share"]) for row in its_rows[:_MOST_GROUPS])]
            for (level,), its_rows in by_level.items()
        ]
        listings.append(Listing(wording.by_group(test["outcome"], test), ["level", *header], shares))
    return listings
