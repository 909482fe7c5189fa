"""The report's pictures of an audit over time."""

from __future__ import annotations

import math

from markupsafe import Markup

from fairot_spark.report import wording
from fairot_spark.report.charts import as_points
from fairot_spark.report.figures import Figure
from fairot_spark.report.svg import WIDTH, Canvas, Scale
from fairot_spark.tables.schemas import Record


def _gaps(runs: list[Record]) -> Markup:
    x = Scale(-0.5, len(runs) - 0.5, 44, WIDTH - 8)
    y = Scale.around([0, *(run["gap_high"] or run["gap"] for run in runs)], 110, 8)
    canvas = Canvas(130, "The largest gap in each run")
    canvas.y_axis(y, x.start, x.stop, as_points)
    canvas.path([(x(index), y(run["gap"])) for index, run in enumerate(runs)], "series thin")
    every = math.ceil(len(runs) / 5)
    for index, run in enumerate(runs):
        style = "bad" if run["verdict"] == "fail" else "good"
        if run["gap_low"] is not None:
            canvas.line(x(index), y(run["gap_low"]), x(index), y(run["gap_high"]), f"interval {style}")
        canvas.dot(x(index), y(run["gap"]), style)
        if index % every == every // 2:
            canvas.text(x(index), 125, run["date"], "middle faint")
    return canvas.markup()


def trend_figures(history: list[Record], tests: list[Record]) -> list[Figure]:
    series = wording.by_test([row for row in history if row["gap"] is not None])
    return [
        Figure(
            wording.title(test),
            " · ".join(filter(None, (test["segment"], "largest gap, in points"))),
            _gaps(runs),
        )
        for test in tests
        if len(runs := series[wording.key_of(test)]) > 1
    ]
