"""The criteria `predictive_parity`, `calibration` and `auc`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairot_spark.analyses.gaps.judging import MeasuredTest, NotRun, judge
from fairot_spark.analyses.gaps.losses import note_losses
from fairot_spark.analyses.gaps.rate_test import rate_test
from fairot_spark.analyses.gaps.subjects import Subject, subjects_of
from fairot_spark.analyses.scores.auc import auc_test
from fairot_spark.analyses.scores.calibration import calibration_test
from fairot_spark.analyses.scores.columns import AUCS, CALIBRATION
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.auditing.census.losses import most_uneven
from fairot_spark.auditing.rows.fields import find_fields
from fairot_spark.auditing.rows.narrow import ColumnReader
from fairot_spark.auditing.rows.ranges import range_sums
from fairot_spark.auditing.rows.rules import KEPT_SCORE
from fairot_spark.base.errors import InputError
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, every
from fairot_spark.config.hypothesis import OF_LABELS, OF_SCORES, Hypothesis
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.words import INFINITY
from fairot_spark.stats.folds import Batch
from fairot_spark.tables.rows import Record
from fairot_spark.tables.units import AUC, RATE, units_of

_NUMBER, _HAS_NUMBER, _EXCUSED = "label_number", "has_label", "excused_label"
_MOST_KINDS = 3  # a label with more values is a number; a third one is more often "not known yet"
_BINS = 2048  # in the first scan, so that its pieces bracket an AUC closely
_LEAST_APART, _WORSE_THAN_CHANCE = 0.02, 0.45


class Scores(Analysis):
    def __init__(self, config: CoreKeys) -> None:
        self._config, self._hypotheses = config, [h for h in config.hypotheses if h.criterion in OF_LABELS]
        self._asked, self._numeric = {h.criterion for h in self._hypotheses}, False

    def columns(self, reader: ColumnReader) -> dict[str, str]:
        config, label = self._config, str(self._config.label)
        if config.positive or any(h.needs_label and h.criterion != "calibration" for h in config.hypotheses):
            return {}
        (field,) = find_fields(reader.table, [label], "label")
        if not reader.numbers.holds_numbers(field):
            return {}
        value = reader.number(label, "label")
        known = f"coalesce(abs({value}) < {INFINITY}, false)"
        kinds = reader.table.frame.where(known).aggregate(value, rows="count(*)").head(_MOST_KINDS + 1)
        if len(kinds) <= _MOST_KINDS:
            return {}
        reader.label_is_number = self._numeric = True
        reader.more_keys |= {
            _HAS_NUMBER: known,
            _EXCUSED: f"coalesce({reader.numbers.is_declared(field)}, false)",
        }
        return {_NUMBER: value}

    def before_scan(self, rows: Rows) -> Rows:
        if not self._asked & set(OF_SCORES):
            return rows
        bins = _BINS if "auc" in self._asked and self._config.score_decides else rows.bins
        return replace(
            rows, keeps_score=True, bins=max(bins, rows.bins), sums=rows.sums | range_sums(KEPT_SCORE)
        )

    def run(self, audit: Audit) -> Task[Output]:
        said, labeled = Output(), audit.scan.label >= 0
        if self._numeric:
            labeled, excused = (audit.scan.raw.keys[key].true for key in (_HAS_NUMBER, _EXCUSED))
            note_losses(audit, str(self._config.label), labeled, ~labeled, excused, said)
            wording = "The label {column!q} is read as a quantity. If its values are kinds, name --positive."
            said.warnings.append(Notice("label_is_a_number", wording, column=self._config.label))
        subjects = [
            subject.among(subject.per_leaf(labeled))
            for hypothesis in self._hypotheses
            for subject in subjects_of(audit, hypothesis, **self._about(audit, hypothesis))
        ]
        results = yield from every(map(self._test, subjects))
        output = yield from judge(audit, [test for test, _ in results])
        rows = {
            name: [row for test, rows in results if test.subject.hypothesis.criterion == name for row in rows]
            for name in OF_SCORES
        }
        output.tables |= {
            "calibration": CALIBRATION.of_records(rows["calibration"]),
            "aucs": AUCS.of_records(rows["auc"]),
        }
        said.urgent += _upside_down(rows["auc"])
        said.warnings += [] if self._numeric else _base_rates(subjects)
        return said.followed_by(output)

    def _score_sign(self, audit: Audit) -> int:
        return 1 if (not audit.model.flipped if audit.model else self._config.high_is_favorable) else -1

    def _about(self, audit: Audit, hypothesis: Hypothesis) -> Record:
        if hypothesis.criterion == "predictive_parity":
            return {"unit": RATE}
        better = "higher" if self._score_sign(audit) > 0 else "lower"
        favorable = None if self._config.score_decides or audit.model else f"{better} {self._config.score}"
        if self._numeric:  # the score predicts it, so the two run the same way
            label = str(self._config.label)
            return {
                "unit": units_of(label),
                "favorable": " and ".join(filter(None, (favorable, f"{better} {label}"))),
            }
        if (hypothesis.tolerance or 0) >= 1:
            raise InputError(
                f"tolerance is {hypothesis.tolerance:g}. It must be under 1: 0.05 allows 5 points."
            )
        return {"unit": AUC if hypothesis.criterion == "auc" else RATE, "favorable": favorable}

    def _test(self, subject: Subject) -> Task[tuple[MeasuredTest, list[Record]]]:
        criterion, leaves = subject.hypothesis.criterion, subject.leaves
        if criterion == "predictive_parity":
            by_label = replace(subject, leaves=replace(leaves, side=leaves.label)).among(leaves.side == 1)
            return (yield from rate_test(by_label)), []
        if subject.obstacle:
            return NotRun(subject, subject.obstacle), []
        if criterion == "auc":
            return (yield from auc_test(subject))
        sign = self._score_sign(subject.audit)
        if self._numeric:
            population = subject.population().reading(_NUMBER).then(_number_as_outcome)
            return (yield from calibration_test(subject, population, sign, sign))
        return (yield from calibration_test(subject, subject.population(outcome=1.0 * leaves.label), 1, sign))


def _number_as_outcome(batch: Batch) -> Batch:
    return batch.adding(outcome=batch[_NUMBER])


def _upside_down(aucs: list[Record]) -> Iterator[Notice]:
    largest = max((row for row in aucs if not np.isnan(row["auc"])), key=lambda row: row["n"], default=None)
    if largest and largest["auc"] < _WORSE_THAN_CHANCE and largest["auc_high"] < 0.5:
        wording = (
            "The score ranks the labels worse than chance, so its gaps are the wrong way round. Check "
            "which end is --favorable, and which label is --positive."
        )
        yield Notice("worse_than_chance", wording)


def _base_rates(subjects: Sequence[Subject]) -> list[Notice]:
    """Where they differ, the criteria conflict (Chouldechova 2017; Kleinberg and others 2017)."""
    differing = []
    for subject in subjects:
        leaves = subject.leaves
        if len(subject.names) > 1:
            people, mass, positive = map(
                subject.total, (leaves.rows, leaves.mass, leaves.mass * leaves.label)
            )
            if (
                most_uneven(np.zeros(len(mass), int), people * positive / mass, people, _LEAST_APART)
                is not None
            ):
                differing.append(subject.hypothesis.attribute)
    wording = (
        "The share of positive labels differs by {attributes!l}. So no imperfect model can have equal "
        "error rates (equalized odds) and also meet predictive parity or calibration: choose the criterion "
        "that fits the use."
    )
    return (
        [Notice("base_rates_differ", wording, attributes=list(dict.fromkeys(differing)))] if differing else []
    )
