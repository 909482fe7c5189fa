"""The table `sweep`: each test of known groups at other thresholds, from the audit's own scans."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fairot_spark.analyses.parity.analysis import Parity
from fairot_spark.analyses.parity.outcomes import Result
from fairot_spark.analyses.parity.questions import BatchedTests
from fairot_spark.analyses.parity.setup import Test, test_columns
from fairot_spark.analyses.parity.tables.moves import accuracy
from fairot_spark.analyses.sweep.columns import SWEEP
from fairot_spark.analyses.sweep.grid import model_grid, sweep_grid
from fairot_spark.analyses.sweep.keys import SweepKeys
from fairot_spark.analyses.sweep.of_a_model import model_points
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.auditing.rows.axis import ScoreAxis
from fairot_spark.auditing.rows.ranges import ends_of, range_sums
from fairot_spark.auditing.rows.rules import KEPT_SCORE
from fairot_spark.base.errors import InputError
from fairot_spark.base.tasks import Task
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.models.base import Model
from fairot_spark.projection.sweep import Sweep, SweepPoint
from fairot_spark.stats.subgroups import condition
from fairot_spark.summary.bundles import Bundle, Holder
from fairot_spark.summary.settle import Question, Refine

# Cut-offs then lie all along the axis, and the second scan works through every bin that holds one.
_BINS = 512


class ThresholdSweep(Analysis):
    def __init__(self, config: SweepKeys, model: Model | None, parity: Parity) -> None:
        self._config, self._model, self._parity = config, model, parity
        if config.sweep and model is not None and not model.has_score:
            raise InputError(
                "This model gives decisions and no score, so it has no threshold to sweep. Set --sweep false."
            )

    def before_scan(self, rows: Rows) -> Rows:
        if self._config.sweep and self._model is not None:
            return replace(rows, keeps_score=True, sums=rows.sums | range_sums(KEPT_SCORE))
        return replace(rows, bins=_BINS) if self._config.sweep else rows

    def run(self, audit: Audit) -> Task[Output]:
        axis, model = audit.axis, self._model
        if model is not None and self._config.sweep:
            current, grid = model.threshold, model_grid(self._config, model, ends_of(audit.scan, KEPT_SCORE))
            points = yield from model_points(audit, model, (yield from self._parity.outcomes), grid)
        elif (
            axis
            and self._parity.tests
            and (grid := sweep_grid(self._config, axis, audit.slices, audit.census.rows_read))
        ):
            current, points = axis.threshold, (yield from self._score_points(audit, axis, grid))
        else:
            return Output()
        outcomes = yield from self._parity.outcomes
        parts = [
            _columns(outcome.test, outcome.result, points[outcome.test])
            | {"threshold": grid, "is_current": np.equal(grid, current)}
            for outcome in outcomes
            if outcome.result and outcome.test in points
        ]
        return Output({"sweep": SWEEP.of_columns(parts)})

    def _score_points(
        self, audit: Audit, axis: ScoreAxis, grid: list[float]
    ) -> Task[dict[Test, list[SweepPoint]]]:
        by_bundle: dict[Bundle, list[BatchedTests]] = {}
        for batch in self._parity.batches:
            by_bundle.setdefault(batch.bundle, []).append(batch)
        questions: dict[Holder, list[Question]] = {}
        for bundle, batches in by_bundle.items():
            sweep = Sweep(bundle, [batch.batch for batch in batches], list(map(axis.threshold_at, grid)))
            questions[bundle] = [
                Question(partial(sweep.points, index), sweep.windows) for index in range(len(grid))
            ]
        yield from Refine(audit.source, questions)
        return {
            test: its_points
            for bundle, batches in by_bundle.items()
            for index, batch in enumerate(batches)
            for test, *its_points in zip(
                batch.tests, *(question.answer[index] for question in questions[bundle])
            )
        }


def _columns(test: Test, result: Result, points: list[SweepPoint]) -> dict[str, Any]:
    """With strata the gap is the pooled one, and each group's rate is over all its strata."""
    gaps, selected = result.gaps, [point.leaf_selected for point in points]
    if gaps is None:
        places, masses = result.problem.cells, [point.mass for point in points]
        group, largest = (
            np.arange(len(places)),
            [np.abs(result.problem.violation(mass)).max() for mass in masses],
        )
    else:
        places, masses = gaps.subgroups.places, [gaps.subgroups.total(point.mass) for point in points]
        group, largest = (
            gaps.subgroups.overall,
            [gaps.largest_at(mass[:, 1] / mass.sum(axis=1)) for mass in masses],
        )
    places, statistic = (
        places.take(np.unique(group, return_index=True)[1]),
        np.array([point.statistic for point in points]),
    )
    names = [
        name if label is None else f"{name} ({condition(label, None)})"
        for name, label in zip(places.group, places.label)
    ]
    return test_columns([test], np.zeros(len(points), int)) | {
        "selection_rate": np.sum(selected, axis=1) / test.leaves.mass.sum(),
        "accuracy": accuracy([test.leaves] * len(points), selected),
        "gap": largest,
        "statistic": statistic,
        "distance": statistic / test.n,
        "groups": [names] * len(points),
        "rates": [
            (np.bincount(group, mass[:, 1]) / np.bincount(group, mass.sum(axis=1))).tolist()
            for mass in masses
        ],
    }
