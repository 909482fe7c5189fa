"""The multiple-choice knapsack, for many rows at once, by lists of undominated states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints

_ROUNDING = 1 + 1e-12


@dataclass(frozen=True)
class Choices:
    """Rows by choices. One that is closed to a row gains 0 and costs infinity."""

    gain: Ints
    cost: Floats


def cheapest(features: list[Choices], needed: Ints, combine: np.ufunc) -> Ints:
    """At most one choice per feature, to gain what each row needs at the least combined cost.

    Rows by features; -1 is no choice, and a row that cannot gain enough has none at all.
    """
    size = len(needed)
    gain_left, rate_left = _outlook(features)
    limit = _greedy_cost(features, needed, combine) * _ROUNDING
    row, gain, cost = np.arange(size), np.zeros(size, np.int64), np.zeros(size)
    trail = []
    for index, choices in enumerate(features):
        # The first column keeps the feature as it is.
        gains = np.minimum(np.c_[gain, gain[:, None] + choices.gain[row]], needed[row, None])
        costs = np.c_[cost, combine(cost[:, None], choices.cost[row])]
        lacking = needed[row, None] - gains
        at_least = lacking * rate_left[index + 1][row, None] if combine is np.add else 0
        hopeful = (lacking <= gain_left[index + 1][row, None]) & (costs + at_least <= limit[row, None])
        parent, choice = np.nonzero(hopeful & (costs < np.inf))
        row, gain, cost = row[parent], gains[parent, choice], costs[parent, choice]
        kept = _undominated(row, gain, cost)
        row, gain, cost = row[kept], gain[kept], cost[kept]
        trail.append((parent[kept], choice[kept] - 1))
    chosen, state = np.full((size, len(features)), -1), np.arange(len(row))
    for index, (parent, choice) in reversed(list(enumerate(trail))):
        chosen[row, index], state = choice[state], parent[state]
    return chosen


def _outlook(features: list[Choices]) -> tuple[Ints, Floats]:
    """From each feature on, the most that a row can gain, and its least cost per unit gained."""
    most = [own.gain.max(axis=1) for own in features]
    rates = [(own.cost / np.maximum(own.gain, 1)).min(axis=1) for own in features]
    gain = np.cumsum([np.zeros_like(most[0]), *most[::-1]], axis=0)[::-1]
    rate = np.minimum.accumulate([np.full(len(most[0]), np.inf), *rates[::-1]], axis=0)[::-1]
    return gain, np.where(rate < np.inf, rate, 0)


def _greedy_cost(features: list[Choices], needed: Ints, combine: np.ufunc) -> Floats:
    """The cost of some way across, which no better one exceeds: take choices in order of cost per gain."""
    gain, cost = np.hstack([own.gain for own in features]), np.hstack([own.cost for own in features])
    owner = np.repeat(np.arange(len(features)), [own.gain.shape[1] for own in features])
    order = np.argsort(cost / np.clip(gain, 1, needed[:, None]), axis=1)
    gained, paid = np.zeros((len(needed), len(features)), np.int64), np.zeros((len(needed), len(features)))
    for turn in order.T:
        rows = np.flatnonzero(gained.sum(axis=1) < needed)
        rows = rows[gain[rows, turn[rows]] > gained[rows, owner[turn[rows]]]]
        place = rows, owner[turn[rows]]
        gained[place], paid[place] = gain[rows, turn[rows]], cost[rows, turn[rows]]
    return combine.reduce(paid, axis=1)


def _undominated(row: Ints, gain: Ints, cost: Floats) -> Ints:
    """The states that gain more than every cheaper state of their row."""
    order = np.lexsort((cost, row))
    rank = row[order] * (gain.max(initial=0) + 1) + gain[order]
    return order[np.diff(np.maximum.accumulate(rank), prepend=-1) > 0]
