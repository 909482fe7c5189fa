"""The HTML report: one file, with no scripts and nothing to fetch."""

from __future__ import annotations

from functools import cache
from typing import Any

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from fairot_spark.base.errors import printable
from fairot_spark.report import figures, wording
from fairot_spark.report.alternatives import alternatives_view, signed
from fairot_spark.report.drivers import drivers_view
from fairot_spark.report.findings import MOSTLY_FAVORABLE
from fairot_spark.report.older_runs import with_findings
from fairot_spark.report.overview import Overview
from fairot_spark.report.proxies import estimates_view
from fairot_spark.report.ratios import marked
from fairot_spark.report.suppress import suppress
from fairot_spark.report.trend import alarm_sentence, trend_figures
from fairot_spark.store.reader import run_order
from fairot_spark.tables.rows import values, where
from fairot_spark.tables.schemas import Record, Tables

_MOST_FINDINGS = 8
_MOST_TEST_ROWS = 40
_MOST_SEGMENTS = 500
_SEGMENT_COLUMNS = 8
_MOST_FORMS = 3


@cache
def _template() -> Template:
    def readable(value: Any) -> Any:
        plain = not isinstance(value, str) or isinstance(value, Markup) or value.isprintable()
        return value if plain else printable(value, keep="\n")

    environment = Environment(
        loader=PackageLoader("fairot_spark.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=readable,
    )
    names = ("title", "points", "percent", "count", "changes", "number", "pvalue", "quotient")
    environment.filters |= {name: getattr(wording, name) for name in names}
    environment.filters["signed"] = signed
    environment.tests["marked"] = marked
    environment.globals["mostly_favorable"] = MOSTLY_FAVORABLE
    return environment.get_template("report.html")


def _segment_grids(overview: Overview) -> list[Record]:
    tests = overview.tests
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
                (test := own.get(column["test"]), test and overview.account(test).lead) for column in shown
            ]
            rows.append({"segment": key[0], "n": max(test["n"] for test in own.values()), "cells": cells})
        grids.append({"columns": shown, "rows": rows, "left_off": max(len(order) - _MOST_SEGMENTS, 0)})
    return grids


def render_report(tables: Tables, history: list[Record], suppress_below: int) -> str:
    tables = unsuppressed = with_findings(tables)
    if suppress_below:
        tables, history = suppress(tables, history, suppress_below)
    overview = Overview(tables, unsuppressed, suppress_below)
    run, tests, config = overview.run, overview.tests, overview.config
    failed = [test for test in tests if test["verdict"] == "fail"]
    failed = failed if len(failed) <= _MOST_FINDINGS else figures.by_evidence(failed)
    listed = tests if len(tests) <= _MOST_TEST_ROWS else figures.by_evidence(tests)[: _MOST_TEST_ROWS // 2]
    drawn = figures.featured(tests)
    all_segments = list(dict.fromkeys(test["segment"] for test in tests))
    form_segments = list(dict.fromkeys([*(test["segment"] for test in drawn), *all_segments]))[:_MOST_FORMS]
    forms = figures.grouped(
        where(tables["impact"], form_segments.__contains__, "segment"), "segment", "attribute"
    )
    # With a threshold per row or per stratum, rows share a distance to it but no score.
    on_one_scale = any(median is not None for (median,) in values(tables["impact"], "median_score"))
    return _template().render(
        run=run,
        date=run_order(run)[0],
        config=config,
        config_text=yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None),
        overview=overview,
        alarm=alarm_sentence(history),
        on_one_scale=on_one_scale,
        findings=[overview.account(test) for test in failed[:_MOST_FINDINGS]],
        caveats=overview.caveats,
        listed=[overview.account(test) for test in listed],
        all_drawn=len(drawn) == run["tests"] - run["untestable"],
        estimates=estimates_view(tables, drawn),
        rates=figures.rate_figures(tables, drawn, overview.failed_attributes),
        scores=figures.score_figures(tables, drawn, config["score"] if on_one_scale else None),
        laws=figures.law_figures(tables, drawn),
        moves=figures.move_figures(tables, drawn),
        drivers=drivers_view(tables, drawn),
        sweeps=figures.sweep_figures(tables, drawn),
        alternatives=alternatives_view(tables, suppress_below),
        trends=trend_figures(history, drawn),
        grids=_segment_grids(overview) if "segment" in config else [],
        forms=forms,
        forms_left_off=len(all_segments) - len(form_segments),
        suppress_below=suppress_below,
        confidence=overview.confidence,
    )
