"""Run hypotheses on summarized data. Arrays and Spark both come through here."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.inference.outcomes import Answers, Options, SliceFindings, Test, finish_tests, prepare_tests
from fairot_spark.inference.regularity import design_obstacle, obstacle
from fairot_spark.projection.solve import project
from fairot_spark.projection.sweep import sweep_points
from fairot_spark.summary.density import start_kernel
from fairot_spark.summary.median import median
from fairot_spark.summary.pieces import Pieces, Slice
from fairot_spark.summary.settle import Pending, Question, Source, settle
from fairot_spark.summary.vocabulary import Vocabulary


def run_tests(
    source: Source,
    slices: list[Slice],
    vocabulary: Vocabulary,
    hypotheses: Sequence[Hypothesis],
    options: Options,
) -> list[SliceFindings]:
    findings = prepare_tests(slices, vocabulary, hypotheses, options)
    work = [_SliceWork(found, options) for found in findings]
    settle(source, slices, [item.questions for item in work])
    finish_tests(findings, [item.answers() for item in work], source, options)
    return findings


class _SliceWork:
    """The questions that one slice's tests put to the data."""

    def __init__(self, found: SliceFindings, options: Options) -> None:
        self.found, self.part, self.options = found, found.slice, options
        start_kernel(self.part, options.method, found.vocabulary.weights == "frequency")
        self.questions: list[Question] = []
        self._last_view: tuple[Pieces, Pieces] | None = None
        self._asked = [self._ask(test) for test in found.tests]
        problems = [test.problem for test in found.tests]
        self._sweep = [Question(partial(sweep_points, problems, t)) for t in options.thresholds]
        self._median = Question(partial(median, leaves=len(self.part.leaves)))
        self.questions += [*self._sweep, self._median] if options.medians else self._sweep

    def _seen(self, pieces: Pieces) -> Pieces:
        # All tests share one view, and so one sort of it.
        if self._last_view is None or self._last_view[0] is not pieces:
            self._last_view = pieces, pieces.measured_from(self.part.boundary)
        return self._last_view[1]

    def _ask(self, test: Test) -> tuple[Question, Question, Question]:
        problem = test.problem

        def check(pieces: Pieces) -> str | Pending:
            if self.options.method == "score":
                return ""
            by_design = design_obstacle(problem, self.found.vocabulary.clustered)
            return by_design or obstacle(problem, test.table, self._seen(pieces), self.part.bandwidth)

        def projecting(grant_only: bool) -> Question:
            return Question(lambda pieces: project(problem, pieces, self._seen(pieces), grant_only))

        projected, checked = projecting(False), Question(check)
        planned = projecting(True) if self.options.grant_only else projected
        self.questions += [projected, checked, planned] if self.options.grant_only else [projected, checked]
        return projected, planned, checked

    def answers(self) -> list[Answers]:
        self.found.median = self._median.answer
        return [
            Answers(projected.answer, planned.answer, checked.answer, [q.answer[index] for q in self._sweep])
            for index, (projected, planned, checked) in enumerate(self._asked)
        ]
