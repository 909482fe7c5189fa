"""Run hypotheses on summarized data. Arrays and the engines all come through here."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.inference.outcomes import Answers, Options, SliceFindings, finish_tests, prepare_tests
from fairot_spark.inference.regularity import Regularity
from fairot_spark.projection.aim import cutoff_ranges
from fairot_spark.projection.batch import Batch, alike, by_sorting
from fairot_spark.projection.curves import Curves
from fairot_spark.projection.solve import Projection, project
from fairot_spark.projection.sweep import Sweep
from fairot_spark.summary.bundles import Bundle, bundled
from fairot_spark.summary.density import likely_kernel, start_kernel
from fairot_spark.summary.median import median_windows, medians
from fairot_spark.summary.outline import Outline
from fairot_spark.summary.pieces import Pieces, Slice
from fairot_spark.summary.requests import Windows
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
    for part in slices:
        start_kernel(part, options.method, vocabulary.weights == "frequency")
    lots, view = list(bundled(slices)), _View()
    work = [_BundleWork([findings[index] for index in lot], options, view) for lot in lots]
    settle(source, [item.bundle for item in work], [item.questions for item in work])
    answers: dict[int, list[Answers]] = {}
    for lot in lots:
        answers |= zip(lot, work.pop(0).finish())
    finish_tests(findings, [answers[index] for index in range(len(slices))], source, options)
    return findings


class _View:
    """What the questions that follow each other share. It keeps only the latest, to spare memory."""

    def __init__(self) -> None:
        self._seen: tuple[Pieces, Pieces] | None = None
        self._curves: tuple[Batch, Curves] | None = None
        self._outline: tuple[Batch, Outline] | None = None

    def seen(self, bundle: Bundle, pieces: Pieces) -> Pieces:
        """Measured from the boundary."""
        if self._seen is None or self._seen[0] is not pieces:
            self._seen, self._curves = (pieces, pieces.measured_from(bundle.boundary[pieces.leaf])), None
        return self._seen[1]

    def curves(self, batch: Batch, seen: Pieces) -> Curves:
        if self._curves is None or self._curves[0] is not batch:
            self._curves = batch, Curves.of(batch.whole, seen)
        return self._curves[1]

    def outline(self, batch: Batch, pieces: Pieces, grain: float) -> Outline:
        if self._outline is None or self._outline[0] is not batch:
            self._outline = batch, Outline(pieces, batch.whole.cell_of_leaf, len(batch.owner), grain)
        return self._outline[1]


class _BundleWork:
    """The questions that the tests of a bundle's slices put to the data."""

    def __init__(self, findings: list[SliceFindings], options: Options, view: _View) -> None:
        self.findings, self.options, self.view = findings, options, view
        self.bundle = bundle = Bundle([found.slice for found in findings])
        self._tests = [(home, test) for home, found in enumerate(findings) for test in found.tests]
        seen = (part.pieces.measured_from(part.boundary) for part in bundle.slices)
        self._flat = [own.low.min() == own.high.max() for own in seen]
        self._members = list(alike([test.problem for _, test in self._tests]))
        self.questions: list[Question] = []
        batches = [self._batch(members) for members in self._members]
        self._asked = [self._ask(*own) for own in zip(batches, self._members)]
        self._sweep = self._ask_sweep(batches) if options.thresholds else []
        self._medians = Question(partial(medians, bundle), partial(median_windows, bundle))
        self.questions += [*self._sweep, self._medians] if options.medians else self._sweep

    def _batch(self, members: list[int]) -> Batch:
        homes, tests = zip(*(self._tests[index] for index in members))
        return Batch(
            [test.problem for test in tests], self.bundle.starts[list(homes)], len(self.bundle.owner)
        )

    def _ask(self, batch: Batch, members: list[int]) -> tuple[Question, Question, Question]:
        planned = projected = self._projecting(batch, False)
        self.questions.append(projected)
        checked = self._checking(batch, members)
        if checked.answer is None:
            self.questions.append(checked)
        if self.options.grant_only:
            self.questions.append(planned := self._projecting(batch, True))
        return projected, planned, checked

    def _projecting(self, batch: Batch, grant_only: bool) -> Question:
        bundle, view = self.bundle, self.view

        def ask(pieces: Pieces) -> list[Projection] | Pending:
            seen = view.seen(bundle, pieces)
            curves = Curves.of(batch.whole, seen, True) if grant_only else view.curves(batch, seen)
            return project(batch, pieces, seen, curves)

        def aim(pieces: Pieces, grain: float) -> Windows:
            outline = view.outline(batch, pieces, grain)
            ranges = cutoff_ranges(batch.whole, outline, batch.per_cell(bundle.boundary)[None], grant_only)
            return outline.windows(np.arange(len(batch.owner))[:, None], *ranges)

        return Question(ask, aim if by_sorting(batch.whole) else None)

    def _checking(self, batch: Batch, members: list[int]) -> Question:
        bundle, view = self.bundle, self.view

        def ask(pieces: Pieces) -> list[str] | Pending:
            seen = view.seen(bundle, pieces)
            return check.obstacles(seen, view.curves(batch, seen), batch.per_cell(bundle.bandwidth))

        def aim(pieces: Pieces, grain: float) -> Windows:
            seen, outline = view.seen(bundle, pieces), view.outline(batch, pieces, grain)
            kernel = likely_kernel(seen, bundle.bandwidth[seen.leaf])
            boundary, bandwidth = map(batch.per_cell, (bundle.boundary, bundle.bandwidth))
            return check.windows(outline, seen, view.curves(batch, seen), boundary, bandwidth, kernel)

        if self.options.method == "score":
            return Question(ask, answer=[""] * len(batch))
        homes, tests = zip(*(self._tests[index] for index in members))
        flat, clustered = [self._flat[home] for home in homes], self.findings[0].vocabulary.clustered
        check = Regularity(batch, [test.table for test in tests], flat, clustered)
        return Question(ask, aim, None if check.open else check.reasons)

    def _ask_sweep(self, batches: list[Batch]) -> list[Question]:
        sweep = Sweep(self.bundle, batches, self.options.thresholds)
        return [Question(partial(sweep.points, i), sweep.windows) for i in range(len(sweep.thresholds))]

    def finish(self) -> list[list[Answers]]:
        """By slice, then by test."""
        self.bundle.unbundle()
        answered = {}
        for index, (members, asked) in enumerate(zip(self._members, self._asked)):
            swept = [question.answer[index] for question in self._sweep]
            for member, projection, plan, obstacle, *sweep in zip(
                members, *(q.answer for q in asked), *swept
            ):
                answered[member] = Answers(projection, plan, obstacle, sweep)
        answers: list[list[Answers]] = [[] for _ in self.findings]
        for member, (home, _) in enumerate(self._tests):
            answers[home].append(answered[member])
        for found, median in zip(self.findings, self._medians.answer or []):
            found.median = median
        return answers
