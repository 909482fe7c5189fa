"""Bureaus write 0, -1 or 9999 where they have no score, and a threshold decides on those like any other."""

from __future__ import annotations

import numpy as np

from fairot_spark.api.thresholds import ScoreAxis
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import printable, quoted
from fairot_spark.config.schema import Config
from fairot_spark.engines.sql.decisions import scores_by_code
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.summary.bands import MISSING_CODES
from fairot_spark.summary.meaning import DecodedScan

_CODES = np.array(sorted({*MISSING_CODES, *range(10), 99, *range(9000, 9010)}), float)
_FAR = 0.25  # of the other scores' range
_FEWEST_SCORES = 10  # with fewer values, wide steps are ordinary


def score_code_warnings(source: SqlSource, scan: DecodedScan, axis: ScoreAxis, config: Config) -> list[str]:
    if config.score is None or config.unknown_in(config.score) == []:
        return []
    threshold = axis.as_scored(axis.threshold)
    places = axis.sign * (_CODES - threshold)
    raw, usable = scan.raw, scan.usable
    side = np.where(scan.side[raw.leaf[usable]] == 1, 1, -1)
    ends = np.unique([side * raw.sums[end][usable] for end in ("low", "high")])
    others = ends[~np.isin(ends, places) & np.isfinite(ends)]
    # A piece hides the scores between its ends, so only a scan of its own can confirm a gap.
    if len(others) < _FEWEST_SCORES or not _far(ends[np.isin(ends, places)], others[0], others[-1]):
        return []
    source.scans.begin("counting the scores that look like codes")
    counts, low, high = scores_by_code(source.rows, places)
    far = _far(np.array(sorted(counts)), low, high)
    span = " to ".join(f"{score:g}" for score in sorted(map(axis.score, (low, high))))
    return [
        f"{counts[place]:,} rows have {code:.0f} in {quoted(config.score)}, far from the other scores "
        f"({span}). That is taken as {'a favorable' if place > 0 else 'an unfavorable'} decision. If it is a "
        f"code for 'no score', add --unknown {printable(config.score)}={code:.0f}."
        for code, place in zip(_CODES, places.tolist())
        if place in far
    ]


def _far(codes: Floats, low: float, high: float) -> list[float]:
    """Those of the sorted codes that a wide gap parts from the scores between `low` and `high`."""
    far = []
    for edge, outward in ((low, codes[codes < low][::-1]), (high, codes[codes > high])):
        wide = np.abs(np.diff(outward, prepend=edge)) >= _FAR * (high - low)
        far += outward[np.cumsum(wide) > 0].tolist()
    return far
