"""A test whose gaps come from regression: its p-value, its verdict and its rows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fairot_spark.analyses.causes.by_controls import control_rows
from fairot_spark.analyses.gaps.columns import BY_REGRESSION
from fairot_spark.analyses.gaps.judging import NotRun, Verdict
from fairot_spark.analyses.gaps.regression_caveats import caveats, leaked_outcome, not_judged
from fairot_spark.analyses.gaps.regression_claims import RegressionClaims
from fairot_spark.analyses.gaps.regressions import Question, regressed
from fairot_spark.analyses.gaps.subjects import Subject
from fairot_spark.base.dtypes import Mask
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, every
from fairot_spark.stats.corrections import Levels
from fairot_spark.stats.omissions import too_few_groups
from fairot_spark.stats.regression.controls import Control
from fairot_spark.stats.subgroups import condition
from fairot_spark.stats.verdicts import DISPUTED_BY_REGRESSION
from fairot_spark.tables.rows import Record

_INCOMPLETE = Notice("incomplete", "A part of the test compares nobody. The rest can fail, but not pass.")
_NOT_CALIBRATED = Notice(
    "not_calibrated",
    "The probabilities may not be right among the people compared, so they cannot show that a limit holds. "
    "If they are, add --calibrated.",
)
_GIVEN_CONTROLS = Notice(
    "not_calibrated",
    "The controls or the score may tell more of who is in a group than the probabilities do, and that would "
    "shrink the gap. So a pass cannot show that a limit holds.",
)
_HANGS_ON_BLANKS = Notice(
    "hangs_on_blanks",
    "A gap is proven with the rows that lack a control and not without them, or the other way round. Fill "
    "in the blanks; or, if the decider had none either, audit those rows apart, with --where.",
)
_ENDS = ("", "_low", "_high")


@dataclass(frozen=True)
class RegressionTest:
    subject: Subject
    claims: list[RegressionClaims]  # of the questions that had people
    complete: bool
    # An analysis may add these.
    notes: list[tuple[Notice, bool]] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)  # they count unless the test fails
    columns: Record = field(default_factory=dict)  # of `tests`
    omnibus: float | None = None  # a p-value of all gaps at once, in place of the strongest one's
    certifiable: bool = True

    @property
    def _strongest(self) -> float:
        return min(float(each.pvalues.min()) for each in self.claims)

    @property
    def pvalue(self) -> float:
        if not any(each.judged.any() for each in self.claims):
            return math.nan
        return self._strongest if self.omnibus is None else self.omnibus

    def _proven(self, each: RegressionClaims, failed: bool, levels: Levels) -> Mask:
        """A test fails by its strongest pair, perhaps at a later step of the run's correction."""
        proven = each.pvalues < (levels.strictest if levels.rivals > 1 else levels.alpha)
        return failed & (proven | ((each.pvalues == self._strongest) & (self.omnibus is None)))

    def verdict(self, p_adjusted: float, levels: Levels) -> Verdict:
        subject, failed = self.subject, p_adjusted < levels.alpha
        estimated = subject.proxy is not None
        disputed = estimated and not failed and not subject.hypothesis.exact_parity
        disputed = disputed and min(each.regression_pvalues.min() for each in self.claims) < levels.strictest
        unsettled = not failed and any(each.hangs_on_blanks(levels.strictest) for each in self.claims)
        passed = self.complete and not (failed or disputed or unsettled or math.isnan(p_adjusted))
        said = list(caveats(self.claims))
        doubts = [*filter(None, (doubt for _, doubt in said)), *self.doubts]
        tiny, inseparable = not_judged(self.claims)
        uncertain = self._uncertain_groups()
        certifiable = self.certifiable and passed and not (uncertain or doubts or tiny)

        notes = [*self._method(), *self.notes, *((caveat, True) for caveat, _ in said)]
        notes += [(DISPUTED_BY_REGRESSION, True)] if disputed else []
        notes += [] if self.complete or math.isnan(p_adjusted) else [(_INCOMPLETE, True)]
        notes += [(_HANGS_ON_BLANKS, True)] if unsettled else []
        notes += [(uncertain, True)] if passed and uncertain else []
        row = {
            "verdict": "fail" if failed else "pass" if passed else "untestable",
            "n": subject.leaves.rows @ (subject.group >= 0),
            "p_value": self.pvalue,
            "p_adjusted": p_adjusted,
            "method": BY_REGRESSION,
            "left_out": [*tiny, *inseparable],
            "within_limit": self._within_limit(certifiable, levels.alpha),
            "regression_beyond": disputed or None,
        }
        proven = [self._proven(each, failed, levels) for each in self.claims]
        listed = [
            (each, its_proven)
            for each, its_proven in zip(self.claims, proven)
            if each.answer.question.always_listed or (its_proven.any() and not proven[0].any())
        ]
        level = levels.alpha / (levels.rivals if failed else 1)
        candidates = [row for each, its_proven in listed for row in each.findings(level, its_proven)]
        findings = self._ranked(candidates, failed)
        row |= self._largest(candidates, findings) | self._blind_spot(levels) | self.columns
        verdict = Verdict(row, notes, findings, doubts=[] if failed else doubts)
        for each, its_proven in listed:
            verdict.gaps += (gaps := each.gap_rows(levels.alpha, its_proven))
            verdict.causes += control_rows(each, gaps, levels.alpha)
        return verdict

    def _uncertain_groups(self) -> Notice | None:
        """Why probabilities in place of groups could hide a gap."""
        subject, hypothesis = self.subject, self.subject.hypothesis
        if subject.proxy and (hypothesis.controlled or hypothesis.criterion == "calibration"):
            return _GIVEN_CONTROLS
        calibrated = subject.leaves.vocabulary.calibration == "stated"
        return None if calibrated or hypothesis.exact_parity else _NOT_CALIBRATED

    def _method(self) -> Iterator[tuple[Notice, bool]]:
        if (count := sum(int(each.judged.sum()) for each in self.claims)) > 1 and self.omnibus is None:
            wording = "The p-value is the worst of {count:,} comparisons', with a weighted Bonferroni bound."
            yield Notice("method", wording, count=count), False
        for status in ("pooled", "left out"):
            if names := self.subject.grouping.with_status(status):
                wording = "Under the minimum group size, and {status}: {groups!l}."
                yield Notice("small_groups", wording, status=status, groups=names), False

    def _within_limit(self, certifiable: bool, alpha: float) -> bool | None:
        if self.subject.hypothesis.exact_parity:
            return None
        inside = all(each.within_bounds(alpha) for each in self.claims)
        return inside and certifiable and alpha < 0.5 and self.subject.grouping.complete

    def _ranked(self, candidates: list[Record], failed: bool) -> list[Record]:
        """One for each group that is proven behind, by the harm that is sure; or else the widest gap."""
        behind = sorted((row for row in candidates if row["gap"] > 0), key=lambda row: -row["gap_low"])
        proven = {row["group"]: row for row in reversed(behind) if row["proven"]}
        chosen = [row for row in behind if proven.get(row["group"]) is row]
        chosen = chosen or (behind if failed else sorted(behind, key=lambda row: -row["gap"]))[:1]
        return [row | {"rank": rank} for rank, row in enumerate(chosen, 1)]

    def _largest(self, candidates: list[Record], findings: list[Record]) -> Record:
        if not candidates:
            return {}
        widest = max(candidates, key=lambda row: row["gap"])
        row = {
            "gap": max(abs(row["gap"]) for row in candidates),
            "gap_low": max(0, *(max(row["gap_low"], -row["gap_high"]) for row in candidates)),
            "gap_high": max(max(row["gap_high"], -row["gap_low"]) for row in candidates),
            "smallest_n": min(min(row["n"], row["reference_n"]) for row in candidates),
        }
        if not findings:
            return row
        lead, where = findings[0], widest["condition"] or condition(widest["label"], None)
        row |= {
            "worst_group": widest["group"],
            "compared_with": widest["reference"],
            "worst_condition": where or None,
        }
        row |= {"lead_group": lead["group"], "lead_reference": lead["reference"]}
        row |= {f"lead_gap{end}": lead[f"gap{end}"] for end in _ENDS}
        return row | {f"ratio{end}": lead.get(f"ratio{end}") for end in _ENDS}

    def _blind_spot(self, levels: Levels) -> Record:
        spots: list[tuple[float, str]] = []
        for each in (each for each in self.claims if each.answer.question.always_listed):
            gaps = each.answer.question.shown(
                each.gaps.detectable(each.answer.bounds, levels.strictest * each.shares)
            )
            names = np.array(self.subject.names, object)[each.pairs[1]]
            spots += zip(gaps[each.judged].tolist(), names[each.judged])
        if not spots:
            return {}
        gap, group = max(spots)
        worst = {"worst_measured": group, "worst_measured_gap": gap, "detectable_gap_all": gap}
        return worst | {"detectable_gap": min(spots)[0], "blind_groups": []}


def regression_test(
    subject: Subject, questions: Sequence[Question], controls: Sequence[Control]
) -> Task[RegressionTest | NotRun]:
    """The subject has no `obstacle`."""
    answers = yield from every(regressed(subject, question, controls) for question in questions)
    claims = [RegressionClaims(subject, answer) for answer in answers if answer is not None]
    if not claims:
        return NotRun(subject, too_few_groups(subject.hypothesis.attribute))
    if leak := leaked_outcome(claims):
        return NotRun(subject, leak)
    answered = sum(each.judged.any() for each in claims if each.answer.question.always_listed)
    return RegressionTest(subject, claims, answered == sum(question.always_listed for question in questions))
