"""What the report and the terminal say of the challengers: a sentence, a picture and two tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from markupsafe import Markup

from fairot_spark.report import charts, wording
from fairot_spark.report.figures import Figure, by_evidence, grouped
from fairot_spark.report.svg import Canvas, Scale, shortened
from fairot_spark.tables.schemas import Record, Tables

_MOST_NAMED = 3
_MOST_GROUPS = 16
_ANOTHER_RATE = 0.005
_WIDTH, _LEFT, _TOP, _BOTTOM, _KEY = 900, 60, 24, 270, 650
_KEY_ROW = 17


def signed(change: float | None) -> str:
    return wording.NOTHING if change is None else f"{round(100 * change, 1) + 0:+.1f}".replace("-", "−")


def _measured(challenger: Record) -> bool:
    return challenger["accuracy"] is not None and not challenger["accuracy_doubt"]


def _loses(challenger: Record) -> bool:
    return _measured(challenger) and (challenger["accuracy_change_high"] or 0) < 0


def _only_fairer(challenger: Record) -> bool:
    return bool(challenger["tests_fairer"] and not challenger["tests_less_fair"])


def _proviso(challenger: Record, rows: list[Record]) -> str:
    """Its name, and all that qualifies its being fairer."""
    fairer, low = [row for row in rows if row["verdict"] == "fairer"], challenger["accuracy_change_low"]
    notes = [f"by {wording.some((row['attribute'] for row in fairer), 3)}"]
    if challenger["accuracy_doubt"]:
        notes.append(challenger["accuracy_doubt"])
    elif _loses(challenger):
        notes.append(f"loses {wording.points(-challenger['accuracy_change'])} points")
    elif low is not None:
        notes.append("more accurate too" if low > 0 else f"may yet lose up to {wording.points(-low)} points")
    rates = challenger["selection_rate"], challenger["audited_selection_rate"]
    if abs(rates[0] - rates[1]) >= _ANOTHER_RATE:
        notes.append("selects {} against {}".format(*map(wording.percent, rates)))
    if challenger["rows_no_score"]:
        notes.append(f"has no score for {wording.plural(challenger['rows_no_score'], 'row')}")
    if any(row["gap_moved"] for row in fairer):
        notes.append("another group is now furthest behind")
    return f"{challenger['challenger']} ({'; '.join(notes)})"


def _trade(challenger: Record, rows: list[Record]) -> str:
    fairer, worse = (
        wording.some((wording.named(row) for row in rows if row["verdict"] == verdict), 1)
        for verdict in ("fairer", "less fair")
    )
    return f"{challenger['challenger']} (fairer in {fairer}; less fair in {worse})"


def challenger_sentence(tables: Tables) -> str:
    """Which challengers are fairer at no proven loss, and why those that come close are not."""
    every, rows = tables["challengers"], grouped(tables["alternatives"], "challenger")
    if not every:
        return ""

    def named(challengers: list[Record], how: Callable[[Record, list[Record]], str] = _proviso) -> str:
        return wording.some((how(own, rows[own["challenger"],]) for own in challengers), _MOST_NAMED)

    fairer = sorted(filter(_only_fairer, every), key=lambda own: -(own["accuracy_change_low"] or 0))
    unmeasured = [own for own in fairer if not _measured(own)]
    costly = [own for own in fairer if _loses(own)]
    best = [own for own in fairer if own not in unmeasured and own not in costly]
    mixed = [own for own in every if own["tests_fairer"] and own["tests_less_fair"]]
    doubted = wording.some(
        (f"{own['challenger']} {own['doubt']}" for own in every if own["doubt"]), _MOST_NAMED
    )
    none = f"No challenger is shown to be fairer{' at no loss of accuracy' * bool(costly or mixed)}."
    sentences = [
        f"Challengers that are fairer at no proven loss of accuracy: {named(best)}." if best else "",
        "" if best or unmeasured else none,
        unmeasured and f"Fairer, but with no label to measure a loss of accuracy: {named(unmeasured)}.",
        costly and f"Fairer, but less accurate: {named(costly)}.",
        mixed and f"Trading one gap for another: {named(mixed, _trade)}.",
        doubted and f"Not judged: {doubted}.",
    ]
    return " ".join(sentence for sentence in sentences if isinstance(sentence, str) and sentence)


@dataclass(frozen=True)
class Alternatives:
    sentence: str
    test: Record | None  # the one that is drawn
    figure: Figure | None
    rows: list[tuple[Record, Record]]  # each challenger, over all segments and in that test
    swaps: dict[tuple[str, str], dict[str, Record]]  # by attribute and group, then by challenger


def alternatives_view(tables: Tables, suppress_below: int) -> Alternatives | None:
    """`tables` are after suppression, which blanks the gap of a test that may give a hidden group away."""
    if not tables["challengers"]:
        return None
    by_test = wording.by_test(tables["alternatives"])
    small = {
        (row["attribute"], row["segment"])
        for row in tables["swaps"]
        if row["rows_no_score"] and row["n"] < suppress_below
    }
    drawable = [
        test
        for test in by_evidence(tables["tests"])
        if test["gap"] is not None
        and not any((name, test["segment"]) in small for name in _attributes(test))
        and any(row["gap"] is not None for row in by_test[wording.key_of(test)])
    ]
    sentence = challenger_sentence(tables)
    if not drawable:
        return Alternatives(sentence, None, None, [], {})
    test = min(drawable, key=lambda own: own["verdict"] != "fail")
    rows = list(zip(tables["challengers"], by_test[wording.key_of(test)]))
    sweep = wording.by_test(tables["sweep"])[wording.key_of(test)]
    lopsided = any(own["accuracy_doubt"] and not own["doubt"] for own in tables["challengers"])
    measure = "selection_rate" if test["accuracy"] is None or lopsided else "accuracy"
    title = f"{measure.replace('_', ' ')} against the largest gap"
    figure = Figure(title, wording.named(test), _picture(test, rows, sweep, measure))
    return Alternatives(sentence, test, figure, rows, _swaps(tables["swaps"], test, suppress_below))


def _swaps(rows: list[Record], test: Record, least: int) -> dict[tuple[str, str], dict[str, Record]]:
    own = (row for row in rows if row["segment"] == test["segment"] and row["attribute"] in _attributes(test))
    groups = grouped((row for row in own if row["n"] >= least), "attribute", "group")
    largest = sorted(groups, key=lambda key: -groups[key][0]["n"])[:_MOST_GROUPS]
    return {key: {row["challenger"]: row for row in groups[key]} for key in groups if key in largest}


def _attributes(test: Record) -> list[str]:
    return [test["attribute"], *test["attribute"].split(" + ")]


def _picture(test: Record, rows: list[tuple[Record, Record]], sweep: list[Record], measure: str) -> Markup:
    shown = [
        (number, challenger, row)
        for number, (challenger, row) in enumerate(rows, 1)
        if row["gap"] is not None and row[measure] is not None and not challenger["doubt"]
    ]
    fullest = max((row for _, row in rows), key=lambda row: row["n"])
    audited = test["gap"], fullest["audited_selection_rate"] if measure != "accuracy" else test["accuracy"]
    spots = [audited, *((row["gap"], row[measure]) for _, _, row in shown)]
    curve = [(point["gap"], point[measure], point["threshold"]) for point in sweep]
    bars = [bar for _, _, row in shown for bar in _bars(row, measure)]
    everything = [*spots, *curve, *(end for bar in bars for end in bar)]
    x = Scale.around([0, 0.01, *(spot[0] for spot in everything)], _LEFT, _KEY - 30)
    y = Scale.around([audited[1] - 0.01, audited[1] + 0.01, *(spot[1] for spot in everything)], _BOTTOM, _TOP)
    height = max(_BOTTOM + 36, _TOP + _KEY_ROW * (len(shown) + 4))
    canvas = Canvas(height, "The audited model, other thresholds and the challengers", _WIDTH)
    canvas.x_axis(x, _TOP, _BOTTOM, charts.as_points, "largest gap, in points: fairer to the left")
    canvas.y_axis(y, x.start, x.stop, charts.as_percent)
    canvas.text(4, 12, measure.replace("_", " "), "faint")
    canvas.line(x(audited[0]), _TOP, x(audited[0]), _BOTTOM, "reference")
    canvas.line(x.start, y(audited[1]), x.stop, y(audited[1]), "reference")
    _draw_sweep(
        canvas, [(x(gap), y(level), at) for gap, level, at in curve], [(x(a), y(b)) for a, b in spots]
    )
    canvas.dot(x(audited[0]), y(audited[1]), "ink")
    canvas.text(x(audited[0]) + 6, y(audited[1]) - 7, "audited", "strong")
    for place, (number, challenger, row) in enumerate(shown):
        style = "bad" if _loses(challenger) or challenger["tests_less_fair"] else "good"
        for start, stop in _bars(row, measure):
            canvas.line(x(start[0]), y(start[1]), x(stop[0]), y(stop[1]), style)
        canvas.dot(x(row["gap"]), y(row[measure]), style)
        canvas.text(x(row["gap"]) - 6, y(row[measure]) - 6, str(number), "end strong")
        level = _TOP + 8 + _KEY_ROW * (place + bool(curve))
        canvas.dot(_KEY + 6, level - 4, style)
        canvas.text(_KEY + 18, level, f"{number}  {shortened(challenger['challenger'], 32)}")
    return canvas.markup()


def _bars(row: Record, measure: str) -> list[tuple[tuple[float, float], ...]]:
    """The intervals of the changes, laid off from the audited model."""
    ends = ("low", "high")
    gaps = [max(row["audited_gap"] + row[f"gap_change_{end}"], 0) for end in ends]
    bars = [tuple((min(gap, 1), row[measure]) for gap in gaps)]
    if measure == "accuracy":
        levels = [row["audited_accuracy"] + row[f"accuracy_change_{end}"] for end in ends]
        bars.append(tuple((row["gap"], min(max(level, 0), 1)) for level in levels))
    return bars


def _draw_sweep(
    canvas: Canvas, curve: list[tuple[float, float, float]], taken: list[tuple[float, float]]
) -> None:
    if not curve:
        return
    canvas.path([point[:2] for point in curve], "series thin")
    canvas.path([(_KEY, _TOP + 4), (_KEY + 12, _TOP + 4)], "series thin")
    canvas.text(_KEY + 18, _TOP + 8, "the audited score, at other thresholds")
    for x, y, threshold in curve:
        canvas.box(x - 1.5, y - 1.5, x + 1.5, y + 1.5, "ink")
        if all(abs(x - a) > 34 or abs(y - b) > 13 for a, b in taken):
            taken.append((x, y))
            canvas.text(x + 4, y + 12, charts.as_number(threshold), "faint")
