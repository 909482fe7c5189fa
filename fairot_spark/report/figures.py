"""Which pictures a report shows, and their captions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from fairot_spark.report import charts, wording
from fairot_spark.report.svg import shortened
from fairot_spark.tables.schemas import Record, Tables

MOST_FIGURES = 12
_MOST_ROWS = 16
_MOST_SERIES = 6
_RATE_NAMES = {None: "Selection rate", 1: "True positive rate", 0: "False positive rate"}


@dataclass(frozen=True)
class Figure:
    title: str
    detail: str
    svg: Markup


def grouped(records: Iterable[Record], *columns: str) -> dict[tuple[Any, ...], list[Record]]:
    groups: dict[tuple[Any, ...], list[Record]] = defaultdict(list)
    for record in records:
        groups[tuple(record[column] for column in columns)].append(record)
    return groups


def by_evidence(tests: list[Record]) -> list[Record]:
    return sorted(
        (t for t in tests if t["p_value"] is not None), key=lambda t: (t["p_value"], -(t["gap_low"] or 0))
    )


def featured(tests: list[Record]) -> list[Record]:
    """The tests to draw: all of them, or those with the strongest evidence."""
    tested = [test for test in tests if test["p_value"] is not None]
    return tested if len(tested) <= MOST_FIGURES else by_evidence(tested)[: MOST_FIGURES // 2]


def _joined(*parts: str | None) -> str:
    return " · ".join(part for part in parts if part)


def _null(test: Record) -> str:
    if test["min_ratio"]:
        return f"at least {test['min_ratio']:g} of the reference's rate"
    return f"within {wording.points(test['tolerance'])} points" if test["tolerance"] else ""


def rate_figures(tables: Tables, tests: list[Record]) -> list[Figure]:
    comparisons = wording.by_test(tables["comparisons"])
    figures: dict[tuple[str, str], Figure] = {}
    for test in tests:
        panels = grouped(comparisons[wording.key_of(test)], "attribute", "label", "stratum")
        for (attribute, label, stratum), rows in panels.items():
            shown = (
                rows
                if len(rows) <= _MOST_ROWS
                else sorted(rows, key=lambda c: min(-c["gap_low"], c["gap_high"]))[:_MOST_ROWS]
            )
            cut = f"the {len(shown)} clearest of {len(rows):,} groups" if shown is not rows else ""
            names = (
                f"{_RATE_NAMES[label]} by {attribute}",
                _joined(test["segment"], stratum, _null(test), cut),
            )
            if names not in figures and len(figures) < MOST_FIGURES:
                figures[names] = Figure(*names, charts.rates(test, sorted(shown, key=lambda c: -c["rate"])))
    return list(figures.values())


def score_figures(tables: Tables, tests: list[Record], config: Record) -> list[Figure]:
    sizes = grouped((g for g in tables["groups"] if not g["too_small"]), "attribute", "segment")
    segments = list(dict.fromkeys(test["segment"] for test in tests))[:2]
    figures = []
    for (attribute, segment), bars in grouped(
        (b for b in tables["scores"] if b["segment"] in segments), "attribute", "segment"
    ).items():
        largest = {g["group"]: g["n"] for g in sorted(sizes[attribute, segment], key=lambda g: -g["n"])[:8]}
        own = {name: found for name in largest if (found := [bar for bar in bars if bar["group"] == name])}
        if own:
            scored = "score" in config
            axis = config["score"] if scored else "signed distance to the boundary"
            svg = charts.scores(own, largest, bars[0]["boundary"], axis)
            figures.append(
                Figure(f"{'Scores' if scored else 'Distances'} by {attribute}", _joined(segment), svg)
            )
    return figures[:MOST_FIGURES]


def law_figures(tables: Tables, tests: list[Record]) -> list[Figure]:
    laws = wording.by_test(tables["null_law"])
    return [
        Figure(
            wording.title(test),
            _joined(
                test["segment"], "score statistic" if test["method"] == "score" else "projection statistic"
            ),
            charts.null_law(law, test),
        )
        for test in tests
        for law in laws[wording.key_of(test)]
    ]


def _cell_name(move: Record) -> str:
    suffix = {None: "", 1: " (pos.)", 0: " (neg.)"}[move["label"]]
    return shortened(", ".join(filter(None, (move["group"], move["stratum"]))), 24 - len(suffix)) + suffix


def move_figures(tables: Tables, tests: list[Record]) -> list[Figure]:
    moves, features = wording.by_test(tables["moves"]), wording.by_test(tables["features"])
    figures = []
    for test in [test for test in tests if test["verdict"] == "fail"] or tests[:2]:
        rows = sorted(moves[wording.key_of(test)], key=lambda move: -move["rows_moved"])[:_MOST_ROWS]
        if not rows:
            continue
        effect = (
            test["accuracy"] is not None
            and f"accuracy {wording.percent(test['accuracy'])} → {wording.percent(test['accuracy_after'])}"
        )
        detail = _joined(test["segment"], f"{wording.changes(test['rows_moved'])} decisions", effect or None)
        figures.append(
            Figure(wording.title(test), detail, charts.moves(rows, [_cell_name(row) for row in rows]))
        )
        if costs := [(f["feature"], f["share"]) for f in features[wording.key_of(test)][:8]]:
            figures.append(
                Figure(
                    "Features that carry the cost",
                    _joined(wording.title(test), test["segment"]),
                    charts.shares(costs),
                )
            )
    return figures[:MOST_FIGURES]


def sweep_figures(tables: Tables, tests: list[Record], config: Record) -> list[Figure]:
    sweeps = wording.by_test(tables["sweep"])
    swept = [test for test in tests if len(sweeps[wording.key_of(test)]) > 1]
    figures, segments = [], set()
    for (attribute, segment), own in list(grouped(swept, "attribute", "segment").items())[:3]:
        first = sweeps[wording.key_of(own[0])]
        grid = [row["threshold"] for row in first]

        def draw(
            series: list[charts.Series], spell: Any, from_zero: bool = True, grid: list[float] = grid
        ) -> Markup:
            return charts.lines(grid, series[:_MOST_SERIES], spell, config["threshold"], from_zero)

        def per_test(column: str, own: list[Record] = own, attribute: str = attribute) -> list[charts.Series]:
            return [
                (
                    wording.title(t).replace(f": {attribute}", ""),
                    [row[column] for row in sweeps[wording.key_of(t)]],
                )
                for t in own
            ]

        if segment not in segments:
            segments.add(segment)
            overall: list[charts.Series] = [("selection rate", [row["selection_rate"] for row in first])]
            overall += [("accuracy", [row["accuracy"] for row in first])] * (first[0]["accuracy"] is not None)
            rates: list[charts.Series] = [
                (name, [row["rates"][i] for row in first]) for i, name in enumerate(first[0]["groups"])
            ]
            figures.append(
                Figure(
                    " and ".join(name for name, _ in overall),
                    _joined(segment, "all rows"),
                    draw(overall, charts.as_percent),
                )
            )
            figures.append(
                Figure(
                    "Rates by group", _joined(segment, wording.title(own[0])), draw(rates, charts.as_percent)
                )
            )
        figures.append(
            Figure(
                f"Largest gap by {attribute}",
                _joined(segment, "points"),
                draw(per_test("gap"), charts.as_points),
            )
        )
        figures.append(
            Figure(
                f"Distance from fairness by {attribute}",
                _joined(segment, "mean score change per row"),
                draw(per_test("distance"), charts.as_number),
            )
        )
    return figures


def trend_figures(history: list[Record], tests: list[Record]) -> list[Figure]:
    series = wording.by_test([row for row in history if row["gap"] is not None])
    return [
        Figure(wording.title(test), _joined(test["segment"], "largest gap, in points"), charts.trend(runs))
        for test in tests
        if len(runs := series[wording.key_of(test)]) > 1
    ]
