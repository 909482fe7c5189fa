"""What the tests of known groups ask of the distances: the projection, and whether the limit law applies."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fairot_spark.analyses.parity.setup import Options, Test
from fairot_spark.base.tasks import Task
from fairot_spark.projection.aim import cutoff_ranges
from fairot_spark.projection.batch import Batch, alike, by_sorting
from fairot_spark.projection.curves import Curves
from fairot_spark.projection.regularity import Regularity
from fairot_spark.projection.sigma import Contingency
from fairot_spark.projection.solve import Projection, project
from fairot_spark.summary.bundles import Bundle, Holder
from fairot_spark.summary.density import likely_kernel
from fairot_spark.summary.outline import Outline
from fairot_spark.summary.pieces import Pieces
from fairot_spark.summary.ranges import Windows
from fairot_spark.summary.settle import Pending, Question, Refine, Source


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

    def outline(self, batch: Batch, pieces: Pieces, resolution: float) -> Outline:
        if self._outline is None or self._outline[0] is not batch:
            self._outline = (
                batch,
                Outline(pieces, batch.whole.cell_of_leaf, len(batch.problem_of_cell), resolution),
            )
        return self._outline[1]


class Answers(NamedTuple):
    """What the distances tell about one test."""

    projection: Projection
    plan: Projection  # the projection, unless only grants were asked for
    obstacle: str = ""  # why the limit law does not apply


class BatchedTests(NamedTuple):
    """Tests of one hypothesis on the slices of one bundle, which are solved as one problem."""

    bundle: Bundle
    batch: Batch
    tests: list[Test]
    tables: list[Contingency]


def batched(bundles: Sequence[Bundle], tests: Sequence[Test]) -> Iterator[BatchedTests]:
    by_slice = defaultdict(list)
    for test in tests:
        if test.table is not None:
            by_slice[test.part].append((test, test.table))
    for bundle in bundles:
        placed = [
            (start, *entry) for part, start in zip(bundle.slices, bundle.starts) for entry in by_slice[part]
        ]
        for members in alike([table.problem for *_, table in placed]):
            starts, its_tests, tables = map(list, zip(*(placed[index] for index in members)))
            batch = Batch([table.problem for table in tables], np.array(starts), len(bundle.slice_of_leaf))
            yield BatchedTests(bundle, batch, its_tests, tables)


def known_projections(
    source: Source, bundles: Sequence[Bundle], batches: Sequence[BatchedTests], options: Options
) -> Task[dict[Test, Answers]]:
    """Every bundle is refined, since the histogram needs its kernel's bars even where no test can be run."""
    view = _View()
    asked = [_Questions(batch, options, view) for batch in batches]
    by_bundle: dict[Holder, list[Question]] = {bundle: [] for bundle in bundles}
    for questions in asked:
        by_bundle[questions.bundle] += questions.open
    yield from Refine(source, by_bundle)
    return {
        test: Answers(*answers)
        for batch, questions in zip(batches, asked)
        for test, *answers in zip(
            batch.tests, questions.projected.answer, questions.planned.answer, questions.checked.answer
        )
    }


class _Questions:
    def __init__(self, tests: BatchedTests, options: Options, view: _View) -> None:
        self.bundle, self.options, self.view = tests.bundle, options, view
        self.projected = self.planned = self._projecting(tests.batch, grant_only=False)
        self.checked = self._checking(tests)
        self.open = [self.projected] if self.checked.answer else [self.projected, self.checked]
        if options.grant_only:
            self.planned = self._projecting(tests.batch, grant_only=True)
            self.open.append(self.planned)

    def _projecting(self, batch: Batch, grant_only: bool) -> Question:
        bundle, view = self.bundle, self.view

        def ask(pieces: Pieces) -> list[Projection] | Pending:
            seen = view.seen(bundle, pieces)
            curves = Curves.of(batch.whole, seen, True) if grant_only else view.curves(batch, seen)
            return project(batch, pieces, seen, curves)

        def aim(pieces: Pieces, resolution: float) -> Windows:
            outline = view.outline(batch, pieces, resolution)
            ranges = cutoff_ranges(batch.whole, outline, batch.per_cell(bundle.boundary)[None], grant_only)
            return outline.windows(np.arange(len(batch.problem_of_cell))[:, None], *ranges)

        return Question(ask, aim if by_sorting(batch.whole) else None)

    def _checking(self, tests: BatchedTests) -> Question:
        bundle, batch, view = self.bundle, tests.batch, self.view

        def ask(pieces: Pieces) -> list[str] | Pending:
            seen = view.seen(bundle, pieces)
            return check.obstacles(seen, view.curves(batch, seen), batch.per_cell(bundle.bandwidth))

        def aim(pieces: Pieces, resolution: float) -> Windows:
            seen, outline = view.seen(bundle, pieces), view.outline(batch, pieces, resolution)
            kernel = likely_kernel(seen, bundle.bandwidth[seen.leaf])
            boundary, bandwidth = map(batch.per_cell, (bundle.boundary, bundle.bandwidth))
            return check.windows(outline, seen, view.curves(batch, seen), boundary, bandwidth, kernel)

        if self.options.method == "score":
            return Question(ask, answer=[""] * len(batch))
        check = Regularity(
            batch, tests.tables, [test.slice.is_flat for test in tests.tests], self.options.method
        )
        return Question(ask, aim, None if check.open else check.reasons)
