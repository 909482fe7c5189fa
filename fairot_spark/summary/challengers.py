"""Each challenger's decisions, crossed with the audited ones. Scores are turned so that higher is better.

A threshold that matches the selection rate is an exact quantile. Ranking every score of ten challengers would
cost ten audits, so the first rows suggest a *window* around each threshold, one scan counts what lies above
and in it, and only the rows inside are ranked. A wrong suggestion costs another scan, never exactness.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.summary.first_scan import Scanner
from fairot_spark.summary.pieces import Leaves, Pieces, Slice
from fairot_spark.summary.settle import InputChanged, Question, settle
from fairot_spark.summary.top import cut_at

ROWS, MASS, MASS2 = range(3)  # along the last axis of a tally
_HEAD_ROWS = 20_000, 200_000
_DEVIATIONS = 4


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
    threshold: Floats  # on the column's own scale; NaN where nobody is to be selected

    def crossed(self, rival: int, leaves: slice | Mask, side: Ints) -> Floats:
        """Leaves by the audited decision, by the challenger's, by ROWS, MASS and MASS2."""
        scored, selected = self.scored[rival, leaves], self.selected[rival, leaves]
        rest = np.where(scored[:, :1] > selected[:, :1], np.maximum(scored - selected, 0), 0)
        table = np.zeros((len(scored), 2, 2, 3))
        table[np.arange(len(scored)), side[leaves]] = np.stack([rest, selected], axis=1)
        return table


class Scores(Protocol):
    """Windows are challengers by their lowest and highest score."""

    def head(self, rows: int) -> tuple[Ints, Floats, Floats]:
        """The first rows' handles and weights, and their scores by challenger."""

    def tally(self, windows: Floats) -> Tally: ...

    def inside(self, windows: Floats) -> Scanner:
        """The scores in the windows as signed distances, with the keys `home`, a handle, and `rival`."""


def decide_challengers(scores: Scores, rivals: list[Rival], audited: Audited) -> Decisions:
    matched = np.array([rival.threshold is None for rival in rivals])
    windows, tally, wanted = _bracket(scores, matched, audited)
    selected = tally.above.copy()
    threshold = np.array([np.full(len(audited.side), rival.threshold, float) for rival in rivals])
    selected[matched[:, None] & (wanted <= 0)[:, audited.cell]] = 0
    if (wanted > 0).any():
        last_in, first_out, inside = _rank(scores.inside(windows), audited, wanted, tally)
        selected += inside
        for index in np.flatnonzero(matched):
            below = np.full(wanted.shape[1], -np.inf)
            np.maximum.at(below, audited.cell, tally.best_below[index])
            cuts = _thresholds(rivals[index], last_in[index], np.maximum(first_out[index], below))
            threshold[index] = cuts[audited.cell]
    return Decisions(tally.scored, selected, threshold)


def _bracket(scores: Scores, matched: Mask, audited: Audited) -> tuple[Floats, Tally, Floats]:
    """Windows that hold the thresholds, and the mass that each cell must still select inside them."""
    guesses = _Guesses(scores, audited, matched)
    while True:
        windows = guesses.windows()
        tally = scores.tally(windows)
        scored, above = audited.by_cell(tally.scored[..., MASS]), audited.by_cell(tally.above[..., MASS])
        asked = audited.by_cell(tally.scored[..., MASS] * audited.side) * matched[:, None]
        asked *= 1 - 1e-9 * (audited.weights == "sampling")  # sums of weights round differently
        wanted, room = asked - above, audited.by_cell(tally.inside)
        missed = (asked > 0) & ((wanted <= 0) | (wanted > room))
        if not missed.any():
            return windows, tally, np.where(asked > 0, wanted, 0)
        miss = np.where(missed, np.maximum(-wanted, wanted - room) / np.where(missed, scored, 1), 0)
        guesses.widen(missed.any(axis=1), miss.max(axis=1))


class _Guesses:
    """A window reaches `margin`, a share of the first rows, to either side of their own threshold."""

    def __init__(self, scores: Scores, audited: Audited, matched: Mask) -> None:
        self.margin = np.ones(len(matched))
        self._ranked: dict[int, tuple[Floats, Floats, float]] = {}
        rows = audited.amounts[audited.once, ROWS].sum()
        if not matched.any() or rows <= _HEAD_ROWS[0] or len(np.unique(audited.cell[audited.once])) > 1:
            return
        handles, weight, values = scores.head(int(np.clip(rows / 200, *_HEAD_ROWS)))
        leaf = audited.find(handles)
        for index in np.flatnonzero(matched).tolist():
            kept = np.flatnonzero((leaf >= 0) & audited.once[leaf] & ~np.isnan(values[:, index]))
            if not len(kept):
                continue
            order = kept[np.argsort(-values[kept, index])]
            share, side = weight[order] / weight[order].sum(), audited.side[leaf[order]]
            reached, rate = np.cumsum(share), float(share @ side)
            # The two models' counts differ by chance only through the rows on which they disagree.
            swapped = share[(reached <= rate) != side]
            self.margin[index] = _DEVIATIONS * np.sqrt(swapped @ swapped + 4 * share.max() ** 2)
            self._ranked[index] = values[order, index], reached, rate

    def windows(self) -> Floats:
        windows = np.tile([-np.inf, np.inf], (len(self.margin), 1))
        for index, (values, reached, rate) in self._ranked.items():
            low, high = np.searchsorted(reached, [rate + self.margin[index], rate - self.margin[index]])
            padded = np.append(values, -np.inf)
            windows[index] = padded[low], padded[high] if high else np.inf
        return windows

    def widen(self, missed: Mask, miss: Floats) -> None:
        if (self.margin[missed] > 2).any():
            raise InputChanged  # a window of all scores cannot miss
        self.margin[missed] = np.maximum(3 * self.margin, self.margin + 2 * miss)[missed]


def _rank(source: Scanner, audited: Audited, wanted: Floats, tally: Tally) -> tuple[Floats, Floats, Floats]:
    """Each cell's worst selected score and best other one, and what each leaf selects inside its window."""
    scan = source.first_scan()
    home, rival = (
        np.array([int(text or 0) for text in scan.keys[key].texts], np.int64)[scan.keys[key].code]
        for key in ("home", "rival")
    )
    home = audited.find(home)
    cell, place = rival * wanted.shape[1] + audited.cell[home], rival * len(audited.side) + home
    sums = scan.sums | {"kernel": np.zeros(len(scan.leaf))}
    pieces = Pieces.of(scan.leaf, scan.keys["decision"].true.astype(int)[scan.leaf], scan.key, sums)
    pieces = pieces.take(((home >= 0) & (wanted.ravel()[cell] > 0))[scan.leaf])
    counted = np.bincount(place[pieces.leaf], pieces.mass, tally.inside.size).reshape(tally.inside.shape)
    if not np.allclose(counted, tally.inside * (wanted > 0)[:, audited.cell], 1e-8, 0):
        raise InputChanged
    part = Slice(None, Leaves({}, np.full(len(cell), -1), cell), pieces)
    question = Question(partial(cut_at, cell, wanted.ravel(), "mass"))
    settle(source, [part], [[question]])
    last_in, first_out, _ = question.answer
    chosen = part.pieces.take(part.pieces.signed_range()[1] >= last_in[cell[part.pieces.leaf]])
    amounts = amounts_of(chosen, audited.weights).T
    inside = np.stack([np.bincount(place[chosen.leaf], own, tally.inside.size) for own in amounts], axis=-1)
    return last_in.reshape(wanted.shape), first_out.reshape(wanted.shape), inside.reshape(tally.above.shape)


def amounts_of(pieces: Pieces, weights: str | None) -> Floats:
    """Pieces by ROWS, MASS and MASS2. A frequency weight is so many rows of weight one."""
    amounts = (pieces.count, pieces.mass, pieces.mass2) if weights == "sampling" else (pieces.mass,) * 3
    return np.column_stack(amounts)


def _thresholds(rival: Rival, last_in: Floats, first_out: Floats) -> Floats:
    """Those that give the same decisions as --threshold, under the same --favorable."""
    cut = last_in
    if not rival.inclusive:
        with np.errstate(invalid="ignore"):
            halfway = np.array([rival.as_scored(value) for value in last_in / 2 + first_out / 2])
        cut = np.where(np.isnan(last_in) | (halfway < last_in), halfway, first_out)
    cut = rival.sign * cut + 0.0
    return np.array([float(str(own)) for own in cut.astype(np.float32)]) if rival.single_precision else cut
