"""The rows of `causes` for a model's features."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairot_spark.analyses.causes.by_features import closed_by_features
from fairot_spark.analyses.causes.columns import CAUSES, FEATURE
from fairot_spark.analyses.causes.factors import Survey, grouped_columns, survey, with_features
from fairot_spark.analyses.causes.holding import Trials, holds_of
from fairot_spark.analyses.causes.keys import CauseKeys
from fairot_spark.analyses.gaps.subjects import Subject, subjects_of
from fairot_spark.analyses.parity.analysis import Parity
from fairot_spark.analyses.parity.outcomes import Outcome
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.base.limits import FEWEST_PEOPLE
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Shared, Task, every, together
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.models.base import Model
from fairot_spark.stats.subgroups import condition
from fairot_spark.tables.intervals import interval_columns
from fairot_spark.tables.rows import Record, records

_MOST_TESTS, _MOST_GROUPS = 24, 12


class _Comparison(NamedTuple):
    """Tests that make the same one share its work."""

    segment: str | None
    attributes: tuple[str, ...]
    reference: str | None  # None is the usual one
    label: int | None


class Causes(Analysis):
    def __init__(self, config: CauseKeys, model: Model, parity: Parity) -> None:
        self._config, self._model, self._parity = config, model, parity
        self._splits: dict[_Comparison, Shared[list[Record]]] = {}
        self._uses: dict[str | None, Shared[dict[str, float]]] = {}
        grouped_columns(model, config.feature_groups)  # a wrong name need not wait for a scan

    def before_scan(self, rows: Rows) -> Rows:
        return replace(rows, keeps_features=True)

    def run(self, audit: Audit) -> Task[Output]:
        outcomes = [
            outcome
            for outcome in (yield from self._parity.outcomes)
            if outcome.result and outcome.result.gaps and (self._config.causes or outcome.verdict == "fail")
        ]
        outcomes.sort(key=lambda outcome: (math.isnan(outcome.p_adjusted), outcome.p_adjusted))
        wording = (
            "The gaps of only the {most} tests with the strongest evidence are split among the features."
        )
        warnings = (
            [Notice("causes_left_off", wording, most=_MOST_TESTS)] if len(outcomes) > _MOST_TESTS else []
        )
        try:
            rows = yield from every(
                task for outcome in outcomes[:_MOST_TESTS] for task in self._tasks(audit, outcome)
            )
        except Exception as error:
            # The rest of a linear model's audit needs no Python on the executors.
            if self._config.causes or "ModuleNotFoundError" not in str(error):
                raise
            wording = "The gaps are not split among the features: the executors' Python lacks fairot."
            return Output(warnings=[Notice("causes_not_found", wording)])
        return Output({"causes": CAUSES.of_records(row for some in rows for row in some)}, warnings=warnings)

    def _tasks(self, audit: Audit, outcome: Outcome) -> Iterator[Task[list[Record]]]:
        assert outcome.result and outcome.result.gaps
        hypothesis, gaps = outcome.test.hypothesis, outcome.result.gaps
        sets = [(name,) for name in hypothesis.attributes] if hypothesis.joint else [hypothesis.attributes]
        tops = gaps.most_selected[0] if gaps.subgroups.all_pairs.any() else []
        for index, attributes in enumerate(sets):
            alone = replace(hypothesis, attributes=attributes, joint=False)
            subjects = subjects_of(audit, alone)
            subject = next(each for each in subjects if each.leaves.segment == outcome.test.leaves.segment)
            for label in hypothesis.labels:
                key = _Comparison(
                    subject.leaves.segment, attributes, tops[index] if len(tops) == len(sets) else None, label
                )
                if key not in self._splits:
                    self._splits[key] = Shared(self._split(subject, key))
                yield _keyed(outcome.test.key, self._splits[key])

    def _split(self, whole: Subject, comparison: _Comparison) -> Task[list[Record]]:
        subject = whole if comparison.label is None else whole.among(whole.leaves.label == comparison.label)
        reference = comparison.reference or next(iter(whole.names), None)
        sizes = dict(zip(subject.grouping.names, subject.grouping.rows))
        others = [name for name in subject.names if name != reference and sizes[name] >= FEWEST_PEOPLE]
        if reference not in subject.names or not others:
            return []
        subject = replace(subject, only=(reference, *others[:_MOST_GROUPS]))
        population, model = with_features(subject.population(), subject.audit), self._model
        if comparison.segment not in self._uses:
            self._uses[comparison.segment] = Shared(self._auc_lost(whole))
        surveyed: Survey = yield from survey(population, model, self._config.feature_groups)
        if not surveyed.factors:
            return []
        people, mass, selected = (
            subject.total(sums)
            for sums in (subject.leaves.rows, subject.leaves.mass, subject.leaves.mass * subject.leaves.side)
        )
        closed, auc_lost = yield from together(
            closed_by_features(population, model, surveyed, people), self._uses[comparison.segment]
        )
        names, rates, alpha = (
            [factor.name for factor in surveyed.factors],
            selected / mass,
            self._config.alpha,
        )
        group = np.repeat(np.arange(1, len(people)), len(names))
        sure = closed.interval(alpha / len(names))
        columns = {
            "group": np.array(subject.names, object)[group],
            "n": people[group],
            "factor": names * (len(people) - 1),
            "gap": rates[0] - rates[group],
            "proven": (sure.low > 0) | (sure.high < 0),
            **interval_columns("closed", closed.interval(alpha)),
        }
        shared = {"attribute": subject.hypothesis.attribute, "reference": reference, "reference_n": people[0]}
        shared |= {"kind": FEATURE, "condition": condition(comparison.label, None) or None}
        return [row | shared | {"auc_lost": auc_lost.get(row["factor"])} for row in records(columns)]

    def _auc_lost(self, subject: Subject) -> Task[dict[str, float]]:
        leaves = subject.leaves
        if not (self._model.has_score and {0, 1} <= set(leaves.label.tolist())):
            return {}
        population = with_features(subject.everybody(label=leaves.label, side=leaves.side), subject.audit)
        surveyed, trials = yield from together(
            survey(population, self._model, self._config.feature_groups), Trials.of(population, self._model)
        )
        audited, *held = yield from trials.run(
            [{}, *(holds_of(surveyed, {each: 1}) for each in surveyed.factors)]
        )
        return {factor.name: audited.auc - trial.auc for factor, trial in zip(surveyed.factors, held)}


def _keyed(key: Record, rows: Shared[list[Record]]) -> Task[list[Record]]:
    return [key | row for row in (yield from rows)]
