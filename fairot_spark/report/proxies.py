"""What a reader must be told where groups are estimated from probabilities: both figures, and their terms."""

from __future__ import annotations

from fairot_spark.report import wording
from fairot_spark.report.wording import points, quotient
from fairot_spark.tables.schemas import Record, Tables

ASSUMPTIONS = (
    "The weighted estimate understates a gap that depends on the group itself. The regression estimate "
    "overstates one that depends on what the probabilities were made from, such as the address."
)
_UNUSABLE = "no usable figure, since the probabilities can hardly tell these groups apart"
_MOST_ROWS = 60


def beyond_by_regression(tests: list[Record]) -> list[Record]:
    """The tests that did not fail, though their regression estimate is beyond the limit."""
    return [test for test in tests if test.get("regression_beyond") and test["verdict"] != "fail"]


def regression_says_nothing(row: Record) -> bool:
    """The probabilities can hardly tell the two groups apart, and the estimate is arbitrary."""
    return (row["regression_gap_high"] or 0) - (row["regression_gap_low"] or 0) > 1


def _figure(test: Record, row: Record, prefix: str) -> str:
    if prefix and regression_says_nothing(row):
        return _UNUSABLE
    name, spell = ("ratio", quotient) if test["min_ratio"] else ("gap", points)
    value, low, high = (spell(row[f"{prefix}{name}{end}"]) for end in ("", "_low", "_high"))
    return f"{value}{' points' * (name == 'gap')} ({low} to {high})"


def regression_sentence(test: Record, row: Record) -> str:
    """To follow the weighted figure of a row of `findings`."""
    if not test.get("estimated"):
        return ""
    return f"These rates are weighted by probability; regression gives {_figure(test, row, 'regression_')}."


def _urgency(test: Record) -> tuple[int, float]:
    """Estimates that disagree for certain come first, since the verdicts say least about them."""
    rank = 1 if test["verdict"] == "fail" else 2 if test["regression_beyond"] else 3
    disputed = test["verdict"] == "untestable" and test["regression_beyond"]
    return 0 if disputed else rank, 2 if test["p_value"] is None else test["p_value"]


def estimated_sentences(tables: Tables) -> list[str]:
    """For each proxy attribute, the comparison that matters most."""
    findings = wording.by_test(tables["findings"])
    tests = sorted((test for test in tables["tests"] if test.get("estimated")), key=_urgency)
    sentences = []
    for attribute in dict.fromkeys(test["attribute"] for test in tests):
        told = (t for t in tests if t["attribute"] == attribute and findings[wording.key_of(t)])
        test = next((t for t in told if t["p_value"] is not None), None)
        figures = "" if test is None else f" {_both(test, findings[wording.key_of(test)][0])}"
        sentences.append(f"The groups of {attribute} are estimated from probabilities.{figures}")
    return [*sentences, ASSUMPTIONS] if sentences else []


def _both(test: Record, row: Record) -> str:
    group, other = row["group"], row["reference"]
    claim = f"the ratio of {group} to {other} is" if test["min_ratio"] else f"{group} is behind {other} by"
    among = {None: "", 1: " (positive label)", 0: " (negative label)"}[row["label"]]
    among *= test["criterion"] == "equalized_odds"
    unproven = ", though not proven to be" * (test["verdict"] == "pass")
    beyond = f", which is beyond the limit{unproven}" if beyond_by_regression([test]) else ""
    second = f", and {_figure(test, row, 'regression_')} by regression"
    if regression_says_nothing(row):
        second, beyond = f"; regression gives {_UNUSABLE}", ""
    return (
        f"In {wording.named(test)}{among}, {claim} {_figure(test, row, '')} by the weighted estimate"
        f"{second}{beyond}."
    )


def estimates_view(tables: Tables, tests: list[Record]) -> list[tuple[Record, Record]]:
    """These tests' comparisons, each once, with a test that makes it."""
    comparisons = wording.by_test(tables["comparisons"])
    shown: dict[tuple[object, ...], tuple[Record, Record]] = {}
    for test in (test for test in tests if test.get("estimated")):
        for row in comparisons[wording.key_of(test)]:
            key = tuple(row[name] for name in ("attribute", "segment", "label", "group", "reference"))
            shown.setdefault(key, (test, row))
    return list(shown.values())[:_MOST_ROWS]
