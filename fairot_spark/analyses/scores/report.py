"""Each group's AUC and precision, and its reliability curve."""

from __future__ import annotations

from markupsafe import Markup

from fairot_spark.display import wording
from fairot_spark.display.listings import Listing, rows_by_test
from fairot_spark.display.sections import Figure, Page, detail_of
from fairot_spark.display.svg import WIDTH, Canvas, Scale, as_figure, as_percent, shortened
from fairot_spark.tables.rows import Record, Tables, grouped_by

_MOST_CURVES, _FEWEST_IN_A_POINT = 6, 10


def score_listings(tables: Tables, tests: list[Record]) -> list[Listing]:
    def cells(row: Record) -> dict[str, str]:
        auc, low, high = (wording.quotient(row[name]) for name in ("auc", "auc_low", "auc_high"))
        slack = f"{row['slack']:.5f}" if (row["slack"] or 0) >= 5e-6 else ""
        interval = "" if row["auc_low"] is None else f"{low} to {high}"
        return {
            "group": row["group"],
            "rows": wording.count(row["n"]),
            "AUC": auc,
            "interval": interval,
            "exact to": slack,
        }

    return [
        Listing.of(wording.by_group("AUC", test), list(map(cells, rows)))
        for test, rows in rows_by_test(tables, "aucs", tests)
    ]


def scores_view(page: Page) -> Record:
    curves = []
    for test, rows in rows_by_test(page.tables, "calibration", page.drawn):
        by_group = grouped_by((row for row in rows if row["n"] >= _FEWEST_IN_A_POINT), "group")
        if drawn := list(by_group.values())[:_MOST_CURVES]:
            title = f"Outcomes at each score, by {test['attribute']}"
            curves.append(Figure(title, detail_of(test["segment"]), _reliability(drawn, test)))
    return {"listings": score_listings(page.tables, page.drawn), "curves": curves}


def _reliability(curves: list[list[Record]], test: Record) -> Markup:
    points = [row for curve in curves for row in curve]
    x = Scale.around([row["mean_score"] for row in points], 50, WIDTH - 12)
    y = Scale.around([row["mean_label"] for row in points], 190, 8)
    canvas = Canvas(232 + 16 * ((len(curves) + 2) // 3), "Each group's mean label at each score")
    canvas.y_axis(y, x.start, x.stop, as_percent if wording.in_points(test) else as_figure)
    canvas.x_axis(x, 8, 190, as_figure, "score")
    for index, curve in enumerate(curves):
        canvas.path([(x(row["mean_score"]), y(row["mean_label"])) for row in curve], f"series s{index}")
        left, top = 10 + 145 * (index % 3), 236 + 16 * (index // 3)
        canvas.path([(left, top), (left + 22, top)], f"series s{index}")
        canvas.text(left + 27, top + 4, shortened(curve[0]["group"], 18))
    return canvas.markup()
