"""Choose factors to hold, one at a time, on the half of the rows that chooses."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fairot_spark.analyses.causes.factors import Factor, Survey
from fairot_spark.analyses.causes.holding import Trial, Trials, holds_of
from fairot_spark.analyses.impact.ratios import FOUR_FIFTHS
from fairot_spark.analyses.search.columns import AUDITED, CHOSEN, MOST_SURPLUS
from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.limits import FEWEST_PEOPLE
from fairot_spark.base.tasks import Task, every
from fairot_spark.stats.gaps import is_tiny
from fairot_spark.tables.shared import TOO_SMALL

MOST_ROUNDS = 3
_PLAINLY = 2.5  # standard errors
_PART_WAY = 0.5
_LEAST_GAIN, _MOST_SETBACK = 0.01, 0.02  # in an impact ratio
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


def _error(rates: Floats, people: Floats) -> Floats:
    """Of each group's rate, if it were everybody's."""
    overall = np.nan_to_num(rates) @ people / people.sum()
    return np.sqrt(overall * (1 - overall) / np.maximum(people, 1))


def _steering(rates: Floats, people: Floats) -> Mask:
    """A small group's rate is mostly noise. It steers the search only if it is plainly behind."""
    large = (people >= TOO_SMALL / 2) & ~is_tiny(people, np.sort(people)[-2:][0])
    behind = rates < rates[np.argmax(people)] - _PLAINLY * _error(rates, people)
    return large | (behind & (people >= FEWEST_PEOPLE))


def _impact_ratio(trial: Trial, steering: Mask) -> float:
    rates = trial.rates[steering]
    return float(rates.min() / rates.max()) if len(rates) > 1 and rates.max() > 0 else math.nan


def _drops_a_group(before: Trial, after: Trial, people: Floats) -> bool:
    fallen = before.rates - after.rates > _PLAINLY * _error(before.rates, people)
    low = after.rates < FOUR_FIFTHS * after.rates[np.argmax(people)]
    return bool((fallen & low & (people >= FEWEST_PEOPLE)).any())


@dataclass
class Greedy:
    survey: Survey
    trials: Sequence[Trials]  # by attribute
    free: list[Factor]
    forced: list[Factor]  # those that tell the group, which every candidate holds
    caps: Caps
    helped: int = 0
    steering: list[Mask] = field(default_factory=list)  # by attribute, the groups that its ratio is of

    def _tried(self, candidates: list[dict[Factor, float]], round: int) -> Task[list[Candidate]]:
        """The first candidate of the first round is the audited model."""
        holds = [holds_of(self.survey, shares) for shares in candidates]
        by_attribute = yield from every(trials.run(holds) for trials in self.trials)
        self.steering = self.steering or [
            _steering(results[0].rates, trials.people) for results, trials in zip(by_attribute, self.trials)
        ]
        return [
            Candidate(shares, round, results, np.array(list(map(_impact_ratio, results, self.steering))))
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
        while latest:
            tried += latest
            if (chosen := self._choice(latest, best, audited)) is None:
                break
            best, extensions = chosen, self._extensions(chosen.shares)
            if best.round == MOST_ROUNDS or not extensions:
                break
            latest = yield from self._tried(extensions, best.round + 1)
        return tried

    def _choice(self, candidates: list[Candidate], best: Candidate, audited: Candidate) -> Candidate | None:
        """It also records each one's outcome."""
        allowed = []
        for candidate in candidates:
            objection = self._objection(candidate, best, audited)
            candidate.outcome = objection or "outdone by another"
            allowed += [] if objection else [candidate]
        if not allowed:
            return None
        allowed = [each for each in allowed if each.trials[self.helped].surplus <= MOST_SURPLUS] or allowed
        # Among those that are about as fair, the one that changes least.
        top = max(each.ratios[self.helped] for each in allowed)
        near = [each for each in allowed if each.ratios[self.helped] >= top - _LEAST_GAIN / 2]
        chosen = min(near, key=lambda each: np.round(each.trials[self.helped].swapped, 9))
        chosen.outcome = CHOSEN
        return chosen

    def setback(self, candidate: Candidate, audited: Candidate) -> float:
        """The worst change in another attribute's ratio."""
        return float(
            np.fmin.reduce(np.delete(candidate.ratios - audited.ratios, self.helped), initial=math.nan)
        )

    def _objection(self, candidate: Candidate, best: Candidate, audited: Candidate) -> str | None:
        trial, before = candidate.trials[self.helped], audited.trials[self.helped]
        if not candidate.ratios[self.helped] >= best.ratios[self.helped] + _LEAST_GAIN:
            return "no fairer"
        if self.setback(candidate, audited) < -_MOST_SETBACK:
            return "sets another attribute back"
        if any(map(_drops_a_group, audited.trials, candidate.trials, (each.people for each in self.trials))):
            return "sets a group back"
        if math.isnan(before.auc) and trial.swapped > _MOST_SWAPPED:
            return "changes too many decisions"
        return self.caps.broken(before.auc - trial.auc, trial.bad_rate - before.bad_rate)
