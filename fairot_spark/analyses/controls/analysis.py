"""The tests of decisions given controls. Other analyses ask it for the controls."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fairot_spark.analyses.controls.keys import ControlKeys
from fairot_spark.analyses.controls.plan import Planned
from fairot_spark.analyses.controls.reading import as_scanned, control_columns, control_sums
from fairot_spark.analyses.gaps.judging import MeasuredTest, NotRun, judge
from fairot_spark.analyses.gaps.regression_test import RegressionTest, regression_test
from fairot_spark.analyses.gaps.regressions import Question
from fairot_spark.analyses.gaps.subjects import Subject, room_for, subjects_of
from fairot_spark.analyses.parity.outcomes import plan_caveats
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.auditing.rows.narrow import ColumnReader
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Shared, Task, every
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.projection.residual_phi import least_change
from fairot_spark.stats.differences import Bounds
from fairot_spark.stats.labels import UnevenLabels
from fairot_spark.stats.regression.adjusted import Regression
from fairot_spark.stats.regression.controls import Control
from fairot_spark.stats.regression.least_squares import Fit
from fairot_spark.stats.subgroups import condition
from fairot_spark.tables.rows import Record
from fairot_spark.tables.units import RATE


class Controls(Analysis):
    def __init__(self, config: ControlKeys, grant_only: bool) -> None:
        self._config, self._grant_only = config, grant_only
        self.controls: list[Control] = []

    @property
    def about(self) -> Record:
        """For a row of `tests`."""
        return {"controls": [control.name for control in self.controls] or None}

    def columns(self, reader: ColumnReader) -> dict[str, str]:
        columns = dict(control_columns(reader, self._config.controls))
        self.controls = list(columns)
        return {control.column: sql for control, sql in columns.items()}

    def before_scan(self, rows: Rows) -> Rows:
        sums = {name: total for control in self.controls for name, total in control_sums(control).items()}
        return replace(rows, sums=rows.sums | sums)

    def run(self, audit: Audit) -> Task[Output]:
        """It must be called before those of the analyses that use the `controls`."""
        scanned = [as_scanned(audit, control) for control in self.controls]
        self.controls = [control for control, _ in scanned]
        hypotheses = [h for h in audit.config.hypotheses if h.controlled and h.of_decisions]
        subjects = [each for h in hypotheses for each in subjects_of(audit, h, unit=RATE, **self.about)]
        self._tests = Shared(every(map(self._test, subjects)))
        return self._output(audit, [notice for _, notices in scanned for notice in notices])

    def _output(self, audit: Audit, warnings: list[Notice]) -> Task[Output]:
        output = yield from judge(audit, [test for test, _ in (yield from self._tests)])
        return replace(output, warnings=warnings)

    def planned(self) -> Task[list[Planned]]:
        return [each for _, planned in (yield from self._tests) for each in planned]

    def _test(self, subject: Subject) -> Task[tuple[MeasuredTest, list[Planned]]]:
        hypothesis, uneven = subject.hypothesis, None
        if hypothesis.needs_label:
            uneven = UnevenLabels.of(subject.leaves, [subject.grouping])
            subject = subject.among(subject.leaves.label >= 0)
        notices = uneven.notices(hypothesis.labels) if uneven else []
        if uneven and (uneven.one_sided or uneven.lopsided):
            return NotRun(subject, Notice("labels_follow_decision", "{reasons}", reasons=notices)), []
        if subject.obstacle:
            return NotRun(subject, subject.obstacle), []
        questions = [self._question(subject, label) for label in hypothesis.labels]
        test = yield from regression_test(subject, questions, self.controls)
        if isinstance(test, NotRun):
            return test, []
        test = replace(test, notes=[(notice, True) for notice in notices], certifiable=not uneven)
        return (
            (test, [])
            if subject.pooled
            else self._with_projection(test, {"uneven_labels": bool(uneven) or None})
        )

    def _question(self, subject: Subject, label: int | None) -> Question:
        leaves = subject.leaves
        population = subject.population(
            True if label is None else leaves.label == label,
            outcome=leaves.side.astype(float),
            shift=(1.0 - 2 * leaves.side) * subject.boundary,
            label=leaves.label,
        )
        return Question(
            population,
            is_decision=True,
            label=label,
            condition=condition(label, None) or None,
            share=1 / len(subject.hypothesis.labels),
            follower=None if subject.pooled else partial(self._least_changes, room_for(subject.audit, 1)),
        )

    def _least_changes(
        self, room: int, regression: Regression, fit: Fit, contrasts: Floats, bounds: Bounds
    ) -> Task[Any]:
        """The projection, and then the plan, which differs only if it may revoke nothing."""
        changes = yield from every(
            least_change(regression, fit, contrasts, bounds, grant_only, room)
            for grant_only in dict.fromkeys((False, self._grant_only))
        )
        return regression.population.reading("distance").selection, changes[0], changes[-1]

    def _with_projection(self, test: RegressionTest, columns: Record) -> tuple[MeasuredTest, list[Planned]]:
        subject, tested = test.subject, test.subject.group >= 0
        n, mass = (float(values @ tested) for values in (subject.leaves.rows, subject.leaves.mass))
        selections, projections, plans = zip(*(each.answer.followed for each in test.claims))
        statistic, cost = (sum(each.cost for each in changes) * n / mass for changes in (projections, plans))
        columns |= {"statistic": statistic, "distance": statistic / n}
        columns["constraints"] = sum(len(each.contrast) for each in projections)
        notes = [*test.notes, *((notice, True) for notice in plan_caveats(statistic, cost))]
        if not cost < math.inf:
            return replace(test, notes=notes, columns=columns), []
        granted, revoked = np.sum([plan.people for plan in plans], axis=0)
        columns |= {"rows_moved": granted + revoked, "rows_granted": granted, "rows_revoked": revoked}
        names = None if subject.proxy else subject.names
        planned = [
            Planned(subject.key, names, selection, plan, n / mass, mass)
            for selection, plan in zip(selections, plans)
            if plan.window is not None
        ]
        return replace(test, notes=notes, columns=columns), planned
