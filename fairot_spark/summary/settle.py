"""Scan until every question about the data has an exact answer. All questions share each scan."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from fairot_spark.base.arrays import grouped
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import FairotError
from fairot_spark.base.tasks import Request
from fairot_spark.summary.bundles import Holder
from fairot_spark.summary.pieces import Pieces
from fairot_spark.summary.ranges import Ranges, Windows, guess_inside, ranges_for

_MOST_SCANS = 200
_PIECES_AT_ONCE = 1_000_000
_FEW_ROWS = 100_000
_FEW_WANTED_ROWS = 20_000


class InputChanged(FairotError):
    def __init__(self) -> None:
        super().__init__(
            "The input changed between two scans, so no result would be exact. Audit a snapshot that is "
            "not being written to, and take random or time-dependent expressions out of the query.",
            kind="input_changed",
        )


@dataclass(frozen=True)
class Pending:
    """Not an answer yet: these pieces are too coarse."""

    wanted: Mask


@dataclass
class Question:
    ask: Callable[[Pieces], Any]  # gives the answer, or Pending
    # Given the first scan's pieces and the source's resolution, says where the answer will need them finer.
    aim: Callable[[Pieces, float], Windows] | None = None
    answer: Any = None


class Source(Protocol):
    budget: int
    shared_bins: bool  # among the leaves, without which no question can aim

    @property
    def resolution(self) -> float:
        """The least step between two distances, as far as is known."""

    def fetch(self, ranges: Ranges, most: int) -> tuple[Ints, dict[str, Floats]] | None:
        """For each new piece, its request and its sums. None if there would be more than `most`."""


@dataclass(eq=False)
class Refine(Request[None]):
    """Asks for scans until these questions are answered. Each holder's pieces are refined in place."""

    source: Source
    questions: Mapping[Holder, list[Question]]


def settle_together(requests: list[Refine]) -> list[None]:
    by_source: dict[Source, dict[Holder, list[Question]]] = {}
    for request in requests:
        for holder, questions in request.questions.items():
            by_source.setdefault(request.source, {}).setdefault(holder, []).extend(questions)
    for source, asked in by_source.items():
        _settle(source, asked)
        for holder in asked:
            holder.release()
    return [None] * len(requests)


def _settle(source: Source, questions: Mapping[Holder, list[Question]]) -> None:
    work = due = [_Inquiry(*item) for item in questions.items()]
    for turn in range(_MOST_SCANS):
        inexact = sum(inquiry.rows(inquiry.holder.pieces.inexact) for inquiry in work)
        few = inexact <= min(source.budget // 10, _FEW_ROWS)
        for inquiry in due:
            inquiry.ask(aiming=turn == 0 and source.shared_bins and not few)
        if not (work := [inquiry for inquiry in work if not inquiry.settled]):
            return
        whole = sum(inquiry.rows(inquiry.wanted) for inquiry in work) <= min(
            source.budget // 10, _FEW_WANTED_ROWS
        )
        asked = _affordable(
            source, (inquiry.ranges(i, source.resolution, few, whole) for i, inquiry in enumerate(work))
        )
        due, ranges = work[: len(asked)], Ranges.join(asked)
        if len(ranges):
            _refine(source, [inquiry.holder for inquiry in due], ranges)
    raise FairotError(f"No exact answer after {_MOST_SCANS} scans. Raise driver_budget.")


def _affordable(source: Source, asked: Iterator[Ranges]) -> list[Ranges]:
    """Those that one scan takes. Thousands of segments take turns, which bounds the driver's memory."""
    taken, room = [], float(max(source.budget, _PIECES_AT_ONCE))
    for ranges in asked:
        taken.append(ranges)
        if (room := room - ranges.least_pieces) < 0:
            break
    return taken


class _Inquiry:
    """The open questions about one holder's pieces."""

    def __init__(self, holder: Holder, questions: list[Question]) -> None:
        self.holder, self.open = holder, questions
        self.aimed: list[Question] = []
        self.wanted = np.zeros(0, bool)

    @property
    def settled(self) -> bool:
        return not (self.open or self.aimed or np.isnan(self.holder.pieces.kernel).any())

    def rows(self, pieces: Mask) -> float:
        return float(self.holder.pieces.count @ pieces)

    def ask(self, aiming: bool) -> None:
        questions = self.aimed + self.open
        self.aimed = [question for question in questions if aiming and question.aim]
        asked = [question for question in questions if not (aiming and question.aim)]
        self.open, self.wanted = _ask(self.holder.pieces, asked)
        if self.settled:
            self.holder.pieces = replace(self.holder.pieces)  # lets go of the sorts that it has cached

    def ranges(self, index: int, resolution: float, everything: bool, whole: bool) -> Ranges:
        pieces = self.holder.pieces
        aims = dict.fromkeys(question.aim for question in self.aimed if question.aim)  # they may share one
        windows = [aim(pieces, resolution) for aim in aims]
        if everything or whole or not self.wanted.any():
            windows.append(Windows.whole(pieces, pieces.inexact if everything else self.wanted))
        else:
            windows.append(self._guessed(resolution))
        return ranges_for(index, pieces, Windows.join(windows), self.holder.boundary, self.holder.bandwidth)

    def _guessed(self, resolution: float) -> Windows:
        """Put the questions to a guess at the inside of the wanted pieces."""
        pieces = self.holder.pieces
        guess, parent = guess_inside(pieces, self.wanted)
        guessed = Windows.whole(guess, _ask(guess, self.open, final=False)[1])
        if not len(
            guessed.piece
        ):  # the guess has told us nothing, and the next scan must still make progress
            return Windows.whole(pieces, self.wanted)
        piece = parent[guessed.piece]
        low = np.maximum(guessed.low - resolution, pieces.low[piece])
        high = np.minimum(guessed.high + resolution, np.nextafter(pieces.high[piece], np.inf))
        return Windows(piece, low, high, guessed.step)


def _ask(pieces: Pieces, questions: list[Question], final: bool = True) -> tuple[list[Question], Mask]:
    still_open, wanted = [], np.zeros(len(pieces), bool)
    for question in questions:
        reply = question.ask(pieces)
        if isinstance(reply, Pending):
            still_open.append(question)
            wanted |= reply.wanted
        elif final:
            question.answer = reply
    return still_open, wanted & pieces.inexact


def _refine(source: Source, holders: Sequence[Holder], ranges: Ranges) -> None:
    for trust_rows in (True, False):
        sized = ranges.within(source.budget, trust_rows)
        fetched = source.fetch(sized, sized.most_pieces(source.budget))
        if fetched is not None:
            break
    else:
        raise InputChanged
    request, sums = fetched
    finer = Pieces.of(request, request, request, sums)
    order, starts = grouped(ranges.holder[request], len(holders))
    request_starts = np.searchsorted(ranges.holder, np.arange(len(holders) + 1))
    for index, part in enumerate(holders):
        if request_starts[index] == request_starts[index + 1]:
            continue
        mine, old = order[starts[index] : starts[index + 1]], part.pieces
        parent = ranges.piece[request[mine]]
        new = replace(finer.take(mine), leaf=old.leaf[parent], side=old.side[parent], key=old.key[parent])
        replaced = np.zeros(len(old), bool)
        replaced[ranges.piece[request_starts[index] : request_starts[index + 1]]] = True
        count, cost = (np.bincount(parent, values, len(old))[replaced] for values in (new.count, new.cost))
        if (count != old.count[replaced]).any() or not np.allclose(cost, old.cost[replaced], 1e-8, 0):
            raise InputChanged
        part.pieces = Pieces.join([old.take(~replaced), new])
