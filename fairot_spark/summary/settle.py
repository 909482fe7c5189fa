"""Scan until every question about the data has an exact answer. All questions share each scan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import FairotError
from fairot_spark.summary.clusters import ClusterSums, ClusterTerms
from fairot_spark.summary.pieces import Pieces, Slice
from fairot_spark.summary.requests import Requests, guess_inside, requests_for

_MOST_SCANS = 200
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
    answer: Any = None


class Source(Protocol):
    budget: int

    def fetch(self, requests: Requests, most: int) -> tuple[Ints, dict[str, Floats]] | None:
        """For each new piece, its request and its sums. None if there would be more than `most`."""

    def cluster_sums(self, terms: ClusterTerms) -> ClusterSums:
        """Asked once, and only if the rows have clusters."""


def settle(source: Source, slices: list[Slice], questions: list[list[Question]]) -> None:
    """Answer each slice's questions, refining its pieces in place."""
    for _ in range(_MOST_SCANS):
        asked = [_ask(part.pieces, open_ones) for part, open_ones in zip(slices, questions)]
        questions, wanted = [open_ones for open_ones, _ in asked], [mask for _, mask in asked]
        if not any(questions) and not any(np.isnan(part.pieces.kernel).any() for part in slices):
            return
        _refine(source, slices, _plan(source.budget, slices, questions, wanted))
    raise FairotError(f"No exact answer after {_MOST_SCANS} scans. Raise driver_budget.")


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


def _plan(budget: int, slices: list[Slice], questions: list[list[Question]], wanted: list[Mask]) -> Requests:
    def rows(masks: list[Mask]) -> float:
        return sum(part.pieces.count[mask].sum() for part, mask in zip(slices, masks))

    everything = [part.pieces.inexact for part in slices]
    fetch_all = rows(everything) <= min(budget // 10, _FEW_ROWS)
    fetch_whole = fetch_all or rows(wanted) <= min(budget // 10, _FEW_WANTED_ROWS)
    requests = []
    for index, part in enumerate(slices):
        guess = part.pieces
        parent: Ints = np.arange(len(guess))
        needed = everything[index] if fetch_all else wanted[index]
        if not fetch_whole and needed.any():
            guess, parent = guess_inside(part.pieces, needed)
            windows = _ask(guess, questions[index], final=False)[1]
            # Without a window the guess has told us nothing, and the next scan must still make progress.
            needed = windows if windows.any() else needed[parent]
        requests.append(requests_for(index, guess, parent, needed, part.boundary, part.bandwidth))
    return Requests.join(requests)


def _refine(source: Source, slices: list[Slice], requests: Requests) -> None:
    for trust_rows in (True, False):
        sized = requests.within(source.budget, trust_rows)
        fetched = source.fetch(sized, sized.most_pieces(source.budget))
        if fetched is not None:
            break
    else:
        raise InputChanged
    request, sums = fetched
    order = np.argsort(request, kind="stable")
    request_starts = np.searchsorted(requests.slice, np.arange(len(slices) + 1))
    starts = np.searchsorted(request[order], request_starts)
    for index, part in enumerate(slices):
        mine, old = order[starts[index] : starts[index + 1]], part.pieces
        parent = requests.piece[request[mine]]
        own = {name: values[mine] for name, values in sums.items()}
        new = Pieces.of(old.leaf[parent], old.side[parent], old.key[parent], own)
        replaced = np.zeros(len(old), bool)
        replaced[requests.piece[request_starts[index] : request_starts[index + 1]]] = True
        count, cost = (np.bincount(parent, values, len(old))[replaced] for values in (new.count, new.cost))
        if (count != old.count[replaced]).any() or not np.allclose(cost, old.cost[replaced], 1e-8, 0):
            raise InputChanged
        part.pieces = Pieces.join([old.take(~replaced), new])
