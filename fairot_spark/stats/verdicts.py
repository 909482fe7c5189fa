"""A test's gaps with every second estimate that they need, and when those let it fail or pass."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairot_spark.base.limits import FEWEST_PEOPLE
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, together
from fairot_spark.stats.claims import Claims
from fairot_spark.stats.corrections import Levels
from fairot_spark.stats.crosstabs import Crosstab, crosstabs_of
from fairot_spark.stats.estimating import estimate, gaps_of
from fairot_spark.stats.gaps import Gaps
from fairot_spark.stats.laws import Score
from fairot_spark.stats.omissions import Omissions
from fairot_spark.stats.score import score_tests
from fairot_spark.stats.two_estimates import TwoEstimates

DISPUTED_BY_REGRESSION = Notice(
    "estimates_disagree",
    "The regression estimate is proven to be beyond the limit, and the weighted one is not. Only known "
    "groups could settle which is right.",
)
_BY_LABELS = Notice(
    "labels_disagree",
    "The labeled rows show no proven gap, but one is proven once they are weighted for the missing labels.",
)
_COULD_BE_FAIR = "The missing labels could explain every gap."
_RELABELED = "The p-value is that of the rows weighted for the missing labels, which is the larger."
_NOT_CALIBRATED = {
    "none": "The probabilities may not be right for these rows, so they cannot show that a limit holds. Give "
    "the shares that they were made with (--shares), or state that they are right (--calibrated).",
    "pool": "The probabilities are recalibrated for all rows together, and not within a label, segment or "
    "stratum, so they cannot show that this limit holds. If they are right there too, add --calibrated.",
}


@dataclass(frozen=True)
class Measured:
    gaps: Gaps
    regression: Gaps | None = None  # where groups are estimated from probabilities

    @staticmethod
    def of(crosstab: Crosstab) -> Task[Measured]:
        if crosstab.leaves.probabilities is None:
            return Measured((yield from gaps_of(crosstab)))
        return Measured(*(yield from together(gaps_of(crosstab), gaps_of(crosstab, by_regression=True))))

    @property
    def omissions(self) -> Omissions:
        return self.gaps.crosstabs[0].omissions

    @cached_property
    def _relabeled(self) -> Gaps | None:
        """Where labels depend on the decision, the gaps if each labeled row stood for those like it."""
        if (uneven := self.omissions.uneven_labels) is None:
            return None
        (other,) = crosstabs_of([uneven.reweighted()], self.gaps.hypothesis, [list(uneven.groupings)])
        return (
            Gaps([other], other.subgroups, estimate(other.measure)) if isinstance(other, Crosstab) else None
        )

    @cached_property
    def _relabeled_pvalue(self) -> float:
        """1 if no two groups can then be compared."""
        pvalue = math.nan if self._relabeled is None else score_tests([self._relabeled])[0].pvalue
        return 1.0 if math.isnan(pvalue) else pvalue

    def guarded(self, score: Score) -> Score:
        """Uneven labels can make a gap out of nothing, so it must also show once they are allowed for."""
        uneven = self.omissions.uneven_labels
        if uneven is None or math.isnan(score.pvalue):
            return score
        if uneven.lopsided and uneven.excess(self.gaps.hypothesis)[0] <= 0:
            return replace(score, pvalue=1.0, note=_COULD_BE_FAIR)
        if self._relabeled_pvalue > score.pvalue:
            return replace(score, pvalue=self._relabeled_pvalue, note=_RELABELED)
        return score

    def dispute(self, level: float) -> Notice | None:
        """Why a test that did not fail cannot pass: a second estimate would fail it, at this level."""
        if (
            self.regression
            and not self.gaps.hypothesis.exact_parity
            and self.regression.pvalues().min() < level
        ):
            return DISPUTED_BY_REGRESSION
        return _BY_LABELS if self.omissions.can_pass and self._relabeled_pvalue < level else None

    @property
    def _calibrated(self) -> bool:
        leaves = self.gaps.crosstabs[0].leaves
        of_all_rows = leaves.segment is None and not leaves.design.stratified
        of_all_rows &= self.gaps.hypothesis.criterion == "statistical_parity"
        calibration = leaves.vocabulary.calibration
        return calibration == "stated" or (calibration == "pool" and of_all_rows)

    def certifiable(self, levels: Levels) -> bool:
        """Whether a limit that these gaps are shown to be within may be said to hold."""
        uneven, hypothesis = self.omissions.uneven_labels, self.gaps.hypothesis
        if uneven is None or hypothesis.exact_parity:
            return self._calibrated
        relabeled = self._relabeled is not None and Claims(self._relabeled, levels, False).within_limit[0]
        return self._calibrated and bool(relabeled) and uneven.excess(hypothesis)[1] < 0

    def caveats(self, verdict: str, level: float) -> Iterator[Notice]:
        if verdict != "fail" and (dispute := self.dispute(level)):
            yield dispute
        if verdict == "pass" and not (self._calibrated or self.gaps.hypothesis.exact_parity):
            yield Notice(
                "not_calibrated", _NOT_CALIBRATED[self.gaps.crosstabs[0].leaves.vocabulary.calibration]
            )

    @property
    def left_out(self) -> list[str]:
        return list(dict.fromkeys([*self.omissions.left_out, *self.gaps.not_judged]))

    def not_judged(self) -> Iterator[Notice]:
        if tiny := self.gaps.not_judged:
            wording = f"Under {FEWEST_PEOPLE} {self.gaps.estimates.units}," + " so not judged: {groups!l}."
            yield Notice("not_judged", wording, groups=tiny)


def verdict_of(p_adjusted: float, levels: Levels, omissions: Omissions, measured: Measured | None) -> str:
    if p_adjusted < levels.alpha:
        return "fail"
    disputed = measured is not None and measured.dispute(levels.strictest) is not None
    return "pass" if omissions.can_pass and not disputed and not math.isnan(p_adjusted) else "untestable"


def claims_of(tests: Sequence[tuple[Measured, str, bool]], levels: Levels) -> Claims:
    """Of one test, or of one of the `batches` of several.

    Each comes with its verdict, and with whether its evidence is in single strata.
    """
    measured, verdicts, in_strata = zip(*tests)
    gaps, failed = Gaps.joined([each.gaps for each in measured]), np.array(verdicts) == "fail"
    certifiable = np.array([each.certifiable(levels) for each in measured])
    if (regression := measured[0].regression) is None:
        return Claims(gaps, levels, failed, np.array(in_strata), certifiable)
    return TwoEstimates(gaps, regression, levels, failed[0], in_strata[0], certifiable[0])
