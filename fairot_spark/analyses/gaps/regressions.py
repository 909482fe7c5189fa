"""Measure a subject's gaps by regression, with or without controls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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
    """A question's answer. `people`, `means` and `revealed` are per group, and the rest per pair."""

    question: Question
    gaps: Adjusted
    weighted: Differences | None  # where groups are estimated, the gaps between probability-weighted means
    bounds: Bounds
    people: Floats
    means: Floats
    revealed: dict[str, Floats]
    odds: LogOdds | None
    followed: Any
    parts: tuple[list[str | None], Differences] | None  # that each control explains; None names the strata


def pairs_of(subject: Subject) -> tuple[Ints, Ints]:
    """The reference first. Exact parity with it implies parity between all."""
    groups = range(len(subject.names))
    pairs = combinations(groups, 2) if subject.all_pairs else ((0, group) for group in groups[1:])
    first, second = np.array(list(pairs)).T
    return first, second


def _bounds(subject: Subject, question: Question, means: Floats) -> Bounds:
    hypothesis, (first, second) = subject.hypothesis, pairs_of(subject)
    if hypothesis.min_ratio:
        upper, reverse = ((1 - hypothesis.min_ratio) * means[side].clip(0) for side in (first, second))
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
    bounds, count = _bounds(subject, question, first_fit.means), len(first)
    both = np.vstack([contrasts, contrasts @ first_fit.mixing]) if subject.proxy else contrasts

    def flexibly() -> Task[list[Any]]:
        regression = yield from first_fit.refined()
        fit = regression.flexible()
        following = question.follower(regression, fit, contrasts, bounds) if question.follower else _nothing()
        return (yield from together(adjusted(regression, fit, both), following))

    logit = log_odds(first_fit, -contrasts) if question.is_decision and controls else _nothing()
    splits = subject.hypothesis.controlled and question.always_listed
    (gaps, followed), odds, parts = yield from together(
        flexibly(), logit, explained_by(first_fit, contrasts) if splits else _nothing()
    )
    names = {control.column: control.name for control in controls}
    parts = parts and ([names.get(column) for column in parts[0]], parts[1])
    weighted = gaps.flexible.take(slice(count, None)) if subject.proxy else None
    gaps = gaps.take(slice(count))
    if question.slack is not None:
        slack = question.slack[first] + question.slack[second]
        gaps = replace(gaps, flexible=replace(gaps.flexible, slack=slack), raw=replace(gaps.raw, slack=slack))
    revealed = first_fit.revealed() if subject.hypothesis.controlled else {}
    return Regressed(
        question, gaps, weighted, bounds, first_fit.people, first_fit.means, revealed, odds, followed, parts
    )


def _nothing() -> Task[None]:
    yield from ()
