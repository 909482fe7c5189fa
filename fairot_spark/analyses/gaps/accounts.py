"""What a test with controls, or of another outcome, found."""

from __future__ import annotations

from typing import Any

from fairot_spark.analyses.gaps.columns import BY_REGRESSION
from fairot_spark.analyses.parity.report.accounts import HIDDEN, Account
from fairot_spark.display import wording
from fairot_spark.display.wording import all_of, figure, size, some
from fairot_spark.tables.rows import Record


def account_of(test: Record, *rest: Any) -> Account:
    if test["method"] == BY_REGRESSION:
        return RegressionAccount(test, *rest)
    return Account(test, *rest) if test["unit"] is None else RateAccount(test, *rest)


def _passed(test: Record) -> str:
    return (
        "passed every stage" if test["criterion"] == "all_stages" else f"passed the stage {test['outcome']}"
    )


class RateAccount(Account):
    @property
    def _got(self) -> str:
        if self.test["criterion"] == "predictive_parity":
            return "had the positive label, of those with the favorable decision"
        return _passed(self.test) + (", of those who reached it" if self.test["criterion"] == "stage" else "")

    def _adverse(self, row: Record) -> str:
        return ""

    def _counts(self, row: Record) -> str:
        return super()._counts(row | {"shortfall": None})


class RegressionAccount(Account):
    def sentences(self, confidence: str) -> list[str]:
        lead, hidden = self.lead, self.test.get("hidden")
        if lead is None:
            return [f"The evidence involves {HIDDEN}."] if hidden else []
        sentences = [*filter(None, self.statement(lead, confidence, in_full=True)), self._counts(lead)]
        others = [
            f"{row['group']}, {size(row['gap'], self.test)} behind {row['reference']}"
            for row in self.rows[1:]
        ]
        sentences += [f"Also proven: {some(others, 30, '; ')}."] if others else []
        return [*sentences, *([f"There is also a proven gap with {HIDDEN}."] if hidden else [])]

    def _people(self, row: Record) -> str:
        return ""

    def among(self, row: Record, brief: bool = False) -> str:
        test = self.test
        parts = (
            [f"where {test['segment']}"] if test["segment"] is not None and self.over != "segments" else []
        )
        parts += [f"within {self.over}"] if row["pooled"] else []
        parts += (
            [f"among people alike in {all_of(test['controls'])}"] if test["controls"] and not brief else []
        )
        if test["criterion"] == "calibration":
            parts.append(
                "at the same score" + (f", among the {row['condition']}" if row["condition"] else "")
            )
        elif row["label"] is not None:
            parts.append(
                f"with the {row['condition']}" if parts else f"among people with the {row['condition']}"
            )
        return ", ".join(parts)

    def _claim(self, row: Record, who: str, interval: str) -> str:
        ends = " to ".join(figure(row[end], self.test) for end in ("gap_low", "gap_high"))
        return f"{self._fact(row, who)} ({interval}{ends})"

    def _fact(self, row: Record, group: str) -> str:
        test, gap = self.test, size(row["gap"], self.test)
        other, criterion = wording.group_name(row, "reference"), test["criterion"]
        if criterion == "amount":
            direction = "less" if test["favorable"].startswith("higher") else "more"
            return f"{group} averages {gap} {direction} in {test['outcome']} than {other}"
        if criterion == "levels" and row["condition"] is None:
            lower = f"{figure(row['gap'], test)} percentiles lower"
            return f"{group} ranks {lower} in {test['outcome']} than {other}"
        if criterion == "levels":
            return f"{group} has {test['outcome']} = {row['condition']} {gap} less often than {other}"
        if criterion == "auc":
            aucs = " against ".join(map(wording.quotient, (row["rate"], row["reference_rate"])))
            return f"{group} is ranked less well by the score than {other}: an AUC of {aucs}, a gap of {gap}"
        if criterion == "calibration":
            return f"{group} does better than {other}, so the score underrates it by {gap}"
        got = self._got.replace("were ", "was ") if test["outcome"] is None else _passed(test)
        ratio = f", a ratio of {wording.quotient(row['ratio'])}" if test["min_ratio"] else ""
        return f"{group} {got} less often than {other}{ratio}, by {gap}"
