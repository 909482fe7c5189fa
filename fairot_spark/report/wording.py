"""Numbers and findings in the words that the terminal and the report share."""

from __future__ import annotations

import math
from collections import defaultdict

from fairot_spark.tables.schemas import Record, Tables

Key = tuple[str, str | None]
NOTHING = "–"
_WHO = {None: "Overall", 1: "Among people who merit it", 0: "Among people who do not merit it"}


def by_test(records: list[Record]) -> dict[Key, list[Record]]:
    grouped: dict[Key, list[Record]] = defaultdict(list)
    for record in records:
        grouped[record["test"], record["segment"]].append(record)
    return grouped


def key_of(record: Record) -> Key:
    return record["test"], record["segment"]


def title(test: Record) -> str:
    criterion = test.get("criterion") or test["test"].partition(":")[0]
    return (
        test["test"].replace(criterion, criterion.replace("_", " "), 1)
        if test["test"].startswith(f"{criterion}:")
        else test["test"]
    )


def points(gap: float | None) -> str:
    if gap is None:
        return NOTHING
    return "<0.1" if 0 < gap < 0.0005 else f"{100 * gap:.1f}"


def percent(rate: float | None) -> str:
    return NOTHING if rate is None else f"{100 * rate:.1f}%"


def count(value: float | None) -> str:
    return NOTHING if value is None else f"{value:,.0f}"


def changes(rows_moved: float | None) -> str:
    """Part of a decision cannot change, so the count rounds up."""
    return NOTHING if rows_moved is None else f"{math.ceil(rows_moved - 1e-6):,}"


def number(value: float | None) -> str:
    if value is None:
        return NOTHING
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def pvalue(value: float | None) -> str:
    return (
        NOTHING
        if value is None
        else "<0.0001"
        if value < 1e-4
        else f"{value:.4f}"
        if value < 0.1
        else f"{value:.2f}"
    )


class Disadvantage:
    """One comparison, turned so that the group behind comes first."""

    def __init__(self, comparison: Record) -> None:
        behind = comparison["gap"] > 0
        self.comparison = comparison
        self.group, self.other = (
            comparison[k] for k in (("group", "reference") if behind else ("reference", "group"))
        )
        rates = comparison["rate"], comparison["reference_rate"]
        self.rate, self.other_rate = rates if behind else rates[::-1]
        self.gap = abs(comparison["gap"])
        self.low, self.high = sorted(
            comparison[end] * (1 if behind else -1) for end in ("gap_low", "gap_high")
        )
        self.among = _WHO[comparison["label"]] + (
            f" in {comparison['stratum']}" if comparison["stratum"] else ""
        )


def worst(test: Record, comparisons: list[Record]) -> Disadvantage | None:
    """The gap to lead with. For a failed test it is the best proven one, which a tiny group's rarely is."""
    found = [
        Disadvantage(c) for c in comparisons if c["gap"] > 0 or (c["gap"] < 0 and test["sided"] == "two")
    ]
    if test["verdict"] == "fail" and test["min_ratio"]:
        return min(found, key=lambda d: d.comparison["ratio_high"], default=None)
    if test["verdict"] == "fail":
        return max(found, key=lambda d: d.low, default=None)
    return max(found, key=lambda d: (not d.comparison["too_small"], d.gap), default=None)


def headline(tables: Tables) -> str:
    run = tables["runs"][0]
    tested = run["tests"] - run["untestable"]
    plural = "test" if tested == 1 else "tests"
    if not tested:
        return "Nothing could be tested."
    text = (
        f"{run['failed']:,} of {tested:,} {plural} failed."
        if run["failed"]
        else f"No unfairness was found in {tested:,} {plural}."
    )
    return text + (f" {run['untestable']:,} more could not be run." if run["untestable"] else "")


def spared_by_correction(tests: list[Record]) -> str:
    spared = sum(test["verdict"] == "pass" and test["p_value"] < test["alpha"] for test in tests)
    return (
        f"{spared:,} of the passes would fail alone, without the correction for many tests." if spared else ""
    )
