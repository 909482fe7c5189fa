"""Whether people with the same score have the same outcomes in every group.

A group that does better than its scores say is underrated, and so worse off.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fairot_spark.analyses.gaps.judging import MeasuredTest, NotRun
from fairot_spark.analyses.gaps.regression_test import regression_test
from fairot_spark.analyses.gaps.regressions import Question
from fairot_spark.analyses.gaps.subjects import Subject, room_for
from fairot_spark.auditing.rows.ranges import ends_of
from fairot_spark.auditing.rows.rules import KEPT_SCORE
from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.tasks import Task
from fairot_spark.stats.folds import Batch, Population
from fairot_spark.stats.histograms import Binned, Histogram
from fairot_spark.stats.omissions import too_few_groups
from fairot_spark.stats.regression.controls import Control
from fairot_spark.tables.rows import Record

_POINTS, _FINEST = 10, 0.02
_OF_A_HALF = 0.1  # of alpha. Gaps of opposite signs at low and high scores would cancel in the whole.
_FEWEST_TO_HALVE = 200
_LARGEST = 1e150  # so that a square stays finite


def calibration_test(
    subject: Subject, population: Population, label_sign: int, score_sign: int
) -> Task[tuple[MeasuredTest, list[Record]]]:
    """The batches' `outcome` is the label. Each sign is 1 if higher is better."""
    population = population.reading(KEPT_SCORE).then(_finite)
    low, high = np.clip(ends_of(subject.audit.scan, KEPT_SCORE), -_LARGEST, _LARGEST)
    binned = Binned(KEPT_SCORE, (low, high), room_for(subject.audit, 4 * population.groups))
    bins = yield from binned.histogram(population, "counting the labels by score", _summed, _too_coarse)
    if bins is None:
        return NotRun(subject, too_few_groups(subject.hypothesis.attribute)), []
    questions = [Question(population, sign=-label_sign)]
    up_to = np.cumsum(np.hsplit(bins.sums, 4)[0].sum(axis=1))
    if up_to[-1] >= _FEWEST_TO_HALVE and len(bins) > 1:
        middle = bins.high[np.argmin(np.abs(up_to[:-1] / up_to[-1] - 0.5 - 1e-7))]
        questions = [replace(questions[0], share=1 - 2 * _OF_A_HALF)]
        for better, name in ((False, "worse scores"), (True, "better scores")):
            half = replace(population.then(partial(_half, middle, better)), people=population.people // 2)
            questions.append(
                Question(half, sign=-label_sign, condition=name, share=_OF_A_HALF, always_listed=False)
            )
    test = yield from regression_test(
        subject, questions, [Control("the score", KEPT_SCORE, "curve", (low, high))]
    )
    return test, list(_curves(subject, bins, score_sign))


def _finite(batch: Batch) -> Batch:
    return batch.adding(**{KEPT_SCORE: batch[KEPT_SCORE].clip(-_LARGEST, _LARGEST)})


def _half(middle: float, better: bool, batch: Batch) -> Batch:
    return batch.take((batch[KEPT_SCORE] > middle) == better)


def _summed(batch: Batch) -> Floats:
    weight = batch["weight"]
    factors = batch["people"], weight, weight * batch[KEPT_SCORE], weight * batch["outcome"]
    return np.hstack([batch.membership * factor[:, None] for factor in factors])


def _too_coarse(bins: Histogram) -> Mask:
    return bins.rows > _FINEST * bins.rows.sum()


def _curves(subject: Subject, bins: Histogram, sign: int) -> Iterator[Record]:
    people = np.hsplit(bins.sums, 4)[0].sum(axis=1)
    point = np.floor((np.cumsum(people) - people / 2) / people.sum() * _POINTS + 1e-7)
    point = np.arange(len(bins)) if len(bins) <= 2 * _POINTS else point
    starts = np.unique(point, return_index=True)[1]
    ends = np.sort(sign * np.array([bins.low[starts], np.maximum.reduceat(bins.high, starts)]), axis=0)
    n, mass, score, label = np.hsplit(np.add.reduceat(bins.sums, starts), 4)
    for group, name in enumerate(subject.names):
        for index in np.flatnonzero(mass[:, group])[::sign]:
            yield subject.key | {
                "attribute": subject.hypothesis.attribute,
                "group": name,
                "score_from": ends[0, index],
                "score_to": ends[1, index],
                "n": n[index, group],
                "mean_score": sign * score[index, group] / mass[index, group],
                "mean_label": label[index, group] / mass[index, group],
            }
