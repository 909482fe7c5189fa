"""Run hypotheses on summarized data. Arrays and Spark both come through here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.inference.covariance import Contingency, tabulate
from fairot_spark.inference.methods import CONTRADICTED, Evidence, adjust, by_score, contradicts, weigh
from fairot_spark.inference.regularity import obstacle
from fairot_spark.projection.criteria import build_problem, tested_leaves
from fairot_spark.projection.grouping import Grouping, group_leaves
from fairot_spark.projection.problem import Problem, Untestable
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
    projection: Projection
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


@dataclass
class SliceFindings:
    slice: Slice
    vocabulary: Vocabulary
    outcomes: list[Outcome] = field(default_factory=list)
    median: Median | None = None
    _groupings: dict[tuple[str, ...], Grouping] = field(default_factory=dict)

    def grouping(self, attributes: tuple[str, ...]) -> Grouping:
        if attributes not in self._groupings:
            self._groupings[attributes] = group_leaves(self.slice, attributes, self.vocabulary)
        return self._groupings[attributes]


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    alpha: float = 0.05
    correction: str = "holm"
    medians: bool = False
    thresholds: Sequence[Threshold] = ()

    @staticmethod
    def of(config: Config, medians: bool, thresholds: Sequence[Threshold]) -> Options:
        return Options(config.method, config.alpha, config.correction, medians, thresholds)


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
    findings = [item.finish() for item in work]
    _adjust([outcome for found in findings for outcome in found.outcomes], options)
    return findings


class _SliceWork:
    """The questions that one slice's tests put to the data, and the results made of their answers."""

    def __init__(
        self, part: Slice, vocabulary: Vocabulary, hypotheses: list[Hypothesis], options: Options
    ) -> None:
        start_kernel(part, options.method, vocabulary.weights == "frequency")
        self.part, self.options = part, options
        self.findings = SliceFindings(part, vocabulary)
        self.questions: list[Question] = []
        self._tests: list[tuple[Outcome, Problem, Contingency, Question, Question]] = []
        self._last_view: tuple[Pieces, Pieces] | None = None
        rows = vocabulary.rows_per_leaf(part)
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
        problems = [problem for _, problem, *_ in self._tests]
        self._sweep = [Question(partial(sweep_points, problems, t)) for t in options.thresholds]
        self._median = Question(partial(median, leaves=len(part.leaves)))
        self.questions += [*self._sweep, self._median] if options.medians else self._sweep

    def _seen(self, pieces: Pieces) -> Pieces:
        # All tests share one view, and so one sort of it.
        if self._last_view is None or self._last_view[0] is not pieces:
            self._last_view = pieces, pieces.measured_from(self.part.boundary)
        return self._last_view[1]

    def _add_test(self, outcome: Outcome, problem: Problem) -> None:
        table = tabulate(problem, self.part.pieces)

        def check(pieces: Pieces) -> str | Pending:
            if self.options.method == "score":
                return ""
            return obstacle(problem, table, self._seen(pieces), self.part.bandwidth)

        asked = Question(lambda pieces: project(problem, pieces, self._seen(pieces))), Question(check)
        self.questions += asked
        self._tests.append((outcome, problem, table, *asked))

    def finish(self) -> SliceFindings:
        part, options = self.part, self.options
        for index, (outcome, problem, table, projected, checked) in enumerate(self._tests):
            projection: Projection = projected.answer
            data = (problem, table, part.pieces, part.bandwidth, projection.statistic, checked.answer)
            evidence = weigh(*data, options.method, options.alpha)
            sweep = [question.answer[index] for question in self._sweep]
            outcome.result = Result(problem, table, projection, evidence, sweep)
        self.findings.median = self._median.answer
        return self.findings


def _adjust(outcomes: list[Outcome], options: Options) -> None:
    tested = [(o, o.result) for o in outcomes if o.result and not np.isnan(o.result.evidence.pvalue)]
    results = [result for _, result in tested]
    adjusted = adjust(np.array([r.evidence.pvalue for r in results]), options.correction)
    if options.method == "auto" and len(results) > 1:
        # The verdict is made after adjustment, so the score test's check on the limit law is made there too.
        scores = np.array([r.evidence.score.pvalue for r in results if r.evidence.score])
        for result, check, own in zip(results, adjust(scores, options.correction), adjusted):
            if result.evidence.method == "limit" and contradicts(check, own, options.alpha):
                statistic = result.projection.statistic
                result.evidence = by_score(result.evidence, statistic, options.alpha, CONTRADICTED)
        adjusted = adjust(np.array([r.evidence.pvalue for r in results]), options.correction)
    for (outcome, _), value in zip(tested, adjusted):
        outcome.p_adjusted = float(value)
