"""The rows of `scores`."""

from __future__ import annotations

import numpy as np

from fairot_spark.inference.outcomes import SliceFindings
from fairot_spark.projection.grouping import Grouping
from fairot_spark.summary.density import BARS_PER_BANDWIDTH, REACH
from fairot_spark.tables.moves import ToScore
from fairot_spark.tables.schemas import Record


def histogram_rows(found: SliceFindings, grouping: Grouping, to_score: ToScore | None) -> list[Record]:
    """Exact counts in bars around the boundary: the second scan breaks pieces at their edges."""
    part = found.slice
    seen = part.pieces.measured_from(part.boundary)
    if not part.bandwidth > 0 or seen.low.min() == seen.high.max():
        return []
    width, bars = part.bandwidth / BARS_PER_BANDWIDTH, int(REACH * BARS_PER_BANDWIDTH)
    bar = np.floor(np.minimum(seen.low / part.bandwidth, REACH) * BARS_PER_BANDWIDTH).astype(int)
    group = grouping.own[seen.leaf]
    kept = (bar < bars) & (group >= 0)
    position = np.where(seen.side == 1, bars + bar, bars - 1 - bar)
    rows = seen.mass if found.vocabulary.weights == "frequency" else seen.count
    counts = np.bincount((group * 2 * bars + position)[kept], rows[kept])
    records, boundary = [], to_score(part.boundary) if to_score else part.boundary
    for index in np.flatnonzero(counts).tolist():
        code, place = divmod(index, 2 * bars)
        ends = [part.boundary + (place - bars + step) * width for step in (0, 1)]
        start, stop = sorted(map(to_score, ends)) if to_score else ends
        names = {"attribute": grouping.attribute, "group": grouping.names[code], "segment": part.segment}
        records.append(
            names
            | {
                "boundary": boundary,
                "favorable": place >= bars,
                "start": start,
                "stop": stop,
                "n": counts[index],
            }
        )
    return records
