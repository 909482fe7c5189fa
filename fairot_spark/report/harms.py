"""One statement for each group that is proven to be behind, whatever number of tests found it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fairot_spark.analyses.causes.report import cause_of
from fairot_spark.analyses.controls.report import before_controls
from fairot_spark.analyses.parity.report.accounts import HIDDEN, Account
from fairot_spark.config.hypothesis import CRITERIA
from fairot_spark.display import wording
from fairot_spark.tables.rows import Record, Tables
from fairot_spark.tables.units import RELATIVE

TINY_GAP, _TINY_RATIO, _TINY_SHARE = 0.01, 1.05, 0.005
_MOST_MEASURES, _MOST_PLACES = 5, 3


class Finding(NamedTuple):
    account: Account
    row: Record  # of `findings`

    @property
    def measure(self) -> tuple[str, str | None]:
        """The criteria of the decision all measure its rate, among different people."""
        test = self.account.test
        return ("decision" if test["criterion"] in CRITERIA else test["criterion"]), test["outcome"]

    @property
    def part(self) -> tuple[object, ...]:
        """Of the people, whatever their label."""
        return self.row["stratum"], self.account.test["segment"], self.row.get("condition")

    @property
    def is_tiny(self) -> bool:
        """With enough rows, exact parity fails on a gap that nobody would act on."""
        test, row = self.account.test, self.row
        if test["within_limit"] is not None or test["estimated"] or test["gap"] is None:
            return False
        if not wording.in_points(test):
            scale = 1 if test["unit"] == RELATIVE else abs(row["reference_rate"])
            return bool(row["gap_high"] < _TINY_SHARE * scale)
        ratios = 1 if row["ratio"] is None else row["ratio"], 1 / (row["adverse_ratio"] or 1)
        return bool(row["gap_high"] < TINY_GAP and min(ratios) >= 1 / _TINY_RATIO)

    @property
    def precedence(self) -> tuple[object, ...]:
        """Proven before unproven, then the plainest question: the decision, of everybody."""
        test, row = self.account.test, self.row
        narrowed = test["segment"] is not None and self.account.over != "segments", row["label"] is not None
        plain = self.measure[0] != "decision", *narrowed, row["stratum"] is not None
        return not row["proven"], self.is_tiny, *plain, -row["gap_low"] * wording.in_points(test)


@dataclass(frozen=True)
class Harm:
    findings: list[Finding]  # of one group, by precedence

    @property
    def lead(self) -> Finding:
        return self.findings[0]

    @property
    def name(self) -> str:
        return f"{self.lead.row['group']} ({self.lead.row['attribute']})"

    @property
    def is_tiny(self) -> bool:
        return all(finding.is_tiny for finding in self.findings)

    def statement(self, tables: Tables, confidence: str, in_full: bool) -> str:
        """Only an attribute's first is given in full."""
        by_measure: dict[object, dict[object, Finding]] = {}
        for finding in self.findings:
            if finding.row["proven"] or finding is self.lead:
                by_measure.setdefault(finding.measure, {}).setdefault(
                    (finding.row["label"], finding.part), finding
                )
        (lead, *others), *more = (list(places.values()) for places in by_measure.values())
        sentences = lead.account.statement(lead.row, confidence, in_full)
        sentences.append("That is tiny." if lead.is_tiny else "")
        sentences.append(before_controls(tables, lead.account.test, lead.row))
        sentences.append(_also(lead, [each for each in others if in_full or each.part != lead.part]))
        causes = (cause_of(tables, each.account.test, each.row) for each in (lead, *others))
        sentences.append(next(filter(None, causes), "") if in_full else "")
        if more:
            outcomes = wording.some((_outcome(lead, places[0]) for places in more), _MOST_MEASURES, "; ")
            sentences.append(f"It is also behind in {outcomes}.")
        return " ".join(filter(None, sentences))


def _size(lead: Finding, finding: Finding) -> str:
    account, row = finding
    behind = "" if row["reference"] == lead.row["reference"] else f" behind {row['reference']}"
    return wording.size(row["gap"], account.test) + behind


def _outcome(lead: Finding, finding: Finding) -> str:
    test = finding.account.test
    where = "" if test["segment"] == lead.account.test["segment"] else f" ({test['segment']})"
    return f"{wording.compared(test)}, by {_size(lead, finding)}{where}"


def _also(lead: Finding, others: Sequence[Finding]) -> str:
    places = (
        f"{_size(lead, each)} {each.account.among(each.row, brief=True) or 'overall'}" for each in others
    )
    return f"Also proven: {wording.some(places, _MOST_PLACES, '; ')}." if others else ""


def harms_of(failed: Sequence[Account]) -> list[Harm]:
    """The largest harm that is sure comes first."""
    by_group: dict[tuple[str, str], list[Finding]] = {}
    for account in failed:
        for row in [row for row in account.rows if row["proven"]] or account.rows[:1]:
            by_group.setdefault((row["attribute"], row["group"]), []).append(Finding(account, row))
    harms = [Harm(sorted(findings, key=lambda each: each.precedence)) for findings in by_group.values()]

    def order(harm: Harm) -> tuple[bool, bool, float]:
        account, row = harm.lead
        sure = row["gap_low"] if wording.in_points(account.test) else -math.inf
        return not row["proven"], harm.is_tiny, -sure

    return sorted(harms, key=order)


def without_a_group(failed: Sequence[Account]) -> Iterator[str]:
    """Of the failed tests that name nobody, or not everybody."""
    if hidden := [wording.named(account.test) for account in failed if account.test.get("hidden")]:
        yield f"In {wording.some(hidden, 3, '; ')}, the evidence involves {HIDDEN}."
    if bare := [wording.named(each.test) for each in failed if not (each.rows or each.test.get("hidden"))]:
        yield f"The groups differ by more than chance explains in {wording.some(bare, 3, '; ')}."
