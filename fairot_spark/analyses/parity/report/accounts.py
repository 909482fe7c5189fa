"""What one test found, in the sentences that the terminal and the report share."""

from __future__ import annotations

from dataclasses import dataclass

from fairot_spark.analyses.parity.report.proxies import (
    beyond_by_regression,
    regression_aside,
    regression_sentence,
    wider_sentence,
)
from fairot_spark.display.forms import Form
from fairot_spark.display.wording import (
    against,
    changes,
    fine_points,
    group_name,
    percent,
    plural,
    points,
    quotient,
    some,
)
from fairot_spark.tables.rows import Record

MOSTLY_FAVORABLE = 0.7  # from this rate on, the rarer outcome's ratio is shown too
_LABELS = {None: "", 1: "among positive labels", 0: "among negative labels"}
_RARE = 0.1  # under this rate, points understate a gap
_MOST_WIDER = 2
HIDDEN = "a group that is hidden from this report"


@dataclass(frozen=True)
class Account:
    test: Record
    rows: list[Record]  # of `findings`, by rank
    grant_only: bool
    wider: list[Record]  # comparisons that regression finds worse than the lead
    form: Form
    over: str = "strata"  # what its gaps are pooled over

    @property
    def lead(self) -> Record | None:
        """A test with no verdict has no figure to trust, unless two estimates that disagree are the news."""
        unusable = self.test["verdict"] == "untestable" and not self.test["regression_beyond"]
        return self.rows[0] if self.rows and not unusable else None

    @property
    def behind(self) -> Record | None:
        """A pass names nobody."""
        return None if self.test["verdict"] == "pass" else self.lead

    @property
    def verdict(self) -> str:
        test = self.test
        if test["verdict"] == "untestable" and beyond_by_regression([test]):
            return "untestable, estimates disagree"
        if test["verdict"] != "pass" or test["within_limit"] is None:
            return test["verdict"]
        return "pass, shown to be within" if test["within_limit"] else "pass, inconclusive"

    def sentences(self, confidence: str) -> list[str]:
        """For a failed test."""
        lead, hidden = self.lead, self.test.get("hidden")
        if lead is None:
            return [f"The evidence involves {HIDDEN}."] if hidden else []
        proven = [row for row in self.rows[1:] if row["proven"]]
        sentences = [] if lead["proven"] else [_unproven(lead)]
        sentences += [self._gap(lead, confidence), self._adverse(lead), self._counts(lead)]
        sentences.append(regression_sentence(self.test, lead))
        if proven:
            sentences.append(f"Also proven: {some((self._brief(row) for row in proven), 30, '; ')}.")
        told = {(row["group"], row["reference"], row["label"]) for row in self.rows}
        untold = [row for row in self.wider if (row["group"], row["reference"], row["label"]) not in told]
        sentences += [wider_sentence(self.test, row) for row in untold[:_MOST_WIDER]]
        for row in self.rows[1:]:
            if not row["proven"]:
                opening = (
                    "Pooled over all strata, and not proven"
                    if row["pooled"] and lead["stratum"]
                    else "The widest gap, but not proven"
                )
                sentences.append(f"{opening}: {self._brief(row)}.")
        sentences += [f"There is also a proven gap with {HIDDEN}."] if hidden else []
        return [sentence for sentence in sentences if sentence]

    def statement(self, row: Record, confidence: str, in_full: bool) -> list[str]:
        """One finding, for the first page."""
        among = self.among(row)
        claim = f"{among[:1].upper()}{among[1:]}, " if among else ""
        claim += self._claim(row, self._who(row), f"{confidence} interval " if in_full else "")
        sentences = [f"{claim}."] if row["proven"] else [_unproven(row), f"{claim}."]
        sentences += [self._people(row), self._adverse(row)] if in_full else []
        return [
            *sentences,
            regression_sentence(self.test, row) if row.get("regression_gap") is not None else "",
        ]

    def among(self, row: Record, brief: bool = False) -> str:
        """It is `brief` beside another finding, which has said what the two share."""
        segment = None if self.over == "segments" else self.test["segment"]
        where = "" if brief and row["pooled"] and row["label"] is not None else self._where(row)
        return ", ".join(filter(None, (segment and f"where {segment}", where, _LABELS[row["label"]])))

    def _who(self, row: Record) -> str:
        name, people = group_name(row, "group"), plural(row["n"], self.form.person, self.form.people)
        attribute = f"{row['attribute']}, " if name == row["group"] else ""
        return f"{name} ({attribute}{'about ' if self.test['estimated'] else ''}{people})"

    def _claim(self, row: Record, who: str, interval: str) -> str:
        rates = f"{against(row['rate'], row['reference_rate'])} {self._got}"
        rates += f", with the {self.over} weighted alike" if row["pooled"] else ""
        reference = group_name(row, "reference")
        if self.test["min_ratio"]:
            ends = f"{interval}{quotient(row['ratio_low'])} to {quotient(row['ratio_high'])}"
            return f"{who} has {quotient(row['ratio'])} times the rate of {reference} ({ends}): {rates}"
        ends = f"{interval}{fine_points(row['gap_low'])} to {fine_points(row['gap_high'])}"
        rates += f", a ratio of {quotient(row['ratio'])}" if row["reference_rate"] < _RARE else ""
        return f"{who} is {fine_points(row['gap'])} points behind {reference} ({ends}): {rates}"

    def _people(self, row: Record) -> str:
        """A row has no `shortfall` where its counts are not of people."""
        if row.get("shortfall") is None:
            return ""
        if row["pooled"]:
            return f"It has a shortfall of {plural(round(row['shortfall']), 'favorable decision')}."
        more = round(row["n"] * row["gap"])
        return f"At the higher rate, {more:,} more would." if more else ""

    def _brief(self, row: Record) -> str:
        label = _LABELS[row["label"]] if self.test["criterion"] == "equalized_odds" else ""
        where = "".join(f" {part}" for part in ("" if row["pooled"] else self._where(row), label) if part)
        where += f"{regression_aside(self.test, row)}, from {plural(row['n'], 'row')}"
        if self.test["min_ratio"]:
            return f"{row['group']}, a ratio of {quotient(row['ratio'])} to {row['reference']}{where}"
        return f"{row['group']}, {points(row['gap'])} points behind {row['reference']}{where}"

    def _where(self, row: Record) -> str:
        if row["pooled"]:
            return f"pooled over {self.over}"
        return f"in stratum {row['stratum']}" if row["stratum"] else ""

    def _counts(self, row: Record) -> str:
        counts = f"The two number {row['n']:,} and {row['reference_n']:,}"
        if not row["pooled"] or row.get("shortfall") is None:
            return f"{counts}."
        short = plural(round(row["shortfall"]), "favorable decision")
        return f"{counts}, and {row['group']} has a shortfall of {short}."

    def _adverse(self, row: Record) -> str:
        if row["adverse_ratio"] is None or row["reference_rate"] < MOSTLY_FAVORABLE:
            return ""
        rates = against(1 - row["rate"], 1 - row["reference_rate"])
        return f"{rates} {self.form.refused}{times(row['adverse_ratio'])}."

    @property
    def _got(self) -> str:
        return self.form.got

    def _gap(self, row: Record, confidence: str) -> str:
        where = ", ".join(filter(None, (self._where(row), _LABELS[row["label"]])))
        opening = f"{where[:1].upper()}{where[1:]}, " if where else ""
        ends = f"{points(row['gap_low'])} to {points(row['gap_high'])}"
        size = f"{points(row['gap'])} points less ({confidence} interval {ends})"
        if self.test["min_ratio"]:
            ends = f"{quotient(row['ratio_low'])} to {quotient(row['ratio_high'])}"
            size = f"a ratio of {quotient(row['ratio'])} ({confidence} interval {ends})"
        return (
            f"{opening}{percent(row['rate'])} of the group {row['group']} {self._got}, "
            f"against {percent(row['reference_rate'])} of the group {row['reference']}: {size}."
        )

    @property
    def change(self) -> str:
        """The least change, for a failed test."""
        test = self.test
        if test["verdict"] != "fail" or test["rows_moved"] is None:
            return ""
        if test["rows_granted"] is None:
            return f"Meeting the criterion would change {changes(test['rows_moved'])} decisions."
        if self.grant_only:
            return f"The least change that revokes nothing grants {changes(test['rows_granted'])} decisions."
        return (
            f"The least change grants {changes(test['rows_granted'])} favorable decisions and revokes "
            f"{changes(test['rows_revoked'])}."
        )

    @property
    def plan_warning(self) -> str:
        return " ".join(filter(None, (self._part_of_chance, self._plan_driver)))

    @property
    def _part_of_chance(self) -> str:
        test = self.test
        if not (test["rows_moved_by_chance"] or 0) >= 1:
            return ""
        sentence = (
            f"The plan levels every stratum, so chance alone would move about "
            f"{test['rows_moved_by_chance']:,.0f} of its {changes(test['rows_moved'])} rows"
        )
        if not (test["rows_granted_ahead"] or 0) >= 1 or test.get("hidden") or self.lead is None:
            return f"{sentence}."
        grants = f"{changes(test['rows_granted_ahead'])} of its {changes(test['rows_granted'])} grants"
        return f"{sentence}, and {grants} go to the favored group, {self.lead['reference']}."

    @property
    def _plan_driver(self) -> str:
        test = self.test
        if test["verdict"] != "fail" or not test["plan_driver"]:
            return ""
        who = (
            HIDDEN
            if test["plan_driver_n"] is None
            else f"the group {test['plan_driver']}, with only {plural(test['plan_driver_n'], 'row')}"
        )
        return (
            f"The plan is driven by {who}: others are moved to meet its rate. --min-group-size sets it aside."
        )


def _unproven(lead: Record) -> str:
    if lead["stratum"] is None:
        return "The groups differ by more than chance explains, but no single gap is proven."
    return (
        "Together, the strata show more than chance explains, though none is proven alone. The clearest has "
        f"{plural(lead['n'], 'row')} of the group {lead['group']}."
    )


def times(ratio: float) -> str:
    return f", {ratio:,.1f} times as often" if ratio < float("inf") else ""
