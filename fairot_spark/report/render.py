"""The HTML report: one file, with no scripts and nothing to fetch."""

from __future__ import annotations

import json
from functools import cache
from typing import Any

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from fairot_spark.base.errors import printable
from fairot_spark.report import figures, wording
from fairot_spark.report.suppress import suppress
from fairot_spark.store.reader import history_rows, run_order
from fairot_spark.tables.schemas import TOO_SMALL, Record, Tables

TREND_RUNS = 60
_MOST_FINDINGS = 8
_MOST_TEST_ROWS = 40
_MOST_SEGMENTS = 500
_SEGMENT_COLUMNS = 8
_MOST_FORMS = 3


@cache
def _template() -> Template:
    def readable(value: Any) -> Any:
        return (
            printable(value, keep="\n") if isinstance(value, str) and not isinstance(value, Markup) else value
        )

    environment = Environment(
        loader=PackageLoader("fairot_spark.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=readable,
    )
    names = ("title", "points", "percent", "count", "changes", "number", "pvalue")
    environment.filters |= {name: getattr(wording, name) for name in names}
    return environment.get_template("report.html")


def _history_until(tables: Tables, history: list[Record]) -> list[Record]:
    """Runs that finished later stay out, so that a rebuilt report equals the first."""
    run = tables["runs"][0]
    earlier = [
        row for row in history if row["run_id"] != run["run_id"] and row["finished_at"] < run["finished_at"]
    ]
    rows = sorted([*earlier, *history_rows(tables)], key=lambda row: (row["date"], row["finished_at"]))
    recent = set(list(dict.fromkeys(row["run_id"] for row in rows))[-TREND_RUNS:])
    return [row for row in rows if row["run_id"] in recent]


def _segment_grids(tests: list[Record], behind: dict[wording.Key, Any]) -> list[Record]:
    by_segment = figures.grouped(tests, "segment")

    def strength(key: tuple[Any, ...]) -> tuple[int, float]:
        own = by_segment[key]
        pvalues = [test["p_value"] for test in own if test["p_value"] is not None]
        return -sum(test["verdict"] == "fail" for test in own), min(pvalues, default=2)

    order = sorted(by_segment, key=strength)
    columns = list({test["test"]: test for test in tests}.values())
    grids = []
    for start in range(0, len(columns), _SEGMENT_COLUMNS):
        shown, rows = columns[start : start + _SEGMENT_COLUMNS], []
        for key in order[:_MOST_SEGMENTS]:
            own = {test["test"]: test for test in by_segment[key]}
            cells = [
                (test := own.get(column["test"]), test and behind[wording.key_of(test)]) for column in shown
            ]
            rows.append({"segment": key[0], "n": max(test["n"] for test in own.values()), "cells": cells})
        grids.append({"columns": shown, "rows": rows, "left_off": max(len(order) - _MOST_SEGMENTS, 0)})
    return grids


def render_report(tables: Tables, history: list[Record], suppress_below: int) -> str:
    history = _history_until(tables, history)
    if suppress_below:
        tables, history = suppress(tables, history, suppress_below)
    run, tests = tables["runs"][0], tables["tests"]
    config, comparisons = json.loads(run["config"]), wording.by_test(tables["comparisons"])
    behind = {wording.key_of(test): wording.worst(test, comparisons[wording.key_of(test)]) for test in tests}
    failed = [test for test in tests if test["verdict"] == "fail"]
    failed = failed if len(failed) <= _MOST_FINDINGS else figures.by_evidence(failed)
    listed = tests if len(tests) <= _MOST_TEST_ROWS else figures.by_evidence(tests)[: _MOST_TEST_ROWS // 2]
    drawn = figures.featured(tests)
    all_segments = list(dict.fromkeys(test["segment"] for test in tests))
    form_segments = list(dict.fromkeys([*(test["segment"] for test in drawn), *all_segments]))[:_MOST_FORMS]
    forms = figures.grouped(
        (row for row in tables["impact"] if row["segment"] in form_segments), "segment", "attribute"
    )
    passed = [test for test in tests if test["verdict"] == "pass" and test["detectable_gap"] is not None]
    return _template().render(
        run=run,
        date=run_order(run)[0],
        config=config,
        config_text=yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None),
        headline=wording.headline(tables),
        spared=wording.spared_by_correction(tests),
        findings=[(test, behind[wording.key_of(test)]) for test in failed[:_MOST_FINDINGS]],
        untestable=[test for test in tests if test["verdict"] == "untestable"][:_MOST_FINDINGS],
        listed=[(test, behind[wording.key_of(test)]) for test in listed],
        unseen=max((test["detectable_gap"] for test in passed), default=None),
        blind=sum(
            t["verdict"] == "pass" and t["detectable_gap"] is None and t["worst_group"] is not None
            for t in tests
        ),
        too_small=list(dict.fromkeys(c["group"] for c in tables["comparisons"] if c["n"] < TOO_SMALL)),
        too_small_below=TOO_SMALL,
        all_drawn=len(drawn) == run["tests"] - run["untestable"],
        rates=figures.rate_figures(tables, drawn),
        scores=figures.score_figures(tables, drawn, config),
        laws=figures.law_figures(tables, drawn),
        moves=figures.move_figures(tables, drawn),
        sweeps=figures.sweep_figures(tables, drawn, config),
        trends=figures.trend_figures(history, drawn),
        grids=_segment_grids(tests, behind) if "segment" in config else [],
        forms=forms,
        forms_left_off=len(all_segments) - len(form_segments),
        suppress_below=suppress_below,
        confidence=f"{100 * (1 - config['alpha']):g}%",
    )
