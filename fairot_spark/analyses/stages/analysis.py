"""A test of each stage among those who reached it, and one of them all."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairot_spark.analyses.controls.analysis import Controls
from fairot_spark.analyses.gaps.judging import MeasuredTest, NotRun, judge
from fairot_spark.analyses.gaps.rate_test import rate_test
from fairot_spark.analyses.gaps.regression_test import regression_test
from fairot_spark.analyses.gaps.regressions import Question
from fairot_spark.analyses.gaps.subjects import Subject, subjects_of
from fairot_spark.analyses.stages.columns import STAGES
from fairot_spark.analyses.stages.funnel import Funnel, key_of_stage
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.auditing.census.losses import LEAST_DIFFERENCE, most_uneven
from fairot_spark.auditing.rows.narrow import ColumnReader
from fairot_spark.base.dtypes import Ints
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, every
from fairot_spark.config.columns import Decision
from fairot_spark.tables.rows import Record, records
from fairot_spark.tables.units import RATE

_UNEVEN_BLANKS = Notice(
    "uneven_blanks",
    "The groups differ in how many lack a result at a later stage, which would pass for a gap in the whole "
    "funnel. If an empty result is a no, add --blank-decision unfavorable.",
)


class Stages(Analysis):
    def __init__(self, stages: Sequence[Decision], controls: Controls) -> None:
        self._stages, self._controls = stages, controls

    def columns(self, reader: ColumnReader) -> dict[str, str]:
        for index, stage in enumerate(self._stages):
            reader.more_keys[key_of_stage(index)] = reader.plain(stage.column, "stage")
        return {}

    def run(self, audit: Audit) -> Task[Output]:
        funnel, tasks, rows = Funnel(audit, self._stages), [], list[Record]()
        for hypothesis in (h for h in audit.config.hypotheses if h.criterion in ("stage", "all_stages")):
            column, alone = str(hypothesis.outcome), hypothesis.criterion == "stage"
            about = {
                "unit": RATE,
                "favorable": funnel.phrases[column] if alone else None,
                **self._controls.about,
            }
            for subject in subjects_of(audit, hypothesis, **about):
                tasks.append(
                    self._stage(subject, funnel.results[column]) if alone else self._all(subject, funnel)
                )
                rows += _rows(subject, funnel) if alone else []
        output = yield from judge(audit, (yield from every(tasks)))
        output.tables["stages"] = STAGES.of_records(rows)
        return funnel.said.followed_by(output)

    def _all(self, subject: Subject, funnel: Funnel) -> Task[MeasuredTest]:
        """Only those who got some way can lack a later result, so leaving them out lowers a group's rate."""
        rows, lost = subject.leaves.rows, subject.per_leaf(funnel.cut_short)
        if not subject.obstacle:
            passed = subject.per_leaf(next(iter(funnel.results.values()))) == 1
            people, lacking = subject.total(rows * passed), subject.total(rows * lost)
            some = people > 0
            if (
                most_uneven(np.zeros(some.sum(), int), lacking[some], people[some], LEAST_DIFFERENCE)
                is not None
            ):
                return NotRun(subject, _UNEVEN_BLANKS)
        return (yield from self._stage(subject, funnel.overall))

    def _stage(self, subject: Subject, results: Ints) -> Task[MeasuredTest]:
        result = subject.per_leaf(results)
        subject = replace(subject, leaves=replace(subject.leaves, side=result)).among(result >= 0)
        if not self._controls.controls:
            return (yield from rate_test(subject))
        if subject.obstacle:
            return NotRun(subject, subject.obstacle)
        question = Question(subject.population(outcome=1.0 * subject.leaves.side), is_decision=True)
        return (yield from regression_test(subject, [question], self._controls.controls))


def _rows(subject: Subject, funnel: Funnel) -> Iterator[Record]:
    """For the groups of the start, so that every stage has the same."""
    leaves, total, from_start = subject.leaves, subject.total, np.ones(len(subject.names))
    for position, (column, results) in enumerate(funnel.results.items(), 1):
        result = subject.per_leaf(results)
        with np.errstate(invalid="ignore"):
            rate = total(leaves.mass * (result == 1)) / total(leaves.mass * (result >= 0))
        from_start = np.where(from_start == 0, 0, from_start * rate)
        if column == subject.hypothesis.outcome:
            counts = {"n": total(leaves.rows * (result >= 0)), "passed": total(leaves.rows * (result == 1))}
            shared = {"attribute": subject.hypothesis.attribute, "stage": column, "position": position}
            columns = {"group": subject.names, **counts, "rate": rate, "rate_from_start": from_start}
            yield from (subject.key | shared | row for row in records(columns))
