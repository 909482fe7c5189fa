"""Which pictures a report shows, and their captions."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from fairot_spark.analyses.parity.report import charts
from fairot_spark.analyses.parity.report.proxies import estimates_view
from fairot_spark.display import wording
from fairot_spark.display.forms import Form
from fairot_spark.display.sections import MOST_FIGURES, Figure, Page, detail_of
from fairot_spark.display.svg import shortened
from fairot_spark.tables.rows import Key, Record, Tables, by_test, grouped_by, key_of, values, where

_MOST_ROWS = 16
_RATE_NAMES = {1: "True positive rate", 0: "False positive rate"}
_COUNTED = {1: "favorable decisions among positive labels", 0: "favorable decisions among negative labels"}


def parity_view(page: Page) -> Record:
    tables, run = page.tables, page.tables["runs"][0]
    drawn = [test for test in page.drawn if test["unit"] is None]
    # With a threshold per row or per stratum, rows share a distance to it but no score.
    on_one_scale = any(median is not None for (median,) in values(tables["impact"], "median_score"))
    return {
        "on_one_scale": on_one_scale,
        "all_drawn": len(page.drawn) == run["tests"] - run["untestable"],
        "estimates": estimates_view(tables, drawn),
        "rates": _rate_figures(tables, drawn, page.form),
        "scores": _score_figures(tables, drawn, page.config["score"] if on_one_scale else None),
        "laws": _law_figures(tables, drawn),
        "moves": _move_figures(tables, drawn),
    }


def failed_attributes(tables: Tables) -> set[Key]:
    """With their segments. None of their groups is called too small: one may have failed the test."""
    failed = {key_of(test) for test in tables["tests"] if test["verdict"] == "fail"}
    names = ("comparisons", "gaps") if failed else ()
    compared = (row for name in names for row in values(tables[name], "test", "segment", "attribute"))
    return {(attribute, segment) for test, segment, attribute in compared if (test, segment) in failed}


def _null(test: Record) -> str:
    if test["min_ratio"]:
        base = "the highest" if test["compare"] == "all" else "the reference's"
        return f"at least {test['min_ratio']:g} of {base} rate"
    return f"within {wording.points(test['tolerance'])} points" if test["tolerance"] else ""


def _rate_charts(
    tables: Tables, tests: list[Record], form: Form
) -> dict[tuple[str, str], tuple[Record, list[Record]]]:
    """By title and detail. Where gaps are pooled, a stratum is drawn only if it has a proven one."""
    comparisons = by_test(tables["comparisons"])
    drawn: dict[tuple[str, str], tuple[Record, list[Record]]] = {}
    for test in tests:
        by_chart = grouped_by(comparisons[key_of(test)], "attribute", "label", "stratum")
        for (attribute, label, stratum), rows in by_chart.items():
            if (
                stratum is not None
                and rows[0]["pooled"] is False
                and not any(r["beyond_tolerance"] for r in rows)
            ):
                continue
            shown = sorted(rows, key=lambda c: min(-c["gap_low"], c["gap_high"]))[:_MOST_ROWS]
            cut = f"the {len(shown)} clearest of {len(rows):,}" if len(shown) < len(rows) else ""
            where = "pooled over strata" if rows[0]["pooled"] else stratum
            names = (
                f"{_RATE_NAMES.get(label, form.rate)} by {attribute}",
                detail_of(_COUNTED.get(label), test["segment"], where, _null(test), cut),
            )
            if len(drawn) < MOST_FIGURES:
                drawn.setdefault(names, (test, sorted(shown, key=lambda c: c["gap"])))
    return drawn


def _rate_figures(tables: Tables, tests: list[Record], form: Form) -> list[Figure]:
    """Charts of one rate share an axis."""
    drawn, failed = _rate_charts(tables, tests, form), failed_attributes(tables)
    axes: dict[tuple[Any, ...], list[float]] = defaultdict(list)
    for test, rows in drawn.values():
        gaps = [-row[end] for row in rows for end in ("gap_low", "gap_high")]
        axes[rows[0]["label"], bool(rows[0]["pooled"])] += (
            gaps if rows[0]["pooled"] else charts.rate_range(test, rows)
        )
    figures = []
    for names, (test, rows) in drawn.items():
        axis = axes[rows[0]["label"], bool(rows[0]["pooled"])]
        mark_small = (rows[0]["attribute"], test["segment"]) not in failed
        svg = (
            charts.pooled_gaps(rows, axis)
            if rows[0]["pooled"]
            else charts.rates(test, rows, axis, mark_small)
        )
        figures.append(Figure(*names, svg))
    return figures


def _score_figures(tables: Tables, tests: list[Record], score: str | None) -> list[Figure]:
    segments = list(dict.fromkeys(test["segment"] for test in tests))[:2]
    groups, scores = (where(tables[name], segments.__contains__, "segment") for name in ("groups", "scores"))
    sizes = grouped_by((g for g in groups if not g["too_small"]), "attribute", "segment")
    figures = []
    for (attribute, segment), bars in grouped_by(scores, "attribute", "segment").items():
        largest = {g["group"]: g["n"] for g in sorted(sizes[attribute, segment], key=lambda g: -g["n"])[:8]}
        by_group = {
            name: its_bars for name in largest if (its_bars := [bar for bar in bars if bar["group"] == name])
        }
        if by_group:
            svg = charts.scores(
                by_group, largest, bars[0]["boundary"], score or "signed distance to the boundary"
            )
            figures.append(
                Figure(f"{'Scores' if score else 'Distances'} by {attribute}", detail_of(segment), svg)
            )
    return figures[:MOST_FIGURES]


def _law_figures(tables: Tables, tests: list[Record]) -> list[Figure]:
    """Only those of the statistic that the report lists, where that is on the chart."""
    laws = by_test(tables["null_law"])
    return [
        Figure(wording.title(test), detail_of(test["segment"]), charts.null_law(law, test))
        for test in tests
        for law in laws[key_of(test)]
        if test["method"] != "score" and 0 < law["observed"] <= law["statistic"][-1]
    ]


def _cell_name(move: Record) -> str:
    suffix = {None: "", 1: " (pos.)", 0: " (neg.)"}[move["label"]]
    return shortened(", ".join(filter(None, (move["group"], move["stratum"]))), 24 - len(suffix)) + suffix


def _move_figures(tables: Tables, tests: list[Record]) -> list[Figure]:
    moves = by_test(tables["moves"])
    figures = []
    for test in (test for test in tests if test["verdict"] == "fail"):
        rows = sorted(moves[key_of(test)], key=lambda move: -move["rows_moved"])[:_MOST_ROWS]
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
        detail = detail_of(test["segment"], size, effect or None)
        figures.append(
            Figure(wording.title(test), detail, charts.moves(rows, [_cell_name(row) for row in rows]))
        )
    return figures[:MOST_FIGURES]
