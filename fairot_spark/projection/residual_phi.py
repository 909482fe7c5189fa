"""The projection given controls. A row's phi is its groups' residual, so this is the row-by-row LP.

The fits that give phi stay as they are while decisions flip.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.tasks import Task
from fairot_spark.projection.price_search import Band, PriceWindow, Search, aim, solve_in_memory
from fairot_spark.projection.row_lp import Flips, Goal
from fairot_spark.stats.differences import Bounds
from fairot_spark.stats.folds import Batch, Population, Tallied
from fairot_spark.stats.regression.adjusted import Regression
from fairot_spark.stats.regression.basis import Basis
from fairot_spark.stats.regression.least_squares import Fit, Linear

_GRAIN = 2.0**-36  # phi is rounded to this, so that equal rows stay equal in whichever batch they come
_PENALTY = 1e6  # times the greatest distance
_SMALLEST_BAND, _USUAL_BAND, _MOST_ROUNDS = 2000, 20_000, 12
_PURPOSE = "finding the least change given the controls"


@dataclass(frozen=True)
class ResidualPhi:
    """The batches have `distance`, `shift` and the decision as `outcome`."""

    basis: Basis
    fitted: Linear
    grant_only: bool

    def flips(self, batch: Batch) -> tuple[Batch, Flips]:
        """The rows that can cross the boundary."""
        batch = batch.take((batch["distance"] < np.inf) & ((batch["outcome"] == 0) | (not self.grant_only)))
        phi = ((batch.membership - self.fitted.of(self.basis.terms(batch))[:, :-1]) / _GRAIN).round() * _GRAIN
        effect = phi * (1 - 2 * batch["outcome"])[:, None] + 0.0
        return batch, Flips(batch["distance"] + batch["shift"], effect, batch["weight"])


def _fingerprint(flips: Flips) -> Floats:
    """Its fractional part is as good as random, and the same for rows that are equal."""
    factors = np.random.default_rng(2021).uniform(1e5, 2e5, flips.effect.shape[1] + 1)
    columns = [np.frexp(flips.distance)[0] + np.frexp(flips.distance)[1] / 7, *flips.effect.T]
    return sum((column * factor for column, factor in zip(columns, factors)), np.zeros(len(flips)))


@dataclass(frozen=True)
class _Seen:
    """Distinct rows, or None once they are more than `most`."""

    flips: Flips | None
    people: Floats  # rows by decisions
    most: float

    @staticmethod
    def of(batch: Batch, flips: Flips, taken: Mask, most: float) -> _Seen:
        return _Seen(flips.take(taken), _by_decision(batch)[taken], most).merged()

    def merged(self) -> _Seen:
        assert self.flips is not None
        flips, place = self.flips.merged()
        people = np.column_stack([np.bincount(place, column, len(flips)) for column in self.people.T])
        return _Seen(flips if len(flips) <= self.most else None, people, self.most)

    def __add__(self, other: _Seen) -> _Seen:
        if self.flips is None or other.flips is None:
            return _Seen(None, self.people[:0], self.most)
        columns = (
            np.concatenate(both) for both in zip(vars(self.flips).values(), vars(other.flips).values())
        )
        joined = _Seen(Flips(*columns), np.vstack([self.people, other.people]), self.most)
        return joined.merged() if len(joined.people) > self.most else joined


def _by_decision(batch: Batch) -> Floats:
    return np.column_stack([1 - batch["outcome"], batch["outcome"]]) * batch["people"][:, None]


@dataclass(frozen=True)
class LeastChange:
    """Rows flip if their margin in the `window` is negative, but for the exceptions."""

    cost: float  # infinite if no plan is fair; NaN if the search gave up
    people: Floats  # to favorable, and to unfavorable
    phi: ResidualPhi
    contrast: Floats  # from a row's residuals to its part in each gap
    window: PriceWindow | None = None  # None if nothing moves
    exceptions: tuple[Floats, Floats] = (np.zeros(0), np.zeros(0))  # rising fingerprints, and their shares

    def shares(self, flips: Flips) -> Floats:
        assert self.window is not None
        (known, shares), prints = self.exceptions, _fingerprint(flips)
        place = np.searchsorted(known, prints)
        is_exception = np.append(known, np.nan)[place] == prints
        return np.where(is_exception, np.append(shares, 0)[place], self.window.margin(flips) < 0)


def least_change(
    regression: Regression, fit: Fit, contrasts: Floats, bounds: Bounds, grant_only: bool, room: int
) -> Task[LeastChange]:
    population, estimable = regression.population.reading("distance"), fit.estimable(contrasts)
    phi, contrast = ResidualPhi(regression.basis, fit.fitted, grant_only), contrasts[estimable] @ fit.inverse
    nothing = LeastChange(0.0, np.zeros(2), phi, contrast)
    if not estimable.any():
        return nothing
    goal = _goal(fit, contrast, Bounds(bounds.lower[estimable], bounds.upper[estimable]))
    if goal.miss() < 1e-12:
        return nothing
    size = int(np.clip(room, _SMALLEST_BAND, _USUAL_BAND))
    search = yield from _started(population, phi, goal, size)
    for _ in range(_MOST_ROUNDS):
        window = search.window
        tallied = yield from population.fold(_PURPOSE, partial(_band, phi, window, 8 * size))
        seen: _Seen = tallied["band"]
        if seen.flips is None:
            assert window.widths is not None
            search.window = replace(window, widths=window.widths / 8)
            continue
        seen = seen.merged()
        assert seen.flips is not None
        if window.widths is None and not len(seen.flips):
            return replace(nothing, cost=np.inf)
        if window.widths is None:
            search.goal = replace(goal, penalty=_PENALTY * (seen.flips.distance.max() or 1))
        inside = window.margin(seen.flips) < 0
        band = Band(seen.flips, inside, tallied["effect"], tallied["cost"])
        if (certified := search.advance(band, solve_in_memory, 2 * size)) is None:
            continue
        if not certified.answer.feasible:
            return replace(nothing, cost=np.inf)
        share = certified.answer.share
        prints = _fingerprint(seen.flips.take(share != inside))
        exceptions = np.sort(prints), share[share != inside][np.argsort(prints)]
        people = tallied["people"] + share @ seen.people
        return LeastChange(certified.primal, people, phi, contrast, window, exceptions)
    return replace(nothing, cost=np.nan)


def _goal(fit: Fit, contrast: Floats, bounds: Bounds) -> Goal:
    limits = float(bounds.lower.min()), 0.0
    if bounds.upper.any():  # each gap is then measured in its own limit
        sides = [(contrast, bounds.upper), (-contrast, -bounds.lower)][: 1 + np.isfinite(bounds.lower).all()]
        contrast = np.vstack([rows / np.maximum(limit, 1e-9)[:, None] for rows, limit in sides])
        limits = -np.inf, 1.0
    squares = fit.left.diagonal()[:-1] / fit.mass.sum()
    scale = np.where(squares > _GRAIN, squares, np.inf) ** -0.5
    return Goal(contrast * (scale > 0), limits, fit.left[:-1, -1], scale, _PENALTY, np.zeros(len(contrast)))


def _started(population: Population, phi: ResidualPhi, goal: Goal, size: int) -> Task[Search]:
    """From the prices at which every so many rows would meet the goal. They only steer the search."""
    if (step := int(population.people // size) + 1) == 1:
        return Search(goal, PriceWindow(goal.prices, None), size)
    flips = (yield from population.fold(_PURPOSE, partial(_thinned, phi, step)))["flips"].merged().flips
    if flips is None or not len(flips):
        return Search(goal, PriceWindow(goal.prices, goal.scale), size)
    goal = replace(goal, penalty=_PENALTY * (flips.distance.max() or 1))
    answer = solve_in_memory(goal, replace(flips, mass=flips.mass * step))
    goal = replace(goal, guess=answer.multipliers) if answer.feasible else goal
    return Search(
        goal, aim(goal, flips, np.full(len(flips), float(step)), min(size, len(flips) * step / 2)), size
    )


def _thinned(phi: ResidualPhi, step: int, batch: Batch) -> Tallied:
    batch, flips = phi.flips(batch.take(np.arange(len(batch) % step, len(batch), step)))
    return {"flips": _Seen.of(batch, flips, np.ones(len(flips), bool), np.inf)}


def _band(phi: ResidualPhi, window: PriceWindow, most: int, batch: Batch) -> Tallied:
    batch, flips = phi.flips(batch)
    taken = _fingerprint(flips) % 1 < window.chance(flips)
    others = (window.margin(flips) < 0) & ~taken
    mass = flips.mass * others
    return {
        "band": _Seen.of(batch, flips, taken, most),
        "effect": mass @ flips.effect,
        "cost": float(mass @ flips.distance),
        "people": others @ _by_decision(batch),
    }
