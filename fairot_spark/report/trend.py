"""The report's pictures of an audit over time."""

from __future__ import annotations

import math

from markupsafe import Markup

from fairot_spark.base.errors import listed
from fairot_spark.display import wording
from fairot_spark.display.sections import Figure
from fairot_spark.display.svg import WIDTH, Canvas, Format, Scale, as_figure, as_points
from fairot_spark.tables.rows import Record, by_test, key_of

MAY_BE_FALSE = "may be false"  # ends each warning that puts an alarm in doubt
_MOST_ALARMS = 6
_OUTCOMES = {"fail": "ALARM", "pass": "no alarm", "untestable": "cannot pass"}


def _cumulative(row: Record, by_ratio: bool) -> list[float | None]:
    """The estimate, and the ends of its interval."""
    return [row[f"cumulative_{'ratio' if by_ratio else 'gap'}{end}"] for end in ("", "_low", "_high")]


def _limit(row: Record) -> float:
    return row["min_ratio"] or row["tolerance"] or 0


def cumulative_text(row: Record) -> str:
    """A test of a ratio shows the ratio, since that is what its limit bounds."""
    by_ratio = bool(row["min_ratio"])
    value, low, high = _cumulative(row, by_ratio)
    if value is None:
        return wording.NOTHING
    if not wording.in_points(row):
        return wording.with_interval(row, "cumulative_gap", row) + (
            " (no interval yet)" if low is None else ""
        )
    unit, digits = (1, 3) if by_ratio else (100, 2)
    limit = _limit(row)
    # An end that is just beyond the limit must not read as the limit.
    ends = [end for end in (low, high) if end is not None and abs(end - limit) > 1e-9]
    while any(round(unit * end, digits) == round(unit * limit, digits) for end in ends):
        digits += 1

    def spelled(figure: float) -> str:
        return f"{round(unit * figure, digits) + 0:.{digits}f}"

    if low is None:
        interval = "no interval yet" if high is None else f"at most {spelled(high)}"
    else:
        interval = f"at least {spelled(low)}" if high is None else f"{spelled(low)} to {spelled(high)}"
    return f"ratio {spelled(value)} ({interval})" if by_ratio else f"{spelled(value)} points ({interval})"


def _dates(canvas: Canvas, x: Scale, runs: list[Record]) -> None:
    every = math.ceil(len(runs) / 5)
    for index in range(every // 2, len(runs), every):
        canvas.text(x(index), 125, runs[index]["date"], "middle faint")


def _axis(test: Record) -> Format:
    return as_points if wording.in_points(test) else lambda gap: wording.figure(gap, test)


def _gaps(runs: list[Record]) -> Markup:
    x = Scale(-0.5, len(runs) - 0.5, 44, WIDTH - 8)
    y = Scale.around([0, *(run["gap_high"] or run["gap"] for run in runs)], 110, 8)
    canvas = Canvas(130, "The leading gap in each run")
    canvas.y_axis(y, x.start, x.stop, _axis(runs[-1]))
    canvas.path([(x(index), y(run["gap"])) for index, run in enumerate(runs)], "series thin")
    for index, run in enumerate(runs):
        style = "bad" if run["verdict"] == "fail" else "good"
        if run["gap_low"] is not None:
            canvas.line(x(index), y(run["gap_low"]), x(index), y(run["gap_high"]), f"interval {style}")
        canvas.dot(x(index), y(run["gap"]), style)
    _dates(canvas, x, runs)
    return canvas.markup()


def _cumulative_picture(runs: list[Record]) -> Markup:
    """The scale suits the latest interval. Earlier ones, and open ends, run off the edge."""
    by_ratio, limit = bool(runs[-1]["min_ratio"]), _limit(runs[-1])
    figures = {index: _cumulative(run, by_ratio) for index, run in enumerate(runs)}
    figures = {index: three for index, three in figures.items() if three[0] is not None}
    shown = [limit, *(value for value, _, _ in figures.values()), *figures.get(len(runs) - 1, [])]
    x = Scale(-0.5, len(runs) - 0.5, 44, WIDTH - 8)
    y = Scale.around([figure for figure in shown if figure is not None], 110, 8, pad=0.2)
    canvas = Canvas(130, "The cumulative gap after each run, with its interval")
    canvas.y_axis(y, x.start, x.stop, as_figure if by_ratio else _axis(runs[-1]))
    lows = [(x(index), y.start if low is None else y(low)) for index, (_, low, _) in figures.items()]
    highs = [(x(index), y.stop if high is None else y(high)) for index, (_, _, high) in figures.items()]
    canvas.path([*lows, *reversed(highs)], "area")
    canvas.line(x.start, y(limit), x.stop, y(limit), "reference")
    points = {index: (x(index), y(value)) for index, (value, _, _) in figures.items() if value is not None}
    canvas.path(list(points.values()), "series s0")
    failed = [run["sequential_verdict"] == "fail" for run in runs]
    for index, point in points.items():
        if index == len(runs) - 1 or (failed[index] and not any(failed[:index])):
            canvas.dot(*point, "bad" if failed[index] else "good")
    _dates(canvas, x, runs)
    return canvas.markup()


def _cumulative_caption(row: Record) -> str:
    caption = f"cumulative, {row['cumulative_from']} to {row['cumulative_to']}: {cumulative_text(row)}"
    if not row["extra_variation"]:
        return caption
    return (
        f"{caption}. The gaps vary more than sampling explains, by about "
        f"{wording.size(row['extra_variation'], row)} a run, so the test judges the lasting gap"
    )


def _alarms(history: list[Record]) -> list[Record]:
    """As of the last run that is drawn."""
    last = [row for row in history if row["run_id"] == history[-1]["run_id"]]
    return [row for row in last if row.get("sequential_verdict") == "fail"]


def alarm_sentence(history: list[Record]) -> str:
    """For the top of a report, where one run's pass would hide what all runs show."""
    names = list(dict.fromkeys(wording.title(row) for row in _alarms(history)))
    if not names or history[0]["run_id"] == history[-1]["run_id"]:
        return ""
    doubted = MAY_BE_FALSE in (history[-1].get("sequential_note") or "")
    caveat = f" It {MAY_BE_FALSE} if the runs share rows or people." if doubted else ""
    tests = listed(names, 3)
    return f"Over all runs of this audit, the sequential test has raised an alarm for {tests}.{caveat}"


def trend_figures(history: list[Record], tests: list[Record]) -> list[Figure]:
    """For each test: each run's gap, and beside it the sequential test of all runs so far."""
    series = by_test([row for row in history if row["gap"] is not None])
    drawn = {key_of(test) for test in tests}
    alarmed = [row for row in _alarms(history) if key_of(row) not in drawn]
    figures = []
    for test in [*alarmed[:_MOST_ALARMS], *tests]:
        if len(runs := series[key_of(test)]) < 2:
            continue
        title, last = wording.title(test), runs[-1]
        segment = "" if test["segment"] is None else f"{test['segment']} · "
        note = last.get("sequential_note")
        caveat = f". {note}" if note else ""
        each = f"{segment}each run's leading gap{', in points' if wording.in_points(last) else ''}"
        if last.get("cumulative_gap") is None:
            figures.append(Figure(title, each + caveat, _gaps(runs)))
            continue
        outcome = f"{_OUTCOMES[last['sequential_verdict']]}, p {wording.pvalue(last['sequential_p_value'])}"
        figures += [
            Figure(title, each, _gaps(runs)),
            Figure(
                f"Sequential test: {outcome}",
                f"{title} · {segment}{_cumulative_caption(last)}{caveat}",
                _cumulative_picture(runs),
            ),
        ]
    return figures
