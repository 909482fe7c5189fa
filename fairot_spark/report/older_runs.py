"""Runs from before the `findings` table get one, from their comparisons."""

from __future__ import annotations

from fairot_spark.report import wording
from fairot_spark.tables.schemas import Record, Tables


def with_findings(tables: Tables) -> Tables:
    if any(test["caveats"] is not None for test in tables["tests"]):
        return tables
    comparisons = wording.by_test(tables["comparisons"])
    own = [(test, comparisons[wording.key_of(test)]) for test in tables["tests"]]
    findings = [row for test, rows in own for row in _findings(test, rows)]
    return tables | {"tests": [_completed(test, rows) for test, rows in own], "findings": findings}


def _behind_second(row: Record) -> Record:
    if row["gap"] >= 0:
        return row
    swaps = [("group", "reference"), ("n", "reference_n"), ("rate", "reference_rate")]
    gaps = {"gap": -row["gap"], "gap_low": -row["gap_high"], "gap_high": -row["gap_low"]}
    return row | {a: row[b] for pair in swaps for a, b in (pair, pair[::-1])} | gaps


def _findings(test: Record, comparisons: list[Record]) -> list[Record]:
    failed = test["verdict"] == "fail"
    rows = [
        _behind_second(row) | {"proven": failed and row["beyond_tolerance"]}
        for row in comparisons
        if row["gap"] > 0 or (row["gap"] < 0 and test["sided"] == "two")
    ]
    proven = sorted((row for row in rows if row["proven"]), key=lambda row: (row["rate"], -row["gap"]))
    chosen = proven or sorted(rows, key=lambda row: -row["gap_low" if failed else "gap"])[:1]
    return [row | {"rank": rank} for rank, row in enumerate(chosen, 1)]


def _completed(test: Record, comparisons: list[Record]) -> Record:
    measured = [row for row in comparisons if row["detectable_gap"] is not None]
    worst = max(measured, key=lambda row: row["detectable_gap"], default={})
    unusable = test["verdict"] == "untestable" or "may be wrong" in test["note"]  # kept only as words
    return test | {
        "caveats": [test["note"]] if unusable or test["statistic"] == float("inf") else [],
        "blind_groups": [row["group"] for row in comparisons if row["detectable_gap"] is None],
        "worst_measured": worst.get("group"),
        "worst_measured_gap": worst.get("detectable_gap"),
    }
