"""Scores that a threshold decides on like any other, though they may mean something else."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.auditing.rows.axis import ScoreAxis
from fairot_spark.base.codes import CODES, FEWEST_VALUES, far_codes
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.requests import collected
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.words import INFINITY, among, number
from fairot_spark.summary.first_scan import ON_THE_BOUNDARY

_CODES = np.union1d(CODES, range(10))
_MANY_TIES, _FEWEST_TIES = 0.05, 5


def score_code_notices(
    source: SqlSource, scan: DecodedScan, axis: ScoreAxis | None, config: CoreKeys
) -> Task[list[Notice]]:
    """Bureaus write 0, -1 or 9999 where they have no score."""
    if axis is None or config.score is None or config.unknown_in(config.score) == []:
        return []
    places = axis.sign * (_CODES - axis.as_scored(axis.threshold))
    raw, usable = scan.raw, scan.usable
    side = np.where(scan.side[raw.leaf[usable]] == 1, 1, -1)
    ends = np.unique([side * raw.sums[end][usable] for end in ("low", "high")])
    others = ends[~np.isin(ends, places) & np.isfinite(ends)]
    # A piece hides the scores between its ends, so only a scan of its own can confirm a gap.
    if len(others) < FEWEST_VALUES or not far_codes(ends[np.isin(ends, places)], others[0], others[-1]):
        return []
    counts, low, high = yield from _rows_by_code(source.rows, places)
    far, (least, most) = far_codes(np.array(sorted(counts)), low, high), sorted(map(axis.score, (low, high)))
    return [
        Notice(
            "score_code",
            "{rows:,} rows have {code:.0f} in {column!q}, far from the other scores ({least:g} to "
            "{most:g}). That is taken as {side} decision. If it is a code for 'no score', add --unknown "
            "{column!t}={code:.0f}.",
            rows=counts[place],
            code=code,
            column=config.score,
            least=least,
            most=most,
            side="a favorable" if place > 0 else "an unfavorable",
        )
        for code, place in zip(_CODES, places.tolist())
        if place in far
    ]


def _rows_by_code(rows: Rows, places: Floats) -> Task[tuple[dict[float, int], float, float]]:
    """The rows at each of these signed distances, and the range of the finite others."""
    placed = rows.frame.where(f"{rows.usable} AND distance < {INFINITY}").select(
        place="IF(decision, distance, -distance)"
    )
    coded = placed.add(code=f"IF({among('place', map(number, places.tolist()))}, place, NULL)")
    counted = coded.aggregate("code", n="count(*)", low="min(place)", high="max(place)")
    table = yield from collected("counting the scores that look like codes", counted, len(places) + 2)
    by_code = {row["code"]: row for row in table.to_pylist()}
    others = by_code.pop(None)
    return {code: row["n"] for code, row in by_code.items()}, others["low"], others["high"]


def threshold_notices(scan: DecodedScan, config: CoreKeys) -> Iterator[Notice]:
    """`high` and `low` do not say on which side the threshold itself lies."""
    if not config.score_decides or config.top is not None or config.favorable not in ("high", "low"):
        return
    raw = scan.raw
    rows = raw.sums["mass" if config.weights == "frequency" else "count"] * (raw.family[raw.leaf] == 0)
    tied, total = rows[raw.bin == ON_THE_BOUNDARY].sum(), rows[scan.usable].sum()
    if tied >= max(_MANY_TIES * total, _FEWEST_TIES):
        side, other = ("favorable", "above") if config.favorable == "high" else ("unfavorable", "at-most")
        wording = (
            "{rows:,} rows ({share:.0%}) have {column!q} exactly on the threshold, and count as {side}. If "
            "they should not, use --favorable {other}."
        )
        yield Notice(
            "on_the_threshold",
            wording,
            rows=round(tied),
            share=tied / total,
            column=config.score,
            side=side,
            other=other,
        )
