"""What a reader must be told where groups are estimated from probabilities: both figures, and their terms."""

from __future__ import annotations

import json
import math

from fairot_spark.analyses.gaps.columns import BY_REGRESSION
from fairot_spark.display import wording
from fairot_spark.display.wording import plural, points, quotient, some
from fairot_spark.tables.rows import Key, Record, Tables, by_test, key_of

ASSUMPTIONS = (
    "Both estimates take the probabilities to be right for these rows, and rest on assumptions of their own. "
    "The true gap need not lie between them."
)
_ONE_ESTIMATE = (
    "The gaps are by regression on those, and an AUC is weighted by them. That takes the probabilities to "
    "be right for these rows, and outcomes not to depend on them within a group."
)
_UNUSABLE = "no usable figure, since the probabilities can hardly tell these groups apart"
_MOST_ROWS = 60
_WIDE = 0.3  # an interval that could hold a glaring gap
_FAINT = 10  # the two intervals' widths differ so much if the probabilities explain a tenth of membership


def beyond_by_regression(tests: list[Record]) -> list[Record]:
    """The tests that did not fail, though their regression estimate is beyond the limit."""
    return [test for test in tests if test["regression_beyond"] and test["verdict"] != "fail"]


def _over_all_strata(tables: Tables) -> dict[Key, list[Record]]:
    """Each test's comparisons. One stratum alone says little, where the groups are only estimated."""
    by_key = by_test(tables["comparisons"])
    keys = [key_of(test) for test in tables["tests"] if test["estimated"]]
    return {key: [row for row in by_key[key] if row["pooled"]] or list(by_key[key]) for key in keys}


def _width(row: Record, name: str) -> float:
    return (row[f"{name}_high"] or 0) - (row[f"{name}_low"] or 0)


def regression_says_nothing(row: Record) -> bool:
    """The probabilities can hardly tell the two groups apart, and the estimate is arbitrary."""
    return _width(row, "regression_gap") > 1


def _faint(row: Record) -> bool:
    """A glaring gap could go unseen, and the probabilities are to blame, not only the number of rows."""
    width, weighted = _width(row, "regression_gap"), _width(row, "gap")
    if regression_says_nothing(row):
        return width > 2 * weighted  # it can grow no further, however faint they are
    return width > _FAINT * weighted and width > min(_WIDE, max(row["rate"], row["reference_rate"]))


def faint_doubt(tables: Tables, suppress_below: int) -> str:
    """For the headline, where a pass rests on probabilities that say next to nothing of some group."""
    passed = [t for t in tables["tests"] if t["estimated"] and t["verdict"] == "pass"]
    comparisons = _over_all_strata(tables) if passed else {}
    faint = [
        (test, row)
        for test in passed
        for row in comparisons[key_of(test)]
        if not test["within_limit"] and _faint(row)
    ]
    if not faint:
        return ""

    def pair(row: Record) -> str:
        sides = (row["group"], row["n"]), (row["reference"], row["reference_n"])
        return " from ".join(name if n >= suppress_below else "a hidden group" for name, n in sides)

    attributes = dict.fromkeys(test["attribute"] for test, _ in faint)
    tests = len({key_of(test) for test, _ in faint})
    only = (
        f" in {plural(tests, 'test')}"
        if tests < sum(test["attribute"] in attributes for test in passed)
        else ""
    )
    clusters = ", or the clusters," if "cluster" in json.loads(tables["runs"][0]["config"]) else ""
    return (
        f"the probabilities of {some(attributes, 3, ' and ')}{clusters} carry too little information to tell "
        f"{some((pair(row) for _, row in faint), 2)}{only}"
    )


def _figure(test: Record, row: Record, prefix: str) -> str:
    if prefix and regression_says_nothing(row):
        return _UNUSABLE
    name, spell = ("ratio", quotient) if test["min_ratio"] else ("gap", points)
    value, low, high = (spell(row[f"{prefix}{name}{end}"]) for end in ("", "_low", "_high"))
    return f"{value}{(' points' if name == 'gap' else '')} ({low} to {high})"


def regression_sentence(test: Record, row: Record) -> str:
    """To follow the weighted figure of a row of `findings`."""
    if not test["estimated"]:
        return ""
    return f"These rates are weighted by probability; regression gives {_figure(test, row, 'regression_')}."


def regression_aside(test: Record, row: Record) -> str:
    """To follow a weighted figure in a list."""
    if not test["estimated"]:
        return ""
    figure = "no usable figure" if regression_says_nothing(row) else _figure(test, row, "regression_")
    return f" by the weighted estimate, and {figure} by regression"


def _turned(row: Record) -> Record:
    """The same comparison, with the reference as the group."""
    turned = row | {"group": row["reference"], "reference": row["group"]}
    for prefix in ("", "regression_"):
        for end, other in (("", ""), ("_low", "_high"), ("_high", "_low")):
            ratio = row[f"{prefix}ratio{other}"]
            turned[f"{prefix}gap{end}"] = -row[f"{prefix}gap{other}"]
            turned[f"{prefix}ratio{end}"] = None if ratio is None else 1 / ratio if ratio else math.inf
    return turned


def _severity(test: Record, row: Record, prefix: str = "regression_") -> float:
    if not test["min_ratio"]:
        return row[f"{prefix}gap"] or 0
    return 0 if row[f"{prefix}ratio"] is None else 1 - row[f"{prefix}ratio"]


def _beyond_chance(row: Record) -> bool:
    return bool(row["regression_gap_low"] > 0)


def _wider(test: Record, lead: Record, comparisons: list[Record]) -> list[Record]:
    either_way = test["compare"] == "all" or (test["sided"] == "two" and not test["min_ratio"])
    rows = [
        _turned(row) if either_way and row["regression_gap"] < 0 else row
        for row in comparisons
        if row["judged"] and row["regression_gap"] is not None and not regression_says_nothing(row)
    ]
    bar = max(_severity(test, lead, "" if regression_says_nothing(lead) else "regression_"), 0)
    rows = [row for row in rows if row["group"] != lead["group"] and _severity(test, row) > bar]
    return sorted(rows, key=lambda row: (not _beyond_chance(row), -_severity(test, row)))


def wider_by_regression(tables: Tables) -> dict[Key, list[Record]]:
    """Per failed test, the other groups that regression puts further behind than the one it leads with.

    Weighting shrinks a gap the more, the more diffuse a group's probabilities are, so its order can be
    wrong. The worst is first, of those that chance does not explain.
    """
    failed = {key_of(t): t for t in tables["tests"] if t["estimated"] and t["verdict"] == "fail"}
    if not failed:
        return {}
    findings, comparisons = by_test(tables["findings"]), _over_all_strata(tables)
    return {key: _wider(t, findings[key][0], comparisons[key]) for key, t in failed.items() if findings[key]}


def _among(test: Record, row: Record) -> str:
    among = {None: "", 1: " (positive label)", 0: " (negative label)"}[row["label"]]
    return among if test["criterion"] == "equalized_odds" else ""


def wider_sentence(test: Record, row: Record) -> str:
    group, other, among = row["group"], row["reference"], _among(test, row)
    if test["min_ratio"]:
        claim, weighted = f"a lower ratio for {group} to {other}", quotient(row["ratio"])
    else:
        claim, weighted = f"a wider gap for {group} behind {other}", points(row["gap"])
    chance = "" if _beyond_chance(row) else " Chance could explain it."
    return (
        f"Regression finds {claim}{among}: {_figure(test, row, 'regression_')}, where the weighted estimate "
        f"is {weighted}.{chance}"
    )


def _urgency(test: Record) -> tuple[int, float]:
    """Estimates that disagree for certain come first, since the verdicts say least about them."""
    rank = 1 if test["verdict"] == "fail" else 2 if test["regression_beyond"] else 3
    disputed = test["verdict"] == "untestable" and test["regression_beyond"]
    return 0 if disputed else rank, 2 if test["p_value"] is None else test["p_value"]


def estimated_sentences(tables: Tables, wider: dict[Key, list[Record]]) -> list[str]:
    """For each proxy attribute, the comparison that matters most."""
    findings = by_test(tables["findings"])
    tests = sorted((test for test in tables["tests"] if test["estimated"]), key=_urgency)
    twice = [test for test in tests if test["method"] != BY_REGRESSION]
    sentences = []
    for attribute in dict.fromkeys(test["attribute"] for test in tests):
        told = (t for t in twice if t["attribute"] == attribute and findings[key_of(t)])
        test = next((t for t in told if t["p_value"] is not None), None)
        figures = "" if test is None else f" {_both(test, findings[key_of(test)][0])}"
        if test is not None and (worse := wider.get(key_of(test))) and _beyond_chance(worse[0]):
            figures += f" {wider_sentence(test, worse[0])}"
        sentences.append(f"The groups of {attribute} are estimated from probabilities.{figures}")
    return [*sentences, ASSUMPTIONS if twice else _ONE_ESTIMATE] if sentences else []


def _both(test: Record, row: Record) -> str:
    group, other = row["group"], row["reference"]
    claim = f"the ratio of {group} to {other} is" if test["min_ratio"] else f"{group} is behind {other} by"
    unproven = ", though not proven to be" if test["verdict"] == "pass" else ""
    beyond = f", which is beyond the limit{unproven}" if beyond_by_regression([test]) else ""
    second = f", and {_figure(test, row, 'regression_')} by regression"
    if regression_says_nothing(row):
        second, beyond = f"; regression gives {_UNUSABLE}", ""
    return (
        f"In {wording.named(test)}{_among(test, row)}, {claim} {_figure(test, row, '')} "
        f"by the weighted estimate{second}{beyond}."
    )


def estimates_view(tables: Tables, tests: list[Record]) -> list[tuple[Record, Record]]:
    """These tests' comparisons, each once, with a test that makes it."""
    comparisons = _over_all_strata(tables)
    shown: dict[tuple[object, ...], tuple[Record, Record]] = {}
    for test in (test for test in tests if test["estimated"]):
        for row in comparisons[key_of(test)]:
            key = tuple(row[name] for name in ("attribute", "segment", "label", "group", "reference"))
            shown.setdefault(key, (test, row))
    return list(shown.values())[:_MOST_ROWS]
