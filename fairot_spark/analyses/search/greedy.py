"""Choose factors to hold, one at a time, on the half of the rows that chooses."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fairot_spark.analyses.causes.factors import Factor, Survey
from fairot_spark.analyses.causes.holding import Trial, Trials, holds_of
from fairot_spark.analyses.search.columns import AUDITED, CHOSEN
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.tasks import Task, every
from fairot_spark.stats.gaps import is_tiny
from fairot_spark.tables.shared import TOO_SMALL

MOST_ROUNDS = 3
_OUTDONE = "is outdone by another"
_PART_WAY = 0.5
_LEAST_GAIN, _MOST_SETBACK = 0.01, 0.02  # in an impact ratio
MOST_SURPLUS = 0.02  # of all rows. A model that selects more looks fairer for that alone.
_MOST_SWAPPED = 0.2  # where no labels can show what a change costs


@dataclass(frozen=True)
class Caps:
    auc_loss: float
    bad_rate_rise: float

    def broken(self, auc_loss: float, bad_rate_rise: float) -> str | None:
        if auc_loss > self.auc_loss:
            return "loses too much AUC"
        return "raises the bad rate too much" if bad_rate_rise > self.bad_rate_rise else None


@dataclass
class Candidate:
    shares: Mapping[Factor, float]  # of the way to neutral
    round: int
    trials: list[Trial]  # by attribute
    ratios: Floats  # likewise
    outcome: str = AUDITED


def _impact_ratio(trial: Trial, people: Floats) -> float:
    """A small group's rate is mostly noise, and must not steer the search."""
    rates = trial.rates[(people >= TOO_SMALL) & ~is_tiny(people, np.sort(people)[-2:][0])]
    return float(rates.min() / rates.max()) if len(rates) > 1 and rates.max() > 0 else math.nan


@dataclass
class Greedy:
    survey: Survey
    trials: Sequence[Trials]  # by attribute
    free: list[Factor]
    forced: list[Factor]  # those that tell the group, which every candidate holds
    caps: Caps
    helped: int = 0

    def _tried(self, candidates: list[dict[Factor, float]], round: int) -> Task[list[Candidate]]:
        holds = [holds_of(self.survey, shares) for shares in candidates]
        by_attribute = yield from every(trials.run(holds) for trials in self.trials)
        people = [trials.people for trials in self.trials]
        return [
            Candidate(shares, round, results, np.array(list(map(_impact_ratio, results, people))))
            for shares, *results in zip(candidates, *by_attribute)
        ]

    def _extensions(self, shares: Mapping[Factor, float]) -> list[dict[Factor, float]]:
        return [
            {**shares, factor: share}
            for factor in self.free
            for share in (1.0, _PART_WAY)
            if share > shares.get(factor, 0)
            and (share == 1 or not any(f.is_category for f in factor.features))
        ]

    def search(self) -> Task[list[Candidate]]:
        """All that were tried, the audited model first."""
        start = dict.fromkeys(self.forced, 1.0)
        audited, *latest = yield from self._tried(
            [{}, *([start] if start else []), *self._extensions(start)], 1
        )
        audited.round, tried, best = 0, [audited], audited
        if np.isnan(audited.ratios).all():
            return tried
        self.helped = int(np.nanargmin(audited.ratios))
        for round in range(2, MOST_ROUNDS + 2):
            tried += latest
            for candidate in latest:
                candidate.outcome = self._objection(candidate, best, audited) or _OUTDONE
            if not (allowed := [each for each in latest if each.outcome == _OUTDONE]):
                break
            allowed = [
                each for each in allowed if each.trials[self.helped].surplus <= MOST_SURPLUS
            ] or allowed
            # Among those that are about as fair, the one that changes least.
            top = max(each.ratios[self.helped] for each in allowed)
            near = [each for each in allowed if each.ratios[self.helped] >= top - _LEAST_GAIN / 2]
            best = min(near, key=lambda each: np.round(each.trials[self.helped].swapped, 9))
            best.outcome = CHOSEN
            if round > MOST_ROUNDS or not (extensions := self._extensions(best.shares)):
                break
            latest = yield from self._tried(extensions, round)
        return tried

    def setback(self, candidate: Candidate, audited: Candidate) -> float:
        """The worst change in another attribute's ratio."""
        return float(
            np.fmin.reduce(np.delete(candidate.ratios - audited.ratios, self.helped), initial=math.nan)
        )

    def _objection(self, candidate: Candidate, best: Candidate, audited: Candidate) -> str | None:
        trial, before = candidate.trials[self.helped], audited.trials[self.helped]
        if not candidate.ratios[self.helped] >= best.ratios[self.helped] + _LEAST_GAIN:
            return "is no fairer"
        if self.setback(candidate, audited) < -_MOST_SETBACK:
            return "sets another attribute back"
        if math.isnan(before.auc) and trial.swapped > _MOST_SWAPPED:
            return "changes too many decisions"
        return self.caps.broken(before.auc - trial.auc, trial.bad_rate - before.bad_rate)
