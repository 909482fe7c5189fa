"""Whether the rows of unknown group were decided so unlike the rest that leaving them out could hide a gap.

The warning asks this of the first scan, and the headline of the stored tables.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fairot_spark.base.errors import quoted
from fairot_spark.summary.values import UNKNOWN

if TYPE_CHECKING:  # reading a stored run need not wait for these
    from fairot_spark.base.dtypes import Mask
    from fairot_spark.summary.meaning import DecodedScan

UNLIKE_THE_REST = f"of the group {quoted(UNKNOWN)} got the favorable decision"
_FEWEST, _BY_CHANCE = 5, 0.01
_POINTS, _FAVORABLE_RATIO, _UNFAVORABLE_RATIO = 0.1, 0.8, 0.5
# Of the rarer decision. In a group with a twentieth of the rows, that many are a tenth of its own.
_ENOUGH = 0.005


@dataclass(frozen=True)
class Side:
    mass: float
    rate: float
    size: float  # the people whose rate would be as precise


@dataclass(frozen=True)
class Contrast:
    unknown: Side
    rest: Side
    segment: str | None = None

    @property
    def surplus(self) -> float:
        """The decisions that would be otherwise, if the unknown had the rest's rate."""
        return self.unknown.mass * abs(self.unknown.rate - self.rest.rate)

    def stands_out(self, level: float) -> bool:
        sides = self.unknown, self.rest
        low, high = sorted(side.rate for side in sides)
        sharp = (
            high - low >= _POINTS
            or low < _FAVORABLE_RATIO * high
            or 1 - high < _UNFAVORABLE_RATIO * (1 - low)
        )
        favorable = sum(side.mass * side.rate for side in sides)
        rarer = min(favorable, sum(side.mass for side in sides) - favorable)
        if not sharp or self.unknown.size < _FEWEST or self.surplus < _ENOUGH * rarer:
            return False
        # Chernoff's bound, since the chi-squared law overstates what a few rows show.
        common = sum(side.size * side.rate for side in sides) / sum(side.size for side in sides)
        return math.exp(-sum(side.size * _divergence(side.rate, common) for side in sides)) < level


def _divergence(rate: float, other: float) -> float:
    return sum(p * math.log(p / q) for p, q in ((rate, other), (1 - rate, 1 - other)) if min(p, q) > 0)


def _over_segments(parts: list[Contrast]) -> Contrast:
    """The rest are weighted to the segments of the unknown, as the tests compare only within a segment."""
    total = sum(part.unknown.mass for part in parts)
    shares = [part.unknown.mass / total for part in parts]

    def pooled(sides: list[Side]) -> Side:
        return Side(
            sum(side.mass for side in sides),
            sum(share * side.rate for share, side in zip(shares, sides)),
            1 / sum(share**2 / side.size for share, side in zip(shares, sides)),
        )

    return Contrast(pooled([part.unknown for part in parts]), pooled([part.rest for part in parts]))


def standing_out(unknown: Mapping[str | None, Side], rest: Mapping[str | None, Side]) -> Contrast | None:
    """From each segment's two sides: the contrast over all segments, or else in the worst one."""
    parts = [Contrast(side, rest[segment], segment) for segment, side in unknown.items() if segment in rest]
    if len(parts) > 1 and (whole := _over_segments(parts)).stands_out(_BY_CHANCE):
        return whole
    found = (part for part in parts if part.stands_out(_BY_CHANCE / len(parts)))
    return max(found, key=lambda part: part.surplus, default=None)


def _by_segment(scan: DecodedScan, leaves: Mask) -> dict[str | None, Side]:
    raw = scan.raw
    pieces = np.flatnonzero(scan.usable & leaves[raw.leaf])
    leaf, weight = raw.leaf[pieces], raw.sums["mass"][pieces]
    squares = raw.sums["mass2"][pieces] if scan.roles.weights == "sampling" else weight
    mass, hits, mass2 = (
        np.bincount(scan.segment[leaf], own).tolist() for own in (weight, weight * scan.side[leaf], squares)
    )
    return {
        scan.segments[index] if scan.segments else None: Side(own, hits[index] / own, own**2 / mass2[index])
        for index, own in enumerate(mass)
        if own > 0
    }


def rates_sentence(scan: DecodedScan, once: Mask, known: Mask) -> str:
    """To follow the count of an attribute's unknown rows. The leaves of `once` cover each row once."""
    found = standing_out(_by_segment(scan, once & ~known), _by_segment(scan, once & known))
    if found is None:
        return ""
    where = "" if found.segment is None else f"In segment {quoted(found.segment)}, "
    alike = " in the same segments" if scan.segments and found.segment is None else ""
    return (
        f" {where}{found.unknown.rate:.1%} {UNLIKE_THE_REST}, against {found.rest.rate:.1%} of the "
        f"rest{alike}, so leaving them out could hide a gap, or make one."
    )
