"""Find the dual's prices over many rows, while looking at few.

At trial prices a row's *margin* is its distance less the price of its effect. A pass sums the rows with a
negative margin, and hands over a *band*: every row whose margin a small change of prices could turn, and
ever fewer of those further out, each standing for those passed over. The band's LP gives better prices.
When they have changed that little, and only rows that stand for themselves changed sides, the answer is
that of all the rows, and the dual says so. The thinning steers the search; no result depends on it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import FairotError
from fairot_spark.projection.row_lp import Answer, Flips, Goal, solve_by_highs

ROWS_FOR_HIGHS = 1500
_AIMED_FROM = 30_000
_STEP = 8
_PATIENCE = 3  # rounds, before the band starts to grow


@dataclass(frozen=True)
class PriceWindow:
    """A row's *leeway* is its effect's size times `widths`: how far its margin moves with the prices."""

    prices: Floats
    widths: Floats | None  # None takes every row
    reach: float = np.inf  # no row is taken whose margin is more leeways than this

    def margin(self, flips: Flips) -> Floats:
        return flips.distance - flips.effect @ self.prices

    def chance(self, flips: Flips) -> Floats:
        """The chance that each row within reach is in the band."""
        if self.widths is None:
            return np.ones(len(flips))
        leeway = np.abs(flips.effect) @ self.widths
        return np.minimum(leeway * _influence(leeway, self.widths) / (np.abs(self.margin(flips)) + 1e-200), 1)

    def holds(self, prices: Floats) -> bool:
        return self.widths is None or bool((np.abs(prices - self.prices) <= 0.999 * self.widths).all())


def _influence(leeway: Floats, widths: Floats) -> Floats:
    """A rare group's rate can hang on a few rows, which must not be passed over."""
    return np.maximum(leeway / widths[widths > 0].min(), 1)


def aim(goal: Goal, rows: Flips, times: Floats, size: float, reach: float = np.inf) -> PriceWindow:
    """A window on about `size` rows, if each of `rows` stands for so many `times` its like."""
    prices = goal.prices
    if times.sum() <= size:
        return PriceWindow(prices, None)
    step = max(len(rows) // _AIMED_FROM, 1)
    rows, times = rows.take(slice(None, None, step)), times[::step] * step
    leeway = np.abs(rows.effect) @ goal.scale + 1e-200
    leeways, influence = np.abs(rows.distance - rows.effect @ prices) / leeway, _influence(leeway, goal.scale)
    if len(rows) > len(prices):
        # A few rows have no margin only because the prices were fitted to them.
        times[np.argpartition(leeways, len(prices))[: len(prices)]] = 1
    # Rows that tie but for rounding are all in the band.
    low = np.log(1e-10 * np.abs(prices).max() / goal.scale.max() + 1e-18 * goal.penalty / 1e6)
    high = max(np.log(leeways.max() + 1e-200), low)
    for _ in range(16):
        width = np.exp((low + high) / 2)
        taken = times @ (width / np.maximum(leeways / influence, width) * (leeways <= reach * width))
        low, high = (np.log(width), high) if taken < size else (low, np.log(width))
    return PriceWindow(prices, np.exp(low) * goal.scale, reach)


@dataclass(frozen=True)
class Band:
    flips: Flips
    inside: Mask  # the margin is negative
    effect: Floats  # of the other rows with a negative margin, in all
    cost: float  # likewise


@dataclass(frozen=True)
class Certified:
    answer: Answer  # for the band's rows; the others flip if their margin is negative
    primal: float
    dual: float


class Search:
    def __init__(self, goal: Goal, window: PriceWindow, size: float, box: PriceWindow | None = None) -> None:
        """The window's prices are the goal's.

        With a `box`, the bands lack the rows that flip at no prices within it. So an answer is that of all
        rows only if its prices are within it too, and the search has `escaped` when they are not.
        """
        self.goal, self.window, self.size, self.rounds = goal, window, size, 0
        self.box, self.escaped = box, False

    def advance(self, band: Band, solve: Callable[[Goal, Flips], Answer], most: float) -> Certified | None:
        """The answer; or else the window moves, and may widen to `most` rows."""
        goal, window, flips = self.goal, self.window, band.flips
        times = 1 / np.maximum(window.chance(flips), 1e-12)
        # The sums are exact as they stand, so a row stands for others only in what it changes.
        selected = goal.selected + band.effect + (flips.mass * (1 - times) * band.inside) @ flips.effect
        penalty = self._penalty(flips)
        answer = solve(
            replace(goal, selected=selected, penalty=penalty), replace(flips, mass=flips.mass * times)
        )
        exact = (answer.share == band.inside)[times > 1].all() and (
            answer.feasible or penalty == goal.penalty
        )
        certified = self._certified(band, answer) if exact else None
        prices = (certified.answer if certified else answer).multipliers @ goal.contrast
        if self.box and not (answer.feasible and self.box.holds(prices)):
            self.escaped = True
            return None
        if certified:
            return certified
        if window.widths is None:
            raise FairotError("The projection failed its certificate. Please report this, with the config.")
        self.rounds += 1
        self.size = min(self.size * (2 if self.rounds >= _PATIENCE else 1), most)
        if answer.feasible or window.reach == np.inf:
            self.goal = replace(goal, guess=answer.multipliers)
        if window.reach < np.inf or not len(flips):  # the band tells nothing of the rows further out
            self.window = PriceWindow(self.goal.prices, window.widths * (0.5 if len(flips) else 16))
        else:
            self.window = aim(self.goal, flips, times, self.size)
        return None

    def _penalty(self, flips: Flips) -> float:
        """A band that cannot meet the goal may only be too thin, so prices rise by steps."""
        goal = self.goal
        if self.window.widths is None or not flips.distance.any():
            return goal.penalty
        highest = np.abs(goal.prices / np.where(goal.scale > 0, goal.scale, 1)).max()
        return min(goal.penalty, _STEP * max(highest, float(np.median(flips.distance[flips.distance > 0]))))

    def _certified(self, band: Band, answer: Answer) -> Certified | None:
        goal, flips = self.goal, band.flips
        near = self.window.holds(answer.multipliers @ goal.contrast)
        if not answer.feasible:
            return Certified(answer, np.inf, np.inf) if near else None
        # The bound holds at any prices that turn no unseen row, and the window's own turn none.
        multipliers = answer.multipliers if near else goal.guess
        prices, moved = multipliers @ goal.contrast, flips.mass * answer.share
        gains = flips.mass @ np.minimum(flips.distance - flips.effect @ prices, 0)
        dual = float(goal.worth(multipliers) + band.cost - band.effect @ prices + gains)
        primal = float(band.cost + moved @ flips.distance)
        rounding = 1e-12 * (np.abs(multipliers).sum() + np.abs(prices) @ np.abs(goal.selected))
        if (
            abs(primal - dual) > 1e-8 * primal + rounding
            or goal.miss(band.effect + moved @ flips.effect) > 1e-8
        ):
            return None
        return Certified(replace(answer, multipliers=multipliers), primal, dual)


def solve_in_memory(goal: Goal, flips: Flips) -> Answer:
    """The same search, over rows that are at hand. Its band grows until it succeeds."""
    if goal.miss() == 0:
        return Answer(np.zeros(len(flips)), np.zeros(len(goal.contrast)))
    search, draws = Search(goal, PriceWindow(goal.prices, None), ROWS_FOR_HIGHS), np.random.default_rng(2021)
    while True:
        search.window = aim(search.goal, flips, np.ones(len(flips)), search.size)
        inside = search.window.margin(flips) < 0
        taken = draws.random(len(flips)) < search.window.chance(flips)
        mass = flips.mass * (inside & ~taken)
        band = Band(flips.take(taken), inside[taken], mass @ flips.effect, float(mass @ flips.distance))
        if certified := search.advance(band, solve_by_highs, np.inf):
            share = inside.astype(float)
            share[taken] = certified.answer.share
            return replace(certified.answer, share=share)
