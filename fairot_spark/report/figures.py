"""Which pictures a report shows, and their captions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from markupsafe import Markup

from fairot_spark.report import charts, wording
from fairot_spark.report.svg import shortened
from fairot_spark.tables.rows import where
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


def by_evidence(tests: Sequence[Record]) -> list[Record]:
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
        base = "the highest" if test["compare"] == "all" else "the reference's"
        return f"at least {test['min_ratio']:g} of {base} rate"
    return f"within {wording.points(test['tolerance'])} points" if test["tolerance"] else ""


def _rate_panels(tables: Tables, tests: list[Record]) -> dict[tuple[str, str], tuple[Record, list[Record]]]:
    """By title and detail. Where gaps are pooled, a stratum is drawn only if it has a proven one."""
    comparisons = wording.by_test(tables["comparisons"])
    panels: dict[tuple[str, str], tuple[Record, list[Record]]] = {}
    for test in tests:
        own = grouped(comparisons[wording.key_of(test)], "attribute", "label", "stratum")
        for (attribute, label, stratum), rows in own.items():
            if (
                stratum is not None
                and rows[0]["pooled"] is False
                and not any(r["beyond_tolerance"] for r in rows)
            ):
                continue
            shown = sorted(rows, key=lambda c: min(-c["gap_low"], c["gap_high"]))[:_MOST_ROWS]
            cut = f"the {len(shown)} clearest of {len(rows):,}" if len(shown) < len(rows) else ""
            where = "pooled over strata" if rows[0]["pooled"] else stratum
            names = f"{_RATE_NAMES[label]} by {attribute}", _joined(test["segment"], where, _null(test), cut)
            if len(panels) < MOST_FIGURES:
                panels.setdefault(names, (test, sorted(shown, key=lambda c: c["gap"])))
    return panels


def rate_figures(tables: Tables, tests: list[Record], failed: set[tuple[str, str | None]]) -> list[Figure]:
    """Charts of one rate share an axis. `failed` holds the attributes and segments with a failed test."""
    panels = _rate_panels(tables, tests)
    axes: dict[tuple[Any, ...], list[float]] = defaultdict(list)
    for test, rows in panels.values():
        gaps = [-row[end] for row in rows for end in ("gap_low", "gap_high")]
        axes[rows[0]["label"], bool(rows[0]["pooled"])] += (
            gaps if rows[0]["pooled"] else charts.rate_range(test, rows)
        )
    figures = []
    for names, (test, rows) in panels.items():
        axis = axes[rows[0]["label"], bool(rows[0]["pooled"])]
        mark_small = (rows[0]["attribute"], test["segment"]) not in failed
        svg = (
            charts.pooled_gaps(rows, axis)
            if rows[0]["pooled"]
            else charts.rates(test, rows, axis, mark_small)
        )
        figures.append(Figure(*names, svg))
    return figures


def score_figures(tables: Tables, tests: list[Record], score: str | None) -> list[Figure]:
    segments = list(dict.fromkeys(test["segment"] for test in tests))[:2]
    groups, scores = (where(tables[name], segments.__contains__, "segment") for name in ("groups", "scores"))
    sizes = grouped((g for g in groups if not g["too_small"]), "attribute", "segment")
    figures = []
    for (attribute, segment), bars in grouped(scores, "attribute", "segment").items():
        largest = {g["group"]: g["n"] for g in sorted(sizes[attribute, segment], key=lambda g: -g["n"])[:8]}
        own = {name: found for name in largest if (found := [bar for bar in bars if bar["group"] == name])}
        if own:
            svg = charts.scores(own, largest, bars[0]["boundary"], score or "signed distance to the boundary")
            figures.append(
                Figure(f"{'Scores' if score else 'Distances'} by {attribute}", _joined(segment), svg)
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
    moves = wording.by_test(tables["moves"])
    figures = []
    for test in (test for test in tests if test["verdict"] == "fail"):
        rows = sorted(moves[wording.key_of(test)], key=lambda move: -move["rows_moved"])[:_MOST_ROWS]
        if not rows:
            continue
        effect = (
            test["accuracy"] is not None
            and f"accuracy {wording.percent(test['accuracy'])} → {wording.percent(test['accuracy_after'])}"
        )
        size = f"{wording.changes(test['rows_moved'])} decisions"
        if test["rows_granted"] is not None:
            size = f"{wording.changes(test['rows_granted'])} granted, "
            size += f"{wording.changes(test['rows_revoked'])} revoked"
        detail = _joined(test["segment"], size, effect or None)
        figures.append(
            Figure(wording.title(test), detail, charts.moves(rows, [_cell_name(row) for row in rows]))
        )
    return figures[:MOST_FIGURES]


def sweep_figures(tables: Tables, tests: list[Record]) -> list[Figure]:
    sweeps = wording.by_test(tables["sweep"])
    swept = [test for test in tests if len(sweeps[wording.key_of(test)]) > 1]
    drawn = list(grouped(swept, "attribute", "segment").items())[:3]
    every = [row for _, own in drawn for test in own for row in sweeps[wording.key_of(test)]]
    figures, segments = [], set()
    for (attribute, segment), own in drawn:
        first = sweeps[wording.key_of(own[0])]
        current = next(row["threshold"] for row in first if row["is_current"])
        draw = partial(charts.lines, [row["threshold"] for row in first], current=current)
        if segment not in segments:
            segments.add(segment)
            overall: list[charts.Series] = [("selection rate", [row["selection_rate"] for row in first])]
            overall += [("accuracy", [row["accuracy"] for row in first])] * (first[0]["accuracy"] is not None)
            names = first[0]["groups"][:_MOST_SERIES]
            rates = [(name, [row["rates"][i] for row in first]) for i, name in enumerate(names)]
            title = " and ".join(name for name, _ in overall)
            figures.append(
                Figure(title, _joined(segment, "all rows"), draw(overall, charts.as_percent, top=0))
            )
            detail = _joined(segment, wording.title(own[0]))
            figures.append(Figure("Rates by group", detail, draw(rates, charts.as_percent, top=0)))
        for column, title, unit, spell in (
            ("gap", "Largest gap", "points", charts.as_points),
            ("distance", "Distance from fairness", "mean score change per row", charts.as_number),
        ):
            series = [
                (
                    wording.title(t).replace(f": {attribute}", ""),
                    [row[column] for row in sweeps[wording.key_of(t)]],
                )
                for t in own[:_MOST_SERIES]
            ]
            top = max((row[column] for row in every if row[column] < math.inf), default=0)
            figures.append(
                Figure(f"{title} by {attribute}", _joined(segment, unit), draw(series, spell, top=top))
            )
    return figures
