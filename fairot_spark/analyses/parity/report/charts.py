"""One function per kind of picture."""

from __future__ import annotations

from markupsafe import Markup

from fairot_spark.display import wording
from fairot_spark.display.svg import WIDTH, Canvas, Scale, as_figure, as_percent, as_points, shortened
from fairot_spark.tables.rows import Record
from fairot_spark.tables.shared import TOO_SMALL

_ROW = 23
_LABELS = 132
_NAME = 21
SMALL_WIDTH = 216


def _allowed(test: Record, base: float) -> tuple[float, float]:
    most = (
        base if test["compare"] == "all" else 1 if test["sided"] == "one" else base + (test["tolerance"] or 0)
    )
    return max((test["min_ratio"] or 1) * base - (test["tolerance"] or 0), 0), min(most, 1)


def rate_range(test: Record, comparisons: list[Record]) -> list[float]:
    """The rates that a chart's axis must hold. It is never so short that a trifle looks large."""
    base = comparisons[0]["reference_rate"]
    least, most = _allowed(test, base)
    room = min(0.05, base / 2)
    ends = [c[end] for c in comparisons for end in ("rate_low", "rate_high")]
    return [base - room, min(base + room, 1), least, base if test["sided"] == "one" else most, *ends]


def rates(test: Record, comparisons: list[Record], axis: list[float], mark_small: bool) -> Markup:
    base = comparisons[0]["reference_rate"]
    (least, most), x = _allowed(test, base), Scale.around(axis, _LABELS + 8, WIDTH - 56)
    bottom = 6 + _ROW * (len(comparisons) + 1)
    canvas = Canvas(bottom + 22, "Each group's rate of favorable decisions, with its interval")
    if most > least:
        canvas.box(x(least), 2, x(most), bottom, "allowed")
    canvas.x_axis(x, 2, bottom, as_percent)
    canvas.line(x(base), 2, x(base), bottom, "reference")
    for index, row in enumerate([None, *comparisons]):
        y = 16 + _ROW * index
        if row is None:
            canvas.text(_LABELS, y + 4, shortened(comparisons[0]["reference"], _NAME - 2), "end strong")
            canvas.dot(x(base), y, "ink")
        else:
            style = "bad" if row["beyond_tolerance"] else "good"
            canvas.text(
                _LABELS,
                y + 4,
                shortened(row["group"], _NAME) + ("*" if mark_small and row["n"] < TOO_SMALL else ""),
                "end",
            )
            canvas.line(x(row["rate_low"]), y, x(row["rate_high"]), y, f"interval {style}")
            canvas.dot(x(row["rate"]), y, style)
        canvas.text(WIDTH - 4, y + 4, wording.percent(base if row is None else row["rate"]), "end")
    return canvas.markup()


def pooled_gaps(comparisons: list[Record], axis: list[float]) -> Markup:
    """Each pair shares different strata, so there is no one reference rate to draw."""
    x, bottom = Scale.around([-0.05, 0.05, *axis], _LABELS + 38, WIDTH - 56), 6 + _ROW * len(comparisons)
    canvas = Canvas(bottom + 36, "Each pooled gap, with its interval")
    canvas.x_axis(x, 2, bottom, as_points, "points ahead (+) or behind (−)")
    canvas.line(x(0), 2, x(0), bottom, "reference")
    for index, row in enumerate(comparisons):
        y, style = 16 + _ROW * index, "bad" if row["beyond_tolerance"] else "good"
        canvas.text(
            _LABELS + 30, y + 4, f"{shortened(row['group'], 12)} vs {shortened(row['reference'], 12)}", "end"
        )
        canvas.line(x(-row["gap_high"]), y, x(-row["gap_low"]), y, f"interval {style}")
        canvas.dot(x(-row["gap"]), y, style)
        canvas.text(WIDTH - 4, y + 4, wording.tenths(-100 * row["gap"], "+"), "end")
    return canvas.markup()


def scores(bars: dict[str, list[Record]], sizes: dict[str, int], threshold: float, axis: str) -> Markup:
    height = 36
    edges = [bar[end] for its_bars in bars.values() for bar in its_bars for end in ("start", "stop")]
    x = (
        Scale(min(edges), max(edges), _LABELS + 8, WIDTH - 12)
        if min(edges) < max(edges)
        else Scale.around(edges, _LABELS, WIDTH)
    )
    tallest = max(bar["n"] / sizes[group] for group, its_bars in bars.items() for bar in its_bars)
    bottom = 18 + height * len(bars)
    canvas = Canvas(bottom + 36, "Scores by group around the threshold")
    canvas.x_axis(x, 16, bottom, as_figure, axis)
    for index, (group, its_bars) in enumerate(bars.items()):
        floor = 18 + height * (index + 1)
        canvas.text(_LABELS, floor - 8, shortened(group, _NAME), "end")
        canvas.line(x.start, floor, x.stop, floor, "grid")
        for bar in its_bars:
            top = floor - (height - 5) * bar["n"] / sizes[group] / tallest
            canvas.box(
                x(bar["start"]) + 0.5, top, x(bar["stop"]) - 0.5, floor, "up" if bar["favorable"] else "down"
            )
    canvas.line(x(threshold), 14, x(threshold), bottom, "reference")
    canvas.text(x(threshold), 10, "boundary", "middle faint")
    return canvas.markup()


def null_law(law: Record, test: Record) -> Markup:
    grid, observed = law["statistic"], law["observed"]
    x, y = Scale(0, 1.12 * grid[-1], 38, SMALL_WIDTH - 8), Scale(0, 1, 104, 28)
    canvas = Canvas(124, "The statistic against its law under a fair model", SMALL_WIDTH)
    canvas.y_axis(y, x.start, x.stop, as_percent, 2)
    for tick in x.ticks(3):
        canvas.text(x(tick), 118, as_figure(tick), "middle faint")
    curve = [(x(value), y(tail)) for value, tail in zip(grid, law["tail_probability"])]
    canvas.path([(curve[0][0], y(0)), *curve, (curve[-1][0], y(0))], "area")
    canvas.path(curve, "series s0")
    style = "bad" if test["verdict"] == "fail" else "ink"
    canvas.line(x(observed), 22, x(observed), y(0), f"interval {style}")
    canvas.dot(x(observed), 22, style)
    beside = "end" if x(observed) > 150 else "middle" if x(observed) > 70 else ""
    label = "seen: " + wording.number(observed)
    canvas.text(x(observed) + 6 * (beside == "end"), 11, label, beside)
    return canvas.markup()


def moves(rows: list[Record], names: list[str]) -> Markup:
    signed = [row["rows_moved"] * (1 if row["direction"] == "to favorable" else -1) for row in rows]
    left, right = _LABELS + 30 + 46 * (min(signed) < 0), WIDTH - 76 - 46 * (max(signed) > 0)
    x = Scale(min(0, *signed), max(0, *signed), left, right)
    bottom = 20 + _ROW * len(rows)
    canvas = Canvas(bottom + 4, "Decisions that the least change moves, by group")
    canvas.text(WIDTH - 4, 11, "cut-off", "end faint")
    for index, (row, name, value) in enumerate(zip(rows, names, signed)):
        y = 30 + _ROW * index
        canvas.text(_LABELS + 20, y + 4, name, "end")
        canvas.box(x(0), y - 7, x(value), y + 7, "up" if value > 0 else "down")
        label = ("+" if value > 0 else "−") + (
            f"{abs(value):,.0f}" if abs(value) >= 10 else f"{abs(value):.1f}"
        )
        canvas.text(x(value) + (4 if value > 0 else -4), y + 4, label, "" if value > 0 else "end")
        cutoff = row["cutoff"] if row["cutoff_score"] is None else row["cutoff_score"]
        canvas.text(WIDTH - 4, y + 4, wording.NOTHING if cutoff is None else f"{cutoff:.4g}", "end faint")
    canvas.line(x(0), 18, x(0), bottom, "reference")
    return canvas.markup()
