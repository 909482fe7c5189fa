"""The report's pictures of other thresholds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from markupsafe import Markup

from fairot_spark.display import wording
from fairot_spark.display.sections import Figure, Page, detail_of
from fairot_spark.display.svg import WIDTH, Canvas, Format, Scale, as_figure, as_percent, as_points, shortened
from fairot_spark.tables.rows import by_test, grouped_by, key_of

_MOST_SERIES = 6
Series = tuple[str, Sequence[float | None]]


def sweep_figures(page: Page) -> list[Figure]:
    sweeps, tests = by_test(page.tables["sweep"]), page.drawn
    swept = [test for test in tests if len(sweeps[key_of(test)]) > 1]
    drawn = list(grouped_by(swept, "attribute", "segment").items())[:3]
    every = [row for _, its_tests in drawn for test in its_tests for row in sweeps[key_of(test)]]
    figures, segments = [], set()
    for (attribute, segment), its_tests in drawn:
        first = sweeps[key_of(its_tests[0])]
        current = next(row["threshold"] for row in first if row["is_current"])
        draw = partial(_lines, [row["threshold"] for row in first], current=current)
        if segment not in segments:
            segments.add(segment)
            overall: list[Series] = [("selection rate", [row["selection_rate"] for row in first])]
            if first[0]["accuracy"] is not None:
                overall += [("accuracy", [row["accuracy"] for row in first])]
            names = first[0]["groups"][:_MOST_SERIES]
            rates = [(name, [row["rates"][i] for row in first]) for i, name in enumerate(names)]
            title = " and ".join(name for name, _ in overall)
            figures.append(Figure(title, detail_of(segment, "all rows"), draw(overall, as_percent, top=0)))
            detail = detail_of(segment, wording.title(its_tests[0]))
            figures.append(Figure("Rates by group", detail, draw(rates, as_percent, top=0)))
        for column, title, unit, spell in (
            ("gap", "Largest gap", "points", as_points),
            ("distance", "Distance from fairness", "mean score change per row", as_figure),
        ):
            if every[0][column] is None:  # a model's sweep has no distances
                continue
            series = [
                (
                    wording.title(t).replace(f": {attribute}", ""),
                    [row[column] for row in sweeps[key_of(t)]],
                )
                for t in its_tests[:_MOST_SERIES]
            ]
            top = max((row[column] for row in every if row[column] < math.inf), default=0)
            figures.append(
                Figure(f"{title} by {attribute}", detail_of(segment, unit), draw(series, spell, top=top))
            )
    return figures


def _lines(
    thresholds: list[float], series: Sequence[Series], spell: Format, current: float, top: float
) -> Markup:
    values = [value for _, line in series for value in line if value is not None]
    x, y = Scale.around(thresholds, 56, WIDTH - 12, 0), Scale.around([*values, 0.0, top], 140, 16)
    legend = math.ceil(len(series) / 2) if len(series) > 1 else 0
    canvas = Canvas(178 + 16 * legend, "Values across thresholds")
    canvas.x_axis(x, 16, 140, as_figure, "threshold")
    canvas.y_axis(y, x.start, x.stop, spell)
    canvas.line(x(current), 14, x(current), 140, "reference")
    canvas.text(x(current), 10, "in use", "middle faint")
    for index, (name, line) in enumerate(series):
        knline = [
            (x(at), y(value))
            for at, value in zip(thresholds, line)
            if value is not None and math.isfinite(value)
        ]
        canvas.path(knline, f"series s{index}")
        if legend:
            left, level = 40 + 200 * (index % 2), 184 + 16 * (index // 2)
            canvas.path([(left, level), (left + 24, level)], f"series s{index}")
            canvas.text(left + 30, level + 4, shortened(name, 28))
    return canvas.markup()
