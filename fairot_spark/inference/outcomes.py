"""Tests and their outcomes: set up from the leaves' totals, and finished once the distances have answered."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, combinations, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.inference.clusters import ClusterSurvey
from fairot_spark.inference.covariance import Contingency, fit_nulls
from fairot_spark.inference.findings import Findings
from fairot_spark.inference.gaps import FEWEST_PEOPLE, Gaps
from fairot_spark.inference.measures import GroupRates
from fairot_spark.inference.methods import Evidence, adjust, weigh
from fairot_spark.inference.score import score_tests
from fairot_spark.projection.criteria import ProblemBuilder
from fairot_spark.projection.grouping import Grouping, group_leaves
from fairot_spark.projection.problem import Arms, Problem, Untestable
from fairot_spark.projection.solve import Projection
from fairot_spark.projection.sweep import SweepPoint, Threshold
from fairot_spark.summary.median import Median
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.settle import Source
from fairot_spark.summary.totals import summed
from fairot_spark.summary.vocabulary import Vocabulary

if TYPE_CHECKING:
    from fairot_spark.config.schema import Config


@dataclass
class Result:
    problem: Problem
    table: Contingency
    gaps: Gaps | None  # None for a user's criterion
    projection: Projection
    plan: Projection  # the projection, unless only grants were asked for
    evidence: Evidence
    sweep: list[SweepPoint]

    @property
    def in_strata(self) -> bool:
        return bool(self.evidence.score and self.evidence.score.in_strata)


@dataclass
class Outcome:
    """One test on one segment. Without a result, `reason` says why."""

    hypothesis: Hypothesis
    slice: Slice
    groupings: list[Grouping]
    n: float
    result: Result | None = None
    reason: str = ""
    p_adjusted: float = float("nan")
    totals: Slice = field(init=False)  # the slice; once its pieces are settled, their sums by leaf

    def __post_init__(self) -> None:
        self.totals = self.slice

    def verdict(self, alpha: float) -> str:
        if self.p_adjusted < alpha:
            return "fail"
        whole = self.result is not None and not self.result.problem.omissions.incomplete
        return "pass" if whole and not np.isnan(self.p_adjusted) else "untestable"

    def notes(self) -> list[str]:
        how = [self.result.evidence.note] if self.result and self.result.evidence.note else []
        return list(dict.fromkeys([*how, *self.caveats()]))

    def caveats(self) -> list[str]:
        """What a reader must know, beyond how the p-value was found."""
        if self.result is None:
            return [self.reason]
        result = self.result
        unusable = result.evidence.doubtful or np.isnan(result.evidence.pvalue)
        notes = [result.evidence.note if unusable else "", *result.problem.omissions.notes]
        if result.problem.omissions.incomplete:
            notes.append("The rest of the test can fail, but not pass.")
        if result.gaps and result.evidence.score and (tiny := result.gaps.not_judged):
            units = "people" if result.gaps.clustered is None else "clusters"
            notes.append(f"Under {FEWEST_PEOPLE} {units}, so not judged: {listed(tiny)}.")
        if result.plan.statistic == np.inf:
            change = (
                "change of decisions" if result.projection.statistic == np.inf else "plan that only grants"
            )
            notes.append(f"No {change} can meet the criterion: too few rows can cross the boundary.")
        return [note for note in notes if note]

    def findings(self, alpha: float) -> Findings | None:
        if self.result is None or self.result.gaps is None:
            return None
        return Findings(self.result.gaps, alpha, self.verdict(alpha) == "fail", self.result.in_strata)


def findings_of(outcomes: list[Outcome], alpha: float) -> Findings:
    """Of one of the `batches` of their gaps."""
    if len(outcomes) == 1 and (alone := outcomes[0].findings(alpha)):
        return alone
    results = [outcome.result for outcome in outcomes if outcome.result]
    failed = np.array([outcome.verdict(alpha) == "fail" for outcome in outcomes])
    gaps = Gaps.joined([result.gaps for result in results if result.gaps])
    return Findings(gaps, alpha, failed, np.array([result.in_strata for result in results]))


@dataclass
class Test:
    """A test that can be run, with all that the leaves' totals tell about it."""

    outcome: Outcome
    problem: Problem
    table: Contingency
    gaps: Gaps | None


class Answers(NamedTuple):
    """What the distances tell about one test."""

    projection: Projection
    plan: Projection
    obstacle: str  # why the limit law does not apply, or ''
    sweep: list[SweepPoint]


@dataclass
class SliceFindings:
    slice: Slice
    vocabulary: Vocabulary
    outcomes: list[Outcome] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    median: Median | None = None
    _groupings: dict[tuple[str, ...], Grouping] = field(default_factory=dict)
    _rates: dict[tuple[str, ...], GroupRates] = field(default_factory=dict)

    @cached_property
    def totals(self) -> Slice:
        """All that is not about the projection needs no more than these."""
        return summed(self.slice)

    def grouping(self, attributes: tuple[str, ...]) -> Grouping:
        if attributes not in self._groupings:
            self._groupings[attributes] = group_leaves(self.totals, attributes, self.vocabulary)
        return self._groupings[attributes]

    def rates(self, attributes: tuple[str, ...]) -> GroupRates:
        if attributes not in self._rates:
            self._rates[attributes] = GroupRates(self.totals, self.grouping(attributes), self.vocabulary)
        return self._rates[attributes]

    @property
    def described(self) -> list[tuple[str, ...]]:
        """The attributes, and tested intersections, that get every measure."""
        crossed = [o.hypothesis.attributes for o in self.outcomes if not o.hypothesis.joint]
        return list(dict.fromkeys([*((name,) for name in self.slice.leaves.groups), *crossed]))

    @property
    def on_the_form(self) -> list[tuple[str, ...]]:
        """Those that get an impact ratio: every pair too."""
        names = list(self.slice.leaves.groups)
        return list(dict.fromkeys([*((name,) for name in names), *combinations(names, 2), *self.described]))


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    alpha: float = 0.05
    correction: str = "holm"
    medians: bool = False
    thresholds: Sequence[Threshold] = ()
    grant_only: bool = False
    tables: bool = False  # of the groups' measures, which then need their clusters too

    @staticmethod
    def of(config: Config, medians: bool, thresholds: Sequence[Threshold]) -> Options:
        return Options(
            config.method, config.alpha, config.correction, medians, thresholds, config.grant_only, True
        )


def prepare_tests(
    slices: list[Slice], vocabulary: Vocabulary, hypotheses: Sequence[Hypothesis], options: Options
) -> list[SliceFindings]:
    """Set each hypothesis up once per segment, on the first slice that tells its attributes apart."""
    segments = len({part.segment for part in slices})
    if segments * len(hypotheses) > limits.TESTS:
        raise InputError(
            f"{len(hypotheses):,} tests on {segments:,} segments are more than the {limits.TESTS:,} that "
            "one run takes. Use coarser segments, or split the run with --where."
        )
    if vocabulary.clustered and options.method in ("limit", "paper"):
        raise InputError(
            f"Method '{options.method}' assumes independent rows. With clusters, use --method auto."
        )
    findings = [SliceFindings(part, vocabulary) for part in slices]
    for hypothesis in hypotheses:
        first: dict[str | None, SliceFindings] = {}
        for found in findings:
            if set(hypothesis.attributes) <= set(found.slice.leaves.groups):
                first.setdefault(found.slice.segment, found)
        if first:
            _prepare(list(first.values()), hypothesis, vocabulary, options)
    return findings


def _prepare(
    findings: list[SliceFindings], hypothesis: Hypothesis, vocabulary: Vocabulary, options: Options
) -> None:
    factors = [(a,) for a in hypothesis.attributes] if hypothesis.joint else [hypothesis.attributes]
    groupings = [[found.grouping(factor) for factor in factors] for found in findings]
    builder = ProblemBuilder([found.totals for found in findings], hypothesis, groupings, vocabulary)
    tables = []
    for found, own, n, problem in zip(findings, groupings, builder.n, builder.problems()):
        outcome = Outcome(hypothesis, found.slice, own, n)
        found.outcomes.append(outcome)
        if isinstance(problem, Untestable):
            outcome.reason = str(problem)
            continue
        if options.method in ("limit", "paper") and problem.constraint_count > limits.CONSTRAINTS:
            raise InputError(
                f"Test {quoted(problem.hypothesis.title)} has more than {limits.CONSTRAINTS:,} constraints, "
                f"too many for method '{options.method}'. Use --method auto."
            )
        table, form, gaps = Contingency(problem, found.totals.pieces), problem.form, None
        if isinstance(form, Arms):
            gaps = Gaps(problem, form, table.arms, form.total(problem.cell_rows))
        found.tests.append(Test(outcome, problem, table, gaps))
        tables.append(table)
    fit_nulls(tables)


def finish_tests(
    findings: list[SliceFindings], answers: list[list[Answers]], source: Source, options: Options
) -> None:
    """Give each slice's tests their results. `answers` goes by slice, then by test."""
    if any(found.vocabulary.clustered for found in findings):
        survey = ClusterSurvey()
        for index, found in enumerate(findings):
            _ask_clusters(survey, index, found, options)
        survey.run(source.cluster_sums)
    for found in findings:
        found.totals = summed(found.slice)  # now with the kernel
        for outcome in found.outcomes:
            outcome.totals = found.totals
    tests = [test for found in findings for test in found.tests]
    by_law = options.method in ("limit", "paper")
    scores = (
        repeat(None) if by_law else score_tests([test.table for test in tests], [test.gaps for test in tests])
    )
    for test, score, (projection, plan, obstacle, sweep) in zip(tests, scores, chain.from_iterable(answers)):
        statistic = projection.statistic
        evidence = weigh(test.table, score, test.outcome.totals, statistic, obstacle, options.method)
        evidence = evidence.at_level(statistic, options.alpha)
        test.outcome.result = Result(test.problem, test.table, test.gaps, projection, plan, evidence, sweep)
    adjust_outcomes([outcome for found in findings for outcome in found.outcomes], options)


def _ask_clusters(survey: ClusterSurvey, index: int, found: SliceFindings, options: Options) -> None:
    for test in found.tests:
        if test.gaps is not None:
            test.gaps.ask_clusters(survey, index, found.slice)
    for attributes in found.on_the_form if options.tables else []:
        found.rates(attributes).ask_clusters(survey, index, attributes in found.described)


def adjust_outcomes(outcomes: list[Outcome], options: Options) -> None:
    tested = [
        (o, o.result.evidence.pvalue) for o in outcomes if o.result and not np.isnan(o.result.evidence.pvalue)
    ]
    for (outcome, _), value in zip(tested, adjust(np.array([p for _, p in tested]), options.correction)):
        outcome.p_adjusted = float(value)
