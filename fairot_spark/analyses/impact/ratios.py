"""Impact ratios that a reader must see at the top, whatever the tests found."""

from __future__ import annotations

import json
from dataclasses import dataclass

from fairot_spark.analyses.parity.report.accounts import MOSTLY_FAVORABLE, times
from fairot_spark.display.wording import percent, plural, pvalue, quotient
from fairot_spark.tables.rows import Record, Tables, values, where

FOUR_FIFTHS = 0.8
_GLARING_ADVERSE_RATIO = 2


def marked(ratio: float | None) -> bool:
    return ratio is not None and ratio < FOUR_FIFTHS - 1e-12


@dataclass(frozen=True)
class Raised:
    row: Record  # of `impact`
    kind: str  # "impact_ratio", "scoring_impact_ratio" or "adverse_ratio"
    pvalue: float | None  # of no gap, allowing for every category of the run
    alpha: float
    test: Record | None = None  # of the same comparison. Its p-value is the only one that is told.

    @property
    def weakness(self) -> tuple[float, float]:
        """By the p-value before its correction, after which most are 1."""
        alone = self.row["scoring_p_value" if self.kind == "scoring_impact_ratio" else "p_value"]
        return 2 if alone is None else alone, self.row["impact_ratio"] or 0

    @property
    def beyond_chance(self) -> bool:
        return self._told_pvalue is not None and self._told_pvalue < self.alpha

    @property
    def _told_pvalue(self) -> float | None:
        exact = self.test is not None and self.test["within_limit"] is None
        return self.test["p_adjusted"] if self.test and exact else self.pvalue

    def sentence(self, strata: str | None, controlled: bool) -> str:
        """For one that is beyond chance."""
        row = self.row
        place = row["attribute"] + ("" if row["segment"] is None else f" [{row['segment']}]")
        who, other = (
            f"{row['group']} ({place}, {plural(row['applicants'], 'row')})",
            row["compared_with"],
        )
        against = other or "the most selected group"
        if self.kind == "adverse_ratio":
            rate = 1 - row["selection_rate"]
            fact = (
                f"{who} got the unfavorable decision at a rate of {percent(rate)}, against "
                f"{percent(rate / row['adverse_ratio'])} for {against}{times(row['adverse_ratio'])}."
            )
        elif self.kind == "impact_ratio":
            fact = f"{who} has an impact ratio of {quotient(row[self.kind])} to {against}."
        else:
            fact = f"{who} has a scoring impact ratio of {quotient(row[self.kind])}."
        ignored = f" This figure ignores {strata}; the tests compare within it." if strata else ""
        ignored = " This figure ignores the controls." if controlled else ignored
        return f"{fact} {self._chance()}{ignored}"

    def _chance(self) -> str:
        words = "Chance does not explain the gap"
        if self.test is not None:
            return f"{words}, and it is not proven to be beyond the limit."
        shown = pvalue(self._told_pvalue)
        return f"{words} (p {'< ' + shown[1:] if shown[0] == '<' else '= ' + shown})."


def raised_ratios(tables: Tables) -> list[Raised]:
    """Strongest evidence first. Beside a failed test, only those that are news and beyond chance."""
    failed = [test for test in tables["tests"] if test["verdict"] == "fail"]
    told = {(t["attribute"], t["segment"]) for t in failed if t["criterion"] == "statistical_parity"}
    passed = {(test["attribute"], test["segment"]): test for test in _passed_rate_tests(tables)}
    groups = values(tables["groups"], "attribute", "segment", "group", "status")
    tested = {tuple(place) for *place, status in groups if status == "tested"}
    forms = len(set(values(tables["impact"], "attribute", "segment")))
    alpha, raised = tables["tests"][0]["alpha"], []
    for row in where(
        tables["impact"], _may_be_raised, "impact_ratio", "scoring_impact_ratio", "adverse_ratio"
    ):
        if any((name, row["segment"]) in told for name in (row["attribute"], *row["attribute"].split(" & "))):
            continue
        of_selection, scoring = (
            None if row[name] is None else min(row[name] * forms, 1)
            for name in ("p_value", "scoring_p_value")
        )
        test = passed.get((row["attribute"], row["segment"]))
        if test is not None and not _compares(test, row, tested):
            test = None
        if marked(row["impact_ratio"]):
            raised.append(Raised(row, "impact_ratio", of_selection, alpha, test))
        elif _adverse(row, of_selection is not None and of_selection < alpha):
            raised.append(Raised(row, "adverse_ratio", of_selection, alpha, test))
        elif marked(row["scoring_impact_ratio"]):
            raised.append(Raised(row, "scoring_impact_ratio", scoring, alpha))
    if failed or tables["runs"][0]["overall_failed"]:
        raised = [item for item in raised if item.pvalue is None or item.pvalue < alpha]
    return sorted(raised, key=lambda item: item.weakness)


def _passed_rate_tests(tables: Tables) -> list[Record]:
    """The passed tests of selection rates, where they compare what the impact table does."""
    if any(map(json.loads(tables["runs"][0]["config"]).get, ("strata", "controls"))):
        return []
    return [
        test
        for test in tables["tests"]
        if test["verdict"] == "pass"
        and test["criterion"] == "statistical_parity"
        and (test["sided"] == "two" or test["compare"] == "all")
    ]


def _compares(test: Record, row: Record, tested: set[tuple[str, ...]]) -> bool:
    """Whether both groups of this ratio had a say in the test."""
    return all(
        (row["attribute"], row["segment"], group) in tested and group not in (test["left_out"] or [])
        for group in filter(None, (row["group"], row["compared_with"]))
    )


def _may_be_raised(impact: float | None, scoring: float | None, adverse: float | None) -> bool:
    return marked(impact) or marked(scoring) or (adverse or 0) > 1 / FOUR_FIFTHS


def _adverse(row: Record, beyond_chance: bool) -> bool:
    """Layoffs at 10% against 2% leave an impact ratio of 0.92."""
    ratio = row["adverse_ratio"]
    if (
        ratio is None
        or not row["impact_ratio"]
        or row["selection_rate"] / row["impact_ratio"] < MOSTLY_FAVORABLE
    ):
        return False
    return bool(ratio >= _GLARING_ADVERSE_RATIO or (beyond_chance and ratio > 1 / FOUR_FIFTHS))
