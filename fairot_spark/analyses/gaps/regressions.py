"""Measure a subject's gaps by regression, with or without controls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from fairot_spark.analyses.gaps.subjects import Subject
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.tasks import Task, together
from fairot_spark.stats.differences import Bounds, Differences
from fairot_spark.stats.folds import Population
from fairot_spark.stats.regression.adjusted import Adjusted, Regression, adjusted
from fairot_spark.stats.regression.controls import Control
from fairot_spark.stats.regression.decomposition import explained_by
from fairot_spark.stats.regression.least_squares import Fit
from fairot_spark.stats.regression.logit import LogOdds, log_odds

_HARMLESS_BIAS = 0.2  # standard errors

Follower = Callable[[Regression, Fit, Floats, Bounds], Task[Any]]


@dataclass(frozen=True)
class Question:
    """One outcome among some people. A test asks one or several, and they share its alpha."""

    population: Population  # whose batches have the `outcome`
    sign: int = 1  # -1 if a higher outcome means that a group is worse off
    logarithmic: bool = False
    is_decision: bool = False
    label: int | None = None
    condition: str | None = None
    share: float = 1.0
    always_listed: bool = True  # otherwise it is in `gaps` only if it proves one
    slack: Floats | None = None  # per group, the most by which binning can have moved its mean
    follower: Follower | None = None  # more work on the final fit, given the contrasts and their bounds

    def shown(self, gap: Any) -> Any:
        """In the test's unit."""
        return -self.sign * np.expm1(-self.sign * gap) if self.logarithmic else gap

    def fitted(self, shown: float) -> float:
        return -self.sign * float(np.log1p(-self.sign * shown)) if self.logarithmic else shown


@dataclass(frozen=True)
class Regressed:
    """A question's answer. `people` and `means` are per group, and the gaps per pair."""

    question: Question
    gaps: Adjusted
    weighted: Differences | None  # where groups are estimated, the gaps between probability-weighted means
    complete: Differences | None  # among the rows that have every control, if the others could matter
    bounds: Bounds
    people: Floats
    means: Floats
    followed: Any
    revealed: dict[str, Floats] = field(default_factory=dict)
    revealed_by_blanks: dict[str, float] = field(default_factory=dict)
    odds: LogOdds | None = None
    parts: tuple[list[str | None], Differences] | None = None  # by control; None names the strata


def pairs_of(subject: Subject) -> tuple[Ints, Ints]:
    """The reference first. Exact parity with it implies parity between all."""
    groups = range(len(subject.names))
    pairs = combinations(groups, 2) if subject.all_pairs else ((0, group) for group in groups[1:])
    first, second = np.array(list(pairs)).T
    return first, second


def _bounds(subject: Subject, question: Question, means: Floats | None) -> Bounds:
    """Only a ratio needs the `means`, which are groups by pairs."""
    hypothesis, (first, second) = subject.hypothesis, pairs_of(subject)
    if hypothesis.min_ratio and means is not None:
        rates = (np.nan_to_num(means[side, np.arange(len(side))]).clip(0, 1) for side in (first, second))
        upper, reverse = ((1 - hypothesis.min_ratio) * rate for rate in rates)
    else:
        upper = reverse = np.full(len(first), question.fitted(hypothesis.tolerance or 0))
    if subject.all_pairs:
        return Bounds(-reverse, upper)
    lower = -np.inf if hypothesis.one_sided else question.fitted(-(hypothesis.tolerance or 0))
    return Bounds(np.full(len(first), lower), upper)


def regressed(subject: Subject, question: Question, controls: Sequence[Control]) -> Task[Regressed | None]:
    """None if nobody is asked."""
    if not question.population.people:
        return None
    if (first_fit := (yield from Regression.of(question.population, controls))) is None:
        return None
    (first, second), identity = pairs_of(subject), np.eye(len(subject.names))
    contrasts = question.sign * (identity[first] - identity[second])
    logit = log_odds(first_fit, -contrasts) if question.is_decision and controls else _nothing()
    splits = subject.hypothesis.controlled and question.always_listed
    answer, odds, parts = yield from together(
        _flexibly(subject, question, first_fit, contrasts),
        logit,
        explained_by(first_fit, contrasts) if splits else _nothing(),
    )
    names = {control.column: control.name for control in controls}
    answer = replace(
        answer, odds=odds, parts=parts and ([names.get(column) for column in parts[0]], parts[1])
    )
    if not subject.hypothesis.controlled:
        return answer
    return replace(answer, revealed=first_fit.revealed(), revealed_by_blanks=first_fit.revealed_by_blanks())


def _flexibly(
    subject: Subject, question: Question, first_fit: Regression, contrasts: Floats
) -> Task[Regressed]:
    regression = yield from first_fit.refined()
    fit, count = regression.flexible(), len(contrasts)
    both = np.vstack([contrasts, contrasts @ first_fit.mixing]) if subject.proxy else contrasts

    def following(means: Floats | None) -> Task[Any]:
        if question.follower is None:
            return _nothing()
        return question.follower(regression, fit, contrasts, _bounds(subject, question, means))

    if subject.hypothesis.min_ratio:
        gaps = yield from adjusted(regression, fit, both)
        followed = yield from following(gaps.means)
    else:  # the two share a scan
        gaps, followed = yield from together(adjusted(regression, fit, both), following(None))
    weighted = gaps.flexible.take(slice(count, None)) if subject.proxy else None
    gaps = gaps.take(slice(count))
    if question.slack is not None:
        slack = np.abs(contrasts) @ question.slack
        gaps = replace(gaps, flexible=replace(gaps.flexible, slack=slack), raw=replace(gaps.raw, slack=slack))
    complete = yield from _without_blanks(regression, fit, contrasts, gaps)
    bounds = _bounds(subject, question, gaps.means)
    return Regressed(question, gaps, weighted, complete, bounds, first_fit.people, first_fit.means, followed)


def _without_blanks(
    regression: Regression, fit: Fit, contrasts: Floats, gaps: Adjusted
) -> Task[Differences | None]:
    """Rows that lack a control keep the part of the raw gap that it would have explained."""
    shares = regression.blanks.mass.sum(axis=0) / np.where(fit.mass > 0, fit.mass, np.inf)
    kept = (np.abs(contrasts) * shares).max(axis=1) * np.abs(gaps.raw.value - gaps.flexible.value)
    if not (kept > _HARMLESS_BIAS * gaps.flexible.error).any():
        return None
    if (complete := (yield from regression.without_blanks())) is None:
        return None
    return (yield from adjusted(complete, complete.flexible(), contrasts)).flexible


def _nothing() -> Task[None]:
    yield from ()
