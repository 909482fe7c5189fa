"""The projections of a proxy attribute's tests. Each label's rows are a panel, and are solved alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.projection.price_search import Band, Certified, Search, Window, aim, solve_in_memory
from fairot_spark.projection.problem import Arms, Problem
from fairot_spark.projection.row_lp import Flips, Goal
from fairot_spark.summary.probabilities import ProxySlice

_SMALLEST_BAND = 2000
_USUAL_BAND = 150_000
_FIRST_ROWS = 40_000
_MOST_SET_ASIDE = 0.3  # of a panel's rows
_FIRST_REACH = 3.0
_MOST_ROUNDS, _MOST_OVERFLOWS = 14, 3
_PENALTY = 1e6  # times the greatest distance


@dataclass(frozen=True)
class Seen:
    """What one pass saw of a panel. A cell is twice the label (0, 1, missing), plus the side."""

    flips: Flips  # the band's distinct rows
    cell: Ints
    count: Floats
    inside: Mask
    mass: Floats  # of the other rows with a negative margin: cells by groups
    cost: Floats  # likewise

    @property
    def band(self) -> Band:
        return Band(self.flips, self.inside, np.tile([1, -1], 3) @ self.mass, float(self.cost.sum()))


@dataclass(frozen=True)
class Moved:
    """A panel's plan: rows flip if their margin at `prices` is negative, but for the exceptions."""

    primal: float  # infinite if no plan is fair; NaN if the search gave up
    dual: float
    multipliers: Floats
    prices: Floats
    exceptions: Flips
    shares: Floats  # of the exceptions
    mass: Floats  # label by side by group
    cost: Floats


@dataclass(eq=False)
class Panel:
    part: ProxySlice
    label: int | None
    contrast: Floats
    bounds: tuple[float, float]
    grant_only: bool
    moved: Moved | None = None

    @cached_property
    def leaves(self) -> Mask:
        """Of the segment's, those whose rows may flip."""
        return self.part.leaves_among(self.label) & ~(self.grant_only & (self.part.side == 1))

    @cached_property
    def outline(self) -> Flips:
        """The first scan's pieces, as if each were one average row. Here `mass` counts rows."""
        pieces, mass = self.part.whole.pieces, self.part.among(self.label).sum(axis=(1, 2))
        own = self.leaves[pieces.leaf] & (pieces.low < np.inf)
        effect = np.outer(1 - 2 * pieces.side[own], mass / mass.sum())
        return Flips(pieces.mean[own], effect, pieces.count[own])

    @cached_property
    def goal(self) -> Goal:
        moments, involved = self.part.among(self.label), self.contrast.any(axis=0)
        squares = np.diag(moments.sum(axis=2)) / moments.sum()
        scale = involved / np.sqrt(np.where(involved, squares, 1))
        penalty = _PENALTY * (float(self.outline.distance.max(initial=0)) or 1)
        return Goal(
            self.contrast,
            self.bounds,
            moments[:, :, 1].sum(axis=1),
            scale,
            penalty,
            np.zeros(len(self.contrast)),
        )

    def stay(self, cost: float) -> None:
        (count, groups), none = self.contrast.shape, self.outline.take(slice(0))
        nothing = np.zeros((3, 2, groups))
        self.moved = Moved(cost, cost, np.zeros(count), np.zeros(groups), none, none.mass, nothing, nothing)

    def settle(self, window: Window, seen: Seen, found: Certified) -> None:
        if not found.answer.feasible:
            return self.stay(np.inf)
        flips, share = seen.flips, found.answer.share
        moved, cells = np.abs(flips.effect) * (flips.mass * share)[:, None], np.eye(6)[seen.cell].T
        mass, cost = seen.mass + cells @ moved, seen.cost + (cells * flips.distance) @ moved
        odd = share != seen.inside
        plan = window.prices, flips.take(odd), share[odd], mass.reshape(3, 2, -1), cost.reshape(3, 2, -1)
        self.moved = Moved(found.primal, found.dual, found.answer.multipliers, *plan)


def panels_of(part: ProxySlice, problem: Problem, grant_only: bool, made: list[Panel]) -> list[Panel]:
    """In the order of the problem's constraints. Tests share the panels in `made`, which grows."""
    arms, found = problem.form, []
    assert isinstance(arms, Arms)
    per_arm = np.eye(len(part.proxy.groups))[[part.proxy.groups.index(name) for name in arms.places.group]]
    contrast = arms.contrast(per_arm / arms.mass[:, None], problem.hypothesis.ratio)
    for first in np.unique(arms.leader):
        own = contrast[arms.leader[arms.constraints[0]] == first]
        new = Panel(part, arms.places.label[first], own, problem.hypothesis.bounds, grant_only)
        twin = next((old for old in made if _same(old, new)), None)
        made += [new] if twin is None else []
        found.append(twin or new)
    return found


def _same(a: Panel, b: Panel) -> bool:
    alike = (a.label, a.bounds, a.grant_only) == (b.label, b.bounds, b.grant_only)
    return alike and np.array_equal(a.contrast, b.contrast)


class BandSource(Protocol):
    """The rows of one proxy attribute."""

    budget: int

    def bands(
        self, panels: Sequence[Panel], windows: Sequence[Window], most: int, first: int | None = None
    ) -> list[Seen] | None:
        """One pass over the rows, or over the `first` few. None if the bands hold over `most` rows."""

    def within(self, panels: Sequence[Panel], boxes: Sequence[Window]) -> AbstractContextManager[BandSource]:
        """One pass, which sets aside the rows that could flip at any prices that their panel's box holds."""


def _needs_rows(panel: Panel) -> bool:
    """If not, it is settled here."""
    fair = panel.goal.miss() < 1e-14
    if fair or not len(panel.outline):
        panel.stay(0.0 if fair else np.inf)
    return panel.moved is None


def solve_whole(panel: Panel, flips: Flips, cell: Ints) -> Floats:
    """With all its rows at hand. Gives the share of each that flips."""
    if not _needs_rows(panel):
        return np.zeros(len(flips))
    window, nothing = Window(0 * panel.goal.scale, None), np.zeros((6, flips.effect.shape[1]))
    seen = Seen(flips, cell, np.ones(len(flips)), np.zeros(len(flips), bool), nothing, nothing)
    found = Search(panel.goal, window, len(flips)).advance(seen.band, solve_in_memory, np.inf)
    assert found is not None
    panel.settle(window, seen, found)
    return found.answer.share


def solve_panels(source: BandSource, panels: Sequence[Panel]) -> None:
    unsolved = [panel for panel in panels if _needs_rows(panel)]
    size = min(max(source.budget // max(len(unsolved), 1), _SMALLEST_BAND), _USUAL_BAND)
    searches = {panel: _cold_start(panel, size) for panel in unsolved}
    boxed: dict[Panel, Search] = {}
    large = [panel for panel in unsolved if searches[panel].window.widths is not None]
    if large and (first := min(_FIRST_ROWS, source.budget // len(large))) >= _SMALLEST_BAND:
        everything = [Window(0 * panel.goal.scale, None) for panel in large]
        for panel, seen in zip(large, source.bands(large, everything, first * len(large), first) or []):
            if start := _warm_start(panel, seen):
                searches[panel] = Search(start.goal, aim(*start, size, _FIRST_REACH), size)
                boxed |= {panel: own} if (own := _boxed(start, size)) else {}
    # If one panel needs all the rows, the others may as well share its scans.
    if boxed and len(boxed) == len(searches):
        _solve_boxed(source, boxed)
    for batch in _batches({p: own for p, own in searches.items() if p.moved is None}, source.budget):
        _solve_batch(source, batch)
    for panel in unsolved:
        if panel.moved is None:
            panel.stay(np.nan)


def _cold_start(panel: Panel, size: float) -> Search:
    goal = panel.goal
    return Search(goal, aim(goal, panel.outline, panel.outline.mass, size), size)


class _Start(NamedTuple):
    goal: Goal  # with a guess
    flips: Flips  # the first rows
    times: Floats  # that each stands for


def _warm_start(panel: Panel, first: Seen) -> _Start | None:
    """From the prices at which the first rows, scaled up to all, would meet the true goal."""
    goal, pieces, rows = panel.goal, panel.part.whole.pieces, panel.outline.mass.sum()
    if first.count.sum() < _SMALLEST_BAND / 2:
        return None
    mass = pieces.mass[panel.leaves[pieces.leaf] & (pieces.low < np.inf)].sum()
    flips = replace(first.flips, mass=first.flips.mass * mass / first.flips.mass.sum())
    # In a sorted file the first rows are unlike the rest.
    typical = panel.outline.mass @ panel.outline.effect / rows
    if np.abs(first.count @ flips.effect / first.count.sum() - typical).sum() > 0.2:
        return None
    answer = solve_in_memory(goal, flips)
    if not answer.feasible:
        return None
    # A row that was seen once suggests others that were not; one that repeats is all there is of its kind.
    times = np.where(first.count == 1, rows / first.count.sum(), 1)
    return _Start(replace(goal, guess=answer.multipliers), flips, times)


def _boxed(start: _Start, size: float) -> Search | None:
    """A search among the few rows that can flip at prices like the first rows'. None if they are many."""
    goal, flips, times = start
    leeways = (flips.distance - flips.effect @ goal.prices) / (np.abs(flips.effect @ goal.scale) + 1e-200)
    # The first rows misplace the cut-off by about the root of the number that flip.
    flipped = int((leeways <= 0).sum())
    last = flipped + int(16 * np.sqrt(flipped)) + 50
    if last >= _MOST_SET_ASIDE * len(flips) or (width := np.partition(leeways, last)[last]) <= 0:
        return None
    kept = leeways <= width
    size = min(size, max(40 * np.sqrt(times[kept].sum()), _SMALLEST_BAND))
    window = aim(goal, flips.take(kept), times[kept], size)
    # The first rows only estimate how many there are.
    window = window if window.widths is not None else Window(goal.prices, width * goal.scale)
    return Search(goal, window, size, Window(goal.prices, width * goal.scale, 1))


def _solve_boxed(source: BandSource, searches: dict[Panel, Search]) -> None:
    """A panel whose prices leave its box stays unsolved."""
    with source.within(list(searches), [own.box for own in searches.values() if own.box]) as near:
        for batch in _batches(searches, source.budget):
            _solve_batch(near, batch)


def _batches(searches: dict[Panel, Search], budget: int) -> Iterator[dict[Panel, Search]]:
    batch: dict[Panel, Search] = {}
    rows = 0.0
    for panel, search in searches.items():
        own = min(search.size, panel.outline.mass.sum())
        if batch and rows + own > budget:
            yield batch
            batch, rows = {}, 0.0
        batch[panel], rows = search, rows + own
    if batch:
        yield batch


def _solve_batch(source: BandSource, searches: dict[Panel, Search]) -> None:
    budget, overflows = max(source.budget, 4 * _SMALLEST_BAND), 0
    for _ in range(_MOST_ROUNDS):
        windows = [search.window for search in searches.values()]
        passed = source.bands(list(searches), windows, 3 * budget)
        if passed is None and any(search.box for search in searches.values()):
            return
        if passed is None:
            overflows += 1
            searches = {panel: _cold_start(panel, own.size / overflows**2) for panel, own in searches.items()}
        for (panel, search), window, seen in zip(searches.items(), windows, passed or []):
            if found := search.advance(seen.band, solve_in_memory, max(budget / len(searches), search.size)):
                panel.settle(window, seen, found)
        searches = {panel: own for panel, own in searches.items() if panel.moved is None and not own.escaped}
        if not searches or overflows == _MOST_OVERFLOWS:
            break
