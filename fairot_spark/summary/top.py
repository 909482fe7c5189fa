"""The thresholds that select the best N rows, or P percent, of each segment and stratum."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.summary.first_scan import FirstScan, Scanner
from fairot_spark.summary.meaning import factor
from fairot_spark.summary.pieces import Leaves, Pieces, Slice
from fairot_spark.summary.roles import Roles
from fairot_spark.summary.settle import Pending, Question, settle


@dataclass(frozen=True)
class Thresholds:
    scan: FirstScan
    last_in: Floats  # per leaf: the worst selected score of its segment and stratum; NaN if it has no score
    halfway: Floats  # from there to the best score that is left out, so that no flip is free
    ties: float  # how many more are selected than were asked for


def top_thresholds(source: Scanner, roles: Roles, top: int | Decimal, sign: int) -> Thresholds:
    """The source's signed distance is sign x score. A share is rounded up to whole rows."""
    scan = source.first_scan()
    segment, stratum = (
        factor(scan, *own, roles)[1] for own in [("segment", roles.segment), ("stratum", roles.strata)]
    )
    cell = np.unique(segment * (stratum.max(initial=0) + 1) + stratum, return_inverse=True)[1]
    if not (scan.bin >= 0).any():
        return Thresholds(scan, np.full(len(cell), np.nan), np.full(len(cell), np.nan), 0)
    sums = scan.sums | {"kernel": np.zeros(len(scan.leaf))}
    pieces = Pieces.of(scan.leaf, scan.keys["decision"].true.astype(int)[scan.leaf], scan.key, sums)
    part = Slice(None, Leaves({}, np.full(len(cell), -1), cell), pieces.take(scan.bin >= 0))
    # Survey weights say what share of the population a row is, but N is a number of rows.
    amount = "count" if roles.weights == "sampling" and isinstance(top, int) else "mass"
    totals = np.bincount(cell[part.pieces.leaf], getattr(part.pieces, amount), cell.max() + 1)
    if isinstance(top, int):
        asked = np.minimum(totals, top)
    elif roles.weights == "sampling":
        asked = totals * float(top) * (1 - 1e-9)
    else:
        above, below = top.as_integer_ratio()
        asked = np.array([-(-int(total) * above // below) for total in totals], float)
    question = Question(partial(cut_at, cell, asked, amount))
    settle(source, [part], [[question]])
    last_in, first_out, selected = question.answer
    with np.errstate(invalid="ignore"):
        halfway = last_in / 2 + first_out / 2
    halfway = np.where(np.isfinite(halfway) & (halfway > first_out), halfway, last_in)
    ties = 0 if amount == "mass" and roles.weights == "sampling" else (selected - asked).sum()
    return Thresholds(scan, sign * last_in[cell], sign * halfway[cell], ties)


def cut_at(
    cell_of_leaf: Ints, asked: Floats, amount: str, pieces: Pieces
) -> tuple[Floats, Floats, Floats] | Pending:
    """Per cell: the worst selected score, the best one that is left out, and the amount selected."""
    cell, size = cell_of_leaf[pieces.leaf], getattr(pieces, amount)
    middle = pieces.mean * (2 * pieces.side - 1)
    order = np.lexsort((-middle, cell))
    reached = np.append(0, np.cumsum(size[order]))
    bounds = np.searchsorted(cell[order], np.arange(len(asked) + 1))
    rank = np.searchsorted(reached, reached[bounds[:-1]] + asked) - 1
    rank = np.minimum(np.maximum(rank, bounds[:-1]), bounds[1:] - 1)
    last_in = np.where(np.diff(bounds) > 0, middle[order[rank]], np.nan)
    low, high = pieces.signed_range()
    coarse = pieces.inexact & (low <= last_in[cell]) & (high >= last_in[cell])
    if coarse.any():
        return Pending(coarse)
    out, first_out = high < last_in[cell], np.full(len(asked), -np.inf)
    np.maximum.at(first_out, cell[out], high[out])
    return last_in, first_out, np.bincount(cell, size * ~out, len(asked))
