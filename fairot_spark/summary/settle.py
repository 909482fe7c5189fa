"""Scan until every question about the data has an exact answer. All questions share each scan."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import FairotError
from fairot_spark.summary.bundles import Bundle
from fairot_spark.summary.clusters import ClusterSums, ClusterTerms
from fairot_spark.summary.pieces import Pieces, Slice, grouped
from fairot_spark.summary.requests import Requests, Windows, guess_inside, requests_for

_MOST_SCANS = 200
_PIECES_AT_ONCE = 1_000_000
_FEW_ROWS = 100_000
_FEW_WANTED_ROWS = 20_000


class InputChanged(FairotError):
    def __init__(self) -> None:
        super().__init__(
            "The input changed between two scans, so no result would be exact. Audit a snapshot that is "
            "not being written to, and take random or time-dependent expressions out of the query."
        )


@dataclass(frozen=True)
class Pending:
    """Not an answer yet: these pieces are too coarse."""

    wanted: Mask


@dataclass
class Question:
    ask: Callable[[Pieces], Any]  # gives the answer, or Pending
    # Given the first scan's pieces and the source's grain, says where the answer will need them finer.
    aim: Callable[[Pieces, float], Windows] | None = None
    answer: Any = None


class Source(Protocol):
    budget: int
    shared_bins: bool  # among the leaves, without which no question can aim

    @property
    def grain(self) -> float:
        """The least step between two distances, as far as is known."""

    def fetch(self, requests: Requests, most: int) -> tuple[Ints, dict[str, Floats]] | None:
        """For each new piece, its request and its sums. None if there would be more than `most`."""

    def cluster_sums(self, terms: ClusterTerms) -> ClusterSums:
        """Asked once, and only if the rows have clusters."""


def settle(source: Source, holders: Sequence[Slice | Bundle], questions: list[list[Question]]) -> None:
    """Answer each holder's questions, refining its pieces in place."""
    work = due = [_Inquiry(holder, own) for holder, own in zip(holders, questions)]
    for turn in range(_MOST_SCANS):
        inexact = sum(own.rows(own.holder.pieces.inexact) for own in work)
        few = inexact <= min(source.budget // 10, _FEW_ROWS)
        for own in due:
            own.ask(aiming=turn == 0 and source.shared_bins and not few)
        if not (work := [own for own in work if not own.settled]):
            return
        whole = sum(own.rows(own.wanted) for own in work) <= min(source.budget // 10, _FEW_WANTED_ROWS)
        lots = _affordable(source, (own.requests(i, source.grain, few, whole) for i, own in enumerate(work)))
        due, requests = work[: len(lots)], Requests.join(lots)
        if len(requests):
            _refine(source, [own.holder for own in due], requests)
    raise FairotError(f"No exact answer after {_MOST_SCANS} scans. Raise driver_budget.")


def _affordable(source: Source, lots: Iterator[Requests]) -> list[Requests]:
    """Those that one scan takes. Thousands of segments take turns, which bounds the driver's memory."""
    taken, room = [], float(max(source.budget, _PIECES_AT_ONCE))
    for lot in lots:
        taken.append(lot)
        if (room := room - lot.least_pieces) < 0:
            break
    return taken


class _Inquiry:
    """The open questions about one holder's pieces."""

    def __init__(self, holder: Slice | Bundle, questions: list[Question]) -> None:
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

    def requests(self, index: int, grain: float, everything: bool, whole: bool) -> Requests:
        pieces = self.holder.pieces
        aims = dict.fromkeys(question.aim for question in self.aimed if question.aim)  # they may share one
        windows = [aim(pieces, grain) for aim in aims]
        if everything or whole or not self.wanted.any():
            windows.append(Windows.whole(pieces, pieces.inexact if everything else self.wanted))
        else:
            windows.append(self._guessed(grain))
        return requests_for(index, pieces, Windows.join(windows), self.holder.boundary, self.holder.bandwidth)

    def _guessed(self, grain: float) -> Windows:
        """Put the questions to a guess at the inside of the wanted pieces."""
        pieces = self.holder.pieces
        guess, parent = guess_inside(pieces, self.wanted)
        found = Windows.whole(guess, _ask(guess, self.open, final=False)[1])
        if not len(found.piece):  # the guess has told us nothing, and the next scan must still make progress
            return Windows.whole(pieces, self.wanted)
        piece = parent[found.piece]
        low = np.maximum(found.low - grain, pieces.low[piece])
        high = np.minimum(found.high + grain, np.nextafter(pieces.high[piece], np.inf))
        return Windows(piece, low, high, found.step)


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


def _refine(source: Source, holders: Sequence[Slice | Bundle], requests: Requests) -> None:
    for trust_rows in (True, False):
        sized = requests.within(source.budget, trust_rows)
        fetched = source.fetch(sized, sized.most_pieces(source.budget))
        if fetched is not None:
            break
    else:
        raise InputChanged
    request, sums = fetched
    found = Pieces.of(request, request, request, sums)
    order, starts = grouped(requests.holder[request], len(holders))
    request_starts = np.searchsorted(requests.holder, np.arange(len(holders) + 1))
    for index, part in enumerate(holders):
        if request_starts[index] == request_starts[index + 1]:
            continue
        mine, old = order[starts[index] : starts[index + 1]], part.pieces
        parent = requests.piece[request[mine]]
        new = replace(found.take(mine), leaf=old.leaf[parent], side=old.side[parent], key=old.key[parent])
        replaced = np.zeros(len(old), bool)
        replaced[requests.piece[request_starts[index] : request_starts[index + 1]]] = True
        count, cost = (np.bincount(parent, values, len(old))[replaced] for values in (new.count, new.cost))
        if (count != old.count[replaced]).any() or not np.allclose(cost, old.cost[replaced], 1e-8, 0):
            raise InputChanged
        part.pieces = Pieces.join([old.take(~replaced), new])
