"""Each challenger's decisions, crossed with the audited ones. Scores are turned so that higher is better.

A threshold that matches the selection rate is an exact quantile. Ranking every score of ten challengers would
cost ten audits, so the first rows suggest a *pivot*, and one scan counts the scores above it. That puts the
threshold in a *window* beside the pivot, and a second scan brings the window's *core* value by value. Where
that fails, windows are counted and widened until they hold. A wrong guess costs scans, never exactness.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.summary.first_ranks import DEVIATIONS, FirstRanks
from fairot_spark.summary.first_scan import Scanner
from fairot_spark.summary.pieces import Leaves, Pieces, Slice
from fairot_spark.summary.settle import InputChanged, Pending, Question, settle
from fairot_spark.summary.top import cut_at

ROWS, MASS, MASS2 = range(3)  # along the last axis of a tally
_HEAD_ROWS = 20_000, 400_000
_CORE_ROWS = 4000
_PAST_ALL = 100  # as a margin


@dataclass(frozen=True)
class Rival:
    """A challenger, with all that the config leaves to defaults filled in."""

    name: str
    column: str
    sign: int  # 1 if high scores are favorable
    sign_named: bool
    inclusive: bool  # a score on the threshold is favorable
    threshold: float | None  # on the column's own scale
    single_precision: bool

    def as_scored(self, score: float) -> float:
        return float(np.float32(score)) if self.single_precision else score


@dataclass(frozen=True)
class Audited:
    """The leaves of all slices, end to end."""

    handles: Ints
    side: Ints
    once: Mask  # leaves that cover each row once
    cell: Ints  # the selection rate is matched within each; no cell mixes families
    amounts: Floats  # leaves by ROWS, MASS and MASS2
    weights: str | None

    def find(self, handles: Ints) -> Ints:
        """-1 for rows that the audit left out."""
        order = np.argsort(self.handles)
        leaf = order[np.minimum(np.searchsorted(self.handles, handles, sorter=order), len(order) - 1)]
        return np.where(self.handles[leaf] == handles, leaf, -1)

    def by_cell(self, values: Floats) -> Floats:
        """From challengers by leaves to challengers by cells."""
        return np.array([np.bincount(self.cell, own) for own in values])


@dataclass(frozen=True)
class Tally:
    """Challengers by leaves. With a threshold of its own, a challenger's `above` is what it selects."""

    scored: Floats  # by ROWS, MASS and MASS2
    above: Floats  # likewise
    inside: Floats  # mass
    best_below: Floats  # score; known only where the threshold itself is unfavorable


@dataclass(frozen=True)
class Decisions:
    """Challengers by leaves."""

    scored: Floats  # by ROWS, MASS and MASS2
    selected: Floats
    threshold: Floats  # on the column's own scale; NaN where nobody is to be selected, or none would do

    def crossed(self, rival: int, leaves: slice | Mask, side: Ints) -> Floats:
        """Leaves by the audited decision, by the challenger's, by ROWS, MASS and MASS2."""
        scored, selected = self.scored[rival, leaves], self.selected[rival, leaves]
        rest = np.where(scored[:, :1] > selected[:, :1], np.maximum(scored - selected, 0), 0)
        table = np.zeros((len(scored), 2, 2, 3))
        table[np.arange(len(scored)), side[leaves]] = np.stack([rest, selected], axis=1)
        return table


@dataclass(frozen=True)
class Near:
    """The scores inside the windows, as disjoint ranges for each leaf and challenger."""

    home: Ints  # the leaf's handle
    rival: Ints
    low: Floats
    high: Floats
    amounts: Floats  # by ROWS, MASS and MASS2


class Scores(Protocol):
    """Windows are challengers by their lowest and highest score."""

    def head(self, rows: int) -> tuple[Ints, Floats, Floats]:
        """The first rows' handles and weights, and their scores by challenger."""

    def tally(self, windows: Floats) -> Tally: ...

    def count_above(self, pivots: Floats) -> Tally:
        """Only its `scored` and `above` are known."""

    def near(self, windows: Floats, cores: Floats, most: int) -> Near | None:
        """In a core each range is one value. None if there would be more than `most`."""

    def inside(self, windows: Floats) -> Scanner:
        """The scores in the windows as signed distances, with the keys `home`, a handle, and `rival`."""


class _Cuts(NamedTuple):
    """Challengers by cells."""

    last_in: Floats  # the worst selected score
    first_out: Floats  # the best other one in the window
    inside: Floats  # what each leaf selects in the window, like a tally's `above`


def decide_challengers(scores: Scores, rivals: list[Rival], audited: Audited, budget: int) -> Decisions:
    matched = np.array([rival.threshold is None for rival in rivals])
    guesses = _Guesses(scores, audited, matched)
    found = _from_pivots(scores, rivals, guesses, budget) if guesses.complete else None
    tally, wanted, cuts = found or _from_windows(scores, guesses, budget)
    selected = tally.above.copy()
    threshold = np.array([np.full(len(audited.side), rival.threshold, float) for rival in rivals])
    selected[matched[:, None] & (wanted <= 0)[:, audited.cell]] = 0
    if cuts is not None:
        selected += cuts.inside
        for index in np.flatnonzero(matched):
            below = np.full(wanted.shape[1], -np.inf)
            np.maximum.at(below, audited.cell, tally.best_below[index])
            own = _thresholds(rivals[index], cuts.last_in[index], np.maximum(cuts.first_out[index], below))
            threshold[index] = own[audited.cell]
    return Decisions(tally.scored, selected, threshold)


class _Guesses:
    """A window reaches `margin`, a share of the first rows, to either side of their own threshold."""

    def __init__(self, scores: Scores, audited: Audited, matched: Mask) -> None:
        self.audited, self.matched, self.margin = audited, matched, np.ones(len(matched))
        self.ranks: dict[int, FirstRanks] = {}
        rows = audited.amounts[audited.once, ROWS].sum()
        if not matched.any() or rows <= _HEAD_ROWS[0] or len(np.unique(audited.cell[audited.once])) > 1:
            return
        handles, weight, values = scores.head(int(np.clip(rows / 400, *_HEAD_ROWS)))
        leaf = audited.find(handles)
        for index in np.flatnonzero(matched).tolist():
            if (kept := (leaf >= 0) & audited.once[leaf] & ~np.isnan(values[:, index])).any():
                self.ranks[index] = FirstRanks(values[kept, index], weight[kept], audited.side[leaf[kept]])
                self.margin[index] = self.ranks[index].margin

    @property
    def complete(self) -> bool:
        return 0 < sum(abs(own.pivot) < 1e300 for own in self.ranks.values()) == self.matched.sum()

    def windows(self) -> Floats:
        windows = np.tile([-np.inf, np.inf], (len(self.margin), 1))
        for index, ranks in self.ranks.items():
            windows[index] = ranks.window(self.margin[index])
        return windows

    def wanted(self, tally: Tally) -> tuple[Floats, Mask]:
        """The mass that each cell must select besides the tally's `above`; and the cells that select any."""
        audited = self.audited
        asked = audited.by_cell(tally.scored[..., MASS] * audited.side) * self.matched[:, None]
        asked *= 1 - 1e-9 * (audited.weights == "sampling")  # sums of weights round differently
        return np.where(asked > 0, asked - audited.by_cell(tally.above[..., MASS]), 0), asked > 0

    def hold(self, tally: Tally) -> bool:
        """Whether the tally's windows hold the thresholds. Those that do not are widened."""
        (wanted, selects), room = self.wanted(tally), self.audited.by_cell(tally.inside)
        scored = self.audited.by_cell(tally.scored[..., MASS])
        missed = selects & ((wanted <= 0) | (wanted > room))
        miss = np.where(missed, np.maximum(-wanted, wanted - room) / np.where(missed, scored, 1), 0)
        self.widen(np.asarray(missed.any(axis=1)), miss.max(axis=1))
        return not missed.any()

    def widen(self, missed: Mask, miss: Floats) -> None:
        self.margin[missed] = np.maximum(3 * self.margin, self.margin + 2 * miss)[missed]


def _from_pivots(
    scores: Scores, rivals: list[Rival], guesses: _Guesses, budget: int
) -> tuple[Tally, Floats, _Cuts] | None:
    """The usual way, which counts least. None if the first rows prove a poor guide."""
    audited, pivots = guesses.audited, np.zeros(len(rivals))
    pivots[list(guesses.ranks)] = [own.pivot for own in guesses.ranks.values()]
    tally = scores.count_above(pivots)
    wanted, selects = guesses.wanted(tally)
    rows, mass = (tally.scored[:, audited.once, amount].sum(axis=1) for amount in (ROWS, MASS))
    short = wanted[:, audited.cell[audited.once][0]] / np.where(mass > 0, mass, 1)
    strays = np.array(
        [i in guesses.ranks and not guesses.ranks[i].explains(own) for i, own in enumerate(short)]
    )
    if strays.any() or not selects[guesses.matched].all():
        guesses.widen(strays, np.abs(short))
        return None
    windows, cores = np.zeros((len(rivals), 2)), np.zeros((len(rivals), 3))
    for index, ranks in guesses.ranks.items():
        windows[index], cores[index] = (
            ranks.beside_pivot(short[index]),
            ranks.core(short[index], rows[index], _CORE_ROWS),
        )
    if cores[:, 2].sum() > budget / 2 or (near := scores.near(windows, cores[:, :2], budget)) is None:
        return None
    tally = _around(tally, near, audited, pivots, raised=short <= 0)
    if not guesses.hold(tally):
        return None
    ranking = _Ranking(audited, tally, guesses.wanted(tally)[0])
    cuts = ranking.at_once(near) or ranking.by_refining(scores.inside(windows))
    # Where the threshold itself is unfavorable, it lies before the next score, which must have been seen.
    needs_next = guesses.matched & (short > 0) & [not rival.inclusive for rival in rivals]
    unseen = needs_next & np.isfinite(windows[:, 0]) & (cuts.first_out == -np.inf).any(axis=1)
    return None if unseen.any() else (tally, ranking.wanted, cuts)


def _around(counted: Tally, near: Near, audited: Audited, pivots: Floats, raised: Mask) -> Tally:
    """From the counts above the pivots, those of windows that end at them, or if `raised` begin after."""
    inside, home = np.zeros_like(counted.above), audited.find(near.home)
    np.add.at(inside, (near.rival[home >= 0], home[home >= 0]), near.amounts[home >= 0])
    above = counted.above - inside * raised[:, None, None]
    if (above[..., ROWS] < 0).any():
        raise InputChanged
    below = np.where(raised, pivots, -np.inf)[:, None] + np.zeros(len(audited.side))
    return Tally(counted.scored, np.maximum(above, 0) * (above[..., :1] > 0), inside[..., MASS], below)


def _from_windows(scores: Scores, guesses: _Guesses, budget: int) -> tuple[Tally, Floats, _Cuts | None]:
    while not guesses.hold(tally := scores.tally(windows := guesses.windows())):
        if (guesses.windows() == windows).all() and (guesses.margin > _PAST_ALL).any():
            raise InputChanged  # a window of all scores cannot miss
    wanted = guesses.wanted(tally)[0]
    ranking = _Ranking(guesses.audited, tally, wanted)
    return tally, wanted, ranking.run(scores, windows, budget) if (wanted > 0).any() else None


class _Ranking:
    """Finds each cell's worst selected score and best other one, and what each leaf selects in its window."""

    def __init__(self, audited: Audited, tally: Tally, wanted: Floats) -> None:
        self.audited, self.tally, self.wanted = audited, tally, wanted

    def run(self, scores: Scores, windows: Floats, budget: int) -> _Cuts:
        cores = self._cores(windows, budget)
        near = None if cores is None else scores.near(windows, cores, budget)
        return (near and self.at_once(near)) or self.by_refining(scores.inside(windows))

    def _cores(self, windows: Floats, budget: int) -> Floats | None:
        """As if a window's scores were spread evenly. None if a window without ends holds too many."""
        audited, cores = self.audited, windows.copy()
        room = audited.by_cell(self.tally.inside)
        rows = room.sum(axis=1) * audited.amounts[:, ROWS].sum() / audited.amounts[:, MASS].sum()
        with np.errstate(over="ignore", invalid="ignore"):
            width = windows[:, 1] - windows[:, 0]
        if rows[~np.isfinite(width)].sum() > budget / 4:
            return None
        for index in np.flatnonzero(np.isfinite(width) & (rows > _CORE_ROWS)):
            place = self.wanted[index].sum() / room[index].sum()
            reach = max(_CORE_ROWS / rows[index] / 2, DEVIATIONS / np.sqrt(rows[index]))
            cores[index] = windows[index, 1] - width[index] * np.array([place + reach, place - reach])
        return cores

    def at_once(self, near: Near) -> _Cuts | None:
        count, mass, mass2 = near.amounts.T
        with np.errstate(over="ignore"):
            sums = {"count": count, "mass": mass, "mass2": mass2, "cost": mass * near.low, "square": mass * 0}
        each = np.arange(len(mass))
        # On the favorable side, a piece's distances are its signed range.
        pieces = Pieces.of(each, np.ones_like(each), each, sums | {"low": near.low, "high": near.high})
        pieces, cell, place = self._placed(pieces, near.home, near.rival)
        cut = cut_at(cell, self.wanted.ravel(), "mass", pieces)
        return None if isinstance(cut, Pending) else self._selected(pieces, cell, place, cut)

    def by_refining(self, source: Scanner) -> _Cuts:
        """As --top does."""
        scan = source.first_scan()
        home, rival = (
            np.array([int(text or 0) for text in scan.keys[key].texts], np.int64)[scan.keys[key].code]
            for key in ("home", "rival")
        )
        sums = scan.sums | {"kernel": np.zeros(len(scan.leaf))}
        pieces = Pieces.of(scan.leaf, scan.keys["decision"].true.astype(int)[scan.leaf], scan.key, sums)
        pieces, cell, place = self._placed(pieces, home, rival)
        part = Slice(None, Leaves({}, np.full(len(cell), -1), cell), pieces)
        question = Question(partial(cut_at, cell, self.wanted.ravel(), "mass"))
        settle(source, [part], [[question]])
        return self._selected(part.pieces, cell, place, question.answer)

    def _placed(self, pieces: Pieces, handles: Ints, rival: Ints) -> tuple[Pieces, Ints, Ints]:
        """The pieces that matter; and for each of their leaves, its flat index in `wanted` and in a tally."""
        audited, wanted, inside = self.audited, self.wanted, self.tally.inside
        home = audited.find(handles)
        cell, place = rival * wanted.shape[1] + audited.cell[home], rival * len(audited.side) + home
        pieces = pieces.take(((home >= 0) & (wanted.ravel()[cell] > 0))[pieces.leaf])
        counted = np.bincount(place[pieces.leaf], pieces.mass, inside.size).reshape(inside.shape)
        if not np.allclose(counted, inside * (wanted > 0)[:, audited.cell], 1e-8, 0):
            raise InputChanged
        return pieces, cell, place

    def _selected(self, pieces: Pieces, cell: Ints, place: Ints, cut: tuple[Floats, Floats, Floats]) -> _Cuts:
        (last_in, first_out, _), tally, shape = cut, self.tally, self.wanted.shape
        chosen = pieces.take(pieces.signed_range()[1] >= last_in[cell[pieces.leaf]])
        amounts = amounts_of(chosen, self.audited.weights).T
        inside = np.stack(
            [np.bincount(place[chosen.leaf], own, tally.inside.size) for own in amounts], axis=-1
        )
        return _Cuts(last_in.reshape(shape), first_out.reshape(shape), inside.reshape(tally.above.shape))


def amounts_of(pieces: Pieces, weights: str | None) -> Floats:
    """Pieces by ROWS, MASS and MASS2. A frequency weight is so many rows of weight one."""
    amounts = (pieces.count, pieces.mass, pieces.mass2) if weights == "sampling" else (pieces.mass,) * 3
    return np.column_stack(amounts)


def _thresholds(rival: Rival, last_in: Floats, first_out: Floats) -> Floats:
    """Those that give the same decisions as --threshold, under the same --favorable. NaN if none does."""
    cut = last_in
    if not rival.inclusive:
        with np.errstate(invalid="ignore"):
            halfway = np.array([rival.as_scored(value) for value in last_in / 2 + first_out / 2])
        cut = np.where(np.isnan(last_in) | (halfway < last_in), halfway, first_out)
        # Any number will do above a next score of minus infinity, and none lies below it.
        lower = np.where(last_in > 0, 0, 2 * np.minimum(last_in, 0) - 1)
        cut = np.where(last_in == -np.inf, np.nan, np.where(cut == -np.inf, lower, cut))
    cut = rival.sign * cut + 0.0
    return np.array([float(str(own)) for own in cut.astype(np.float32)]) if rival.single_precision else cut
