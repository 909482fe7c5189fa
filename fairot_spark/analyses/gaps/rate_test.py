"""A test of any rate that the leaves tell, with no projection. A leaf's `side` is its hit or miss."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fairot_spark.analyses.gaps.judging import NotRun, Verdict
from fairot_spark.analyses.gaps.subjects import Subject
from fairot_spark.analyses.parity.setup import pooled_crosstab
from fairot_spark.analyses.parity.tables.claims import blind_spot_rows, gap_rows
from fairot_spark.analyses.parity.tables.comparisons import comparison_columns, finding_columns
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, together
from fairot_spark.stats.claims import gap_and_ratio
from fairot_spark.stats.corrections import Levels
from fairot_spark.stats.crosstabs import Untestable
from fairot_spark.stats.estimating import gaps_of
from fairot_spark.stats.gaps import Gaps
from fairot_spark.stats.laws import Score
from fairot_spark.stats.omissions import too_few_groups
from fairot_spark.stats.pairs import plain_pairs
from fairot_spark.stats.power import blind_spots
from fairot_spark.stats.score import score_tests
from fairot_spark.stats.verdicts import Measured, claims_of, verdict_of
from fairot_spark.tables.intervals import interval_columns
from fairot_spark.tables.rows import Record, records

_ALSO_IN_GAPS = (
    "attribute",
    "group",
    "reference",
    "n",
    "reference_n",
    "gap",
    "gap_low",
    "gap_high",
    "judged",
)


@dataclass(frozen=True)
class RateTest:
    subject: Subject
    measured: Measured
    score: Score
    unstratified: Gaps | None  # for the table `gaps`

    @property
    def pvalue(self) -> float:
        return self.score.pvalue

    def verdict(self, p_adjusted: float, levels: Levels) -> Verdict:
        measured, score = self.measured, self.score
        verdict = verdict_of(p_adjusted, levels, measured.omissions, measured)
        caveats = [
            *measured.omissions.caveats,
            *measured.not_judged(),
            *measured.caveats(verdict, levels.strictest),
        ]
        method = Notice("method", "{note}", note=score.note), math.isnan(score.pvalue)
        claims = claims_of([(measured, verdict, score.in_strata)], levels)
        spots = blind_spots(measured.regression or measured.gaps, [score], levels.strictest)
        row = {
            "n": measured.gaps.crosstabs[0].n,
            "verdict": verdict,
            "p_value": score.pvalue,
            "p_adjusted": p_adjusted,
            "uneven_labels": bool(measured.omissions.uneven_labels) or None,
            "method": "score",
            "left_out": measured.left_out,
        }
        # Of a pooled test only `gaps` keeps the comparisons, and each segment would have its own.
        wanted = self.unstratified is not None
        comparisons = records(comparison_columns(claims, spots)[1]) if wanted else []
        return Verdict(
            row | gap_rows(claims)[0] | blind_spot_rows(claims, spots)[0],
            [*([method] if score.note else []), *((notice, True) for notice in caveats)],
            records(finding_columns(claims)[1]),
            comparisons,
            [self._gap(row, levels.alpha) for row in comparisons if row["stratum"] is None],
        )

    def _gap(self, comparison: Record, alpha: float) -> Record:
        assert self.unstratified is not None
        estimates, names = self.unstratified.estimates, self.unstratified.subgroups.places.group
        first, second = (np.flatnonzero(names == comparison[side]) for side in ("reference", "group"))
        a, b = estimates.paired(first, second, 1.0)
        raw, _ = gap_and_ratio(
            replace(plain_pairs(estimates.plain, estimates.rows, first, second), a=a, b=b), alpha
        )
        figures = interval_columns("raw_gap", raw) | {"mean": b.rate, "reference_mean": a.rate}
        row = {name: comparison[name] for name in _ALSO_IN_GAPS}
        return (
            row
            | records(figures)[0]
            | {"unit": self.subject.about["unit"], "proven": comparison["beyond_tolerance"]}
        )


def rate_test(subject: Subject) -> Task[RateTest | NotRun]:
    leaves, hypothesis = subject.leaves, subject.hypothesis
    if not len(leaves):
        return NotRun(subject, too_few_groups(hypothesis.attribute))
    crosstab = pooled_crosstab(leaves, hypothesis)
    if isinstance(crosstab, Untestable):
        return NotRun(subject, crosstab.reason)
    if leaves.design.stratified and subject.about:
        design = replace(leaves.design, strata=None, pooled_only=False)
        whole = pooled_crosstab(replace(leaves, design=design, stratum=0 * leaves.stratum), hypothesis)
        assert not isinstance(whole, Untestable)
        measured, unstratified = yield from together(Measured.of(crosstab), gaps_of(whole))
    else:
        measured = yield from Measured.of(crosstab)
        unstratified = measured.gaps if subject.about else None
    return RateTest(subject, measured, measured.guarded(score_tests([measured.gaps])[0]), unstratified)
