"""The HTML report: one file, with no scripts and nothing to fetch."""

from __future__ import annotations

import json
from functools import cache
from typing import Any

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fairot_spark.analyses.impact.ratios import marked
from fairot_spark.analyses.parity.report.accounts import MOSTLY_FAVORABLE
from fairot_spark.analyses.sections import SECTIONS
from fairot_spark.base.errors import printable
from fairot_spark.display import wording
from fairot_spark.display.sections import MOST_FIGURES, Page, by_evidence
from fairot_spark.report.ll144 import Ll144
from fairot_spark.report.markdown import render_markdown
from fairot_spark.report.overview import Overview
from fairot_spark.report.summary import Summary
from fairot_spark.report.trend import alarm_sentence, trend_figures
from fairot_spark.store.reader import run_order
from fairot_spark.tables.rows import Record, Tables, grouped_by

_MOST_FINDINGS = 8
_MOST_TEST_ROWS = 40
_MOST_SEGMENTS = 500
_SEGMENT_COLUMNS = 8


@cache
def _environment() -> Environment:
    def readable(value: Any) -> Any:
        plain = not isinstance(value, str) or isinstance(value, Markup) or value.isprintable()
        return value if plain else printable(value, keep="\n")

    environment = Environment(
        loader=PackageLoader("fairot_spark", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=readable,
    )
    names = (
        "title",
        "figure",
        "size",
        "points",
        "signed",
        "percent",
        "count",
        "changes",
        "number",
        "pvalue",
        "quotient",
    )
    environment.filters |= {name: getattr(wording, name) for name in names}
    environment.tests["marked"] = marked
    environment.globals["mostly_favorable"] = MOSTLY_FAVORABLE
    return environment


def _segment_grids(overview: Overview) -> list[Record]:
    by_segment = grouped_by(overview.tests, "segment")

    def strength(key: tuple[Any, ...]) -> tuple[int, float]:
        pvalues = [test["p_value"] for test in by_segment[key] if test["p_value"] is not None]
        return -sum(test["verdict"] == "fail" for test in by_segment[key]), min(pvalues, default=2)

    order, label = sorted(by_segment, key=strength), f"{overview.config['segment']} = "
    columns = list({test["test"]: test for test in overview.tests}.values())
    grids = []
    for start in range(0, len(columns), _SEGMENT_COLUMNS):
        shown, rows = columns[start : start + _SEGMENT_COLUMNS], []
        for key in order[:_MOST_SEGMENTS]:
            tests = {test["test"]: test for test in by_segment[key]}
            cells = [
                (test := tests.get(column["test"]), test and overview.account(test).lead) for column in shown
            ]
            rows.append(
                {
                    "segment": key[0].removeprefix(label),
                    "n": max(test["n"] for test in tests.values()),
                    "cells": cells,
                }
            )
        grids.append({"columns": shown, "rows": rows, "left_off": max(len(order) - _MOST_SEGMENTS, 0)})
    return grids


def render_notebook(tables: Tables, suppress_below: int) -> str:
    summary = Summary(Overview(tables, suppress_below))
    return _environment().get_template("report/notebook.html").render(summary=summary)


def render_report(tables: Tables, history: list[Record], keys: Record, as_markdown: bool = False) -> str:
    """`keys` are those of a form. They win over the run's own."""
    run, config = tables["runs"][0], json.loads(tables["runs"][0]["config"]) | keys
    tables = tables | {"runs": [run | {"config": json.dumps(config, default=str)}]}
    overview = Overview(tables, config.get("suppress_below", 0), history)
    if as_markdown:
        return render_markdown(overview, alarm_sentence(overview.history))
    if overview.form.name == "ll144":
        return (
            _environment().get_template("report/ll144.html").render(overview=overview, page=Ll144(overview))
        )
    return _whole_report(overview)


def _whole_report(overview: Overview) -> str:
    history, suppress_below = overview.history, overview.suppress_below
    run, tests, config = overview.run, overview.tests, overview.config
    failed = [test for test in tests if test["verdict"] == "fail"]
    failed = failed if len(failed) <= _MOST_FINDINGS else by_evidence(failed)
    pooled = [account for account in overview.overall if account.test["verdict"] == "fail"]
    listed = tests if len(tests) <= _MOST_TEST_ROWS else by_evidence(tests)[: _MOST_TEST_ROWS // 2]
    drawn = [test for test in tests if test["p_value"] is not None]
    drawn = drawn if len(drawn) <= MOST_FIGURES else by_evidence(drawn)[: MOST_FIGURES // 2]
    page = Page(overview.tables, config, drawn, suppress_below)
    return (
        _environment()
        .get_template("report/report.html")
        .render(
            run=run,
            date=run_order(run)[0],
            config=config,
            config_text=yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None),
            overview=overview,
            summary=Summary(overview),
            form=overview.form,
            alarm=alarm_sentence(history),
            failures=[*pooled, *map(overview.account, failed[:_MOST_FINDINGS])],
            listed=[overview.account(test) for test in listed],
            sections=[(section, section.view(page)) for section in SECTIONS],
            trends=trend_figures(history, drawn),
            grids=_segment_grids(overview) if "segment" in config else [],
            suppress_below=suppress_below,
            confidence=overview.confidence,
            in_points=all(map(wording.in_points, tests)),
        )
    )
