"""Run hypotheses on summarized data. Arrays and Spark both come through here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.inference.clusters import ClusterSurvey
from fairot_spark.inference.covariance import Contingency
from fairot_spark.inference.findings import Findings
from fairot_spark.inference.gaps import FEWEST_PEOPLE, Gaps
from fairot_spark.inference.measures import GroupRates
from fairot_spark.inference.methods import Evidence, adjust, weigh
from fairot_spark.inference.regularity import design_obstacle, obstacle
from fairot_spark.projection.criteria import build_problem, tested_leaves
from fairot_spark.projection.grouping import Grouping, group_leaves
from fairot_spark.projection.problem import Arms, Problem, Untestable
from fairot_spark.projection.solve import Projection, project
from fairot_spark.projection.sweep import SweepPoint, Threshold, sweep_points
from fairot_spark.summary.density import start_kernel
from fairot_spark.summary.median import Median, median
from fairot_spark.summary.pieces import Pieces, Slice
from fairot_spark.summary.settle import Pending, Question, Source, settle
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
        score = self.result.evidence.score
        return Findings(
            self.result.gaps, alpha, self.verdict(alpha) == "fail", bool(score and score.in_strata)
        )


@dataclass
class SliceFindings:
    slice: Slice
    vocabulary: Vocabulary
    outcomes: list[Outcome] = field(default_factory=list)
    median: Median | None = None
    _groupings: dict[tuple[str, ...], Grouping] = field(default_factory=dict)
    _rates: dict[tuple[str, ...], GroupRates] = field(default_factory=dict)

    def grouping(self, attributes: tuple[str, ...]) -> Grouping:
        if attributes not in self._groupings:
            self._groupings[attributes] = group_leaves(self.slice, attributes, self.vocabulary)
        return self._groupings[attributes]

    def rates(self, attributes: tuple[str, ...]) -> GroupRates:
        if attributes not in self._rates:
            self._rates[attributes] = GroupRates(self.slice, self.grouping(attributes), self.vocabulary)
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


def run_tests(
    source: Source,
    slices: list[Slice],
    vocabulary: Vocabulary,
    hypotheses: Sequence[Hypothesis],
    options: Options,
) -> list[SliceFindings]:
    """Run each hypothesis once per segment, on the first slice that tells its attributes apart."""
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
    done: set[tuple[str | None, int]] = set()
    work = []
    for part in slices:
        mine = [
            index
            for index, hypothesis in enumerate(hypotheses)
            if set(hypothesis.attributes) <= set(part.leaves.groups) and (part.segment, index) not in done
        ]
        done.update((part.segment, index) for index in mine)
        work.append(_SliceWork(part, vocabulary, [hypotheses[index] for index in mine], options))
    settle(source, slices, [item.questions for item in work])
    if vocabulary.clustered:
        survey = ClusterSurvey()
        for index, item in enumerate(work):
            item.ask_clusters(survey, index)
        survey.run(source.cluster_sums)
    findings = [item.finish() for item in work]
    adjust_outcomes([outcome for found in findings for outcome in found.outcomes], options)
    return findings


@dataclass
class _Test:
    outcome: Outcome
    table: Contingency
    gaps: Gaps | None
    projected: Question
    planned: Question
    checked: Question


class _SliceWork:
    """The questions that one slice's tests put to the data, and the results made of their answers."""

    def __init__(
        self, part: Slice, vocabulary: Vocabulary, hypotheses: list[Hypothesis], options: Options
    ) -> None:
        start_kernel(part, options.method, vocabulary.weights == "frequency")
        self.part, self.options = part, options
        self.findings = SliceFindings(part, vocabulary)
        self.questions: list[Question] = []
        self._tests: list[_Test] = []
        self._last_view: tuple[Pieces, Pieces] | None = None
        self._rows = rows = vocabulary.rows_per_leaf(part)
        for hypothesis in hypotheses:
            factors = [(a,) for a in hypothesis.attributes] if hypothesis.joint else [hypothesis.attributes]
            groupings = [self.findings.grouping(factor) for factor in factors]
            n = float(rows[tested_leaves(part, hypothesis, groupings, vocabulary)].sum())
            outcome = Outcome(hypothesis, part, groupings, n)
            self.findings.outcomes.append(outcome)
            try:
                self._add_test(outcome, build_problem(part, hypothesis, groupings, vocabulary))
            except Untestable as reason:
                outcome.reason = str(reason)
        problems = [test.table.problem for test in self._tests]
        self._sweep = [Question(partial(sweep_points, problems, t)) for t in options.thresholds]
        self._median = Question(partial(median, leaves=len(part.leaves)))
        self.questions += [*self._sweep, self._median] if options.medians else self._sweep

    def _seen(self, pieces: Pieces) -> Pieces:
        # All tests share one view, and so one sort of it.
        if self._last_view is None or self._last_view[0] is not pieces:
            self._last_view = pieces, pieces.measured_from(self.part.boundary)
        return self._last_view[1]

    def _add_test(self, outcome: Outcome, problem: Problem) -> None:
        table, form, method = Contingency(problem, self.part.pieces), problem.form, self.options.method
        if method in ("limit", "paper") and problem.constraint_count > limits.CONSTRAINTS:
            raise InputError(
                f"Test {quoted(problem.hypothesis.title)} has more than {limits.CONSTRAINTS:,} constraints, "
                f"too many for method '{method}'. Use --method auto."
            )
        gaps = None
        if isinstance(form, Arms):
            gaps = Gaps(problem, form, table.arms, form.total(problem.by_cell(self._rows)))

        def check(pieces: Pieces) -> str | Pending:
            if method == "score":
                return ""
            by_design = design_obstacle(problem, self.findings.vocabulary.clustered)
            return by_design or obstacle(problem, table, self._seen(pieces), self.part.bandwidth)

        def projecting(grant_only: bool) -> Question:
            return Question(lambda pieces: project(problem, pieces, self._seen(pieces), grant_only))

        projected, checked = projecting(False), Question(check)
        planned = projecting(True) if self.options.grant_only else projected
        self.questions += [projected, checked, planned] if self.options.grant_only else [projected, checked]
        self._tests.append(_Test(outcome, table, gaps, projected, planned, checked))

    def ask_clusters(self, survey: ClusterSurvey, index: int) -> None:
        for test in self._tests:
            if test.gaps is not None:
                test.gaps.ask_clusters(survey, index, self.part)
        for attributes in self.findings.on_the_form if self.options.tables else []:
            self.findings.rates(attributes).ask_clusters(survey, index, attributes in self.findings.described)

    def finish(self) -> SliceFindings:
        for index, test in enumerate(self._tests):
            projection: Projection = test.projected.answer
            table, statistic = test.table, projection.statistic
            evidence = weigh(table, test.gaps, self.part, statistic, test.checked.answer, self.options.method)
            evidence = evidence.at_level(statistic, self.options.alpha)
            sweep = [question.answer[index] for question in self._sweep]
            test.outcome.result = Result(
                table.problem,
                table,
                test.gaps,
                projection,
                test.planned.answer,
                evidence,
                sweep,
            )
        self.findings.median = self._median.answer
        return self.findings


def adjust_outcomes(outcomes: list[Outcome], options: Options) -> None:
    tested = [
        (o, o.result.evidence.pvalue) for o in outcomes if o.result and not np.isnan(o.result.evidence.pvalue)
    ]
    for (outcome, _), value in zip(tested, adjust(np.array([p for _, p in tested]), options.correction)):
        outcome.p_adjusted = float(value)
