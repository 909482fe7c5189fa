"""Each group's amounts."""

from __future__ import annotations

from fairot_spark.display import wording
from fairot_spark.display.listings import Listing, rows_by_test
from fairot_spark.tables.rows import Record, Tables

_FIGURES = {"mean": "mean", "lower_quartile": "25%", "median": "median", "upper_quartile": "75%"}


def amount_listings(tables: Tables, tests: list[Record]) -> list[Listing]:
    def cells(row: Record) -> dict[str, str]:
        distance = "" if row["group"] == row["reference"] else wording.amount(row["wasserstein"])
        figures = {heading: wording.amount(row[name]) for name, heading in _FIGURES.items()}
        return {
            "group": row["group"],
            "rows": wording.count(row["n"]),
            **figures,
            "Wasserstein distance": distance,
        }

    return [
        Listing.of(wording.by_group(test["outcome"], test), list(map(cells, rows)))
        for test, rows in rows_by_test(tables, "amounts", tests)
    ]
