"""The thresholds that select the best N rows, or P percent, of each segment and stratum."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fairot_spark.auditing.meaning.decoding import check_distinct, factor
from fairot_spark.auditing.meaning.roles import Roles
from fairot_spark.auditing.rows.decisions import CELL_KEYS, at_threshold, comparison, with_cell_values
from fairot_spark.base.arrays import distinct_rows
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.frames import Frame
from fairot_spark.engines.requests import Summarize
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.words import number
from fairot_spark.summary.first_scan import FirstScan
from fairot_spark.summary.ranking import best, scored_pieces


@dataclass(frozen=True)
class Top:
    asked: str
    high: bool  # high scores are the best
    within: list[str]  # the columns whose every value has a threshold of its own
    source: SqlSource
    scan: FirstScan
    last_in: Floats  # per leaf: the worst selected score of its segment and stratum; NaN if it has no score
    halfway: Floats  # from there to the best score that is left out, so that no flip is free
    warnings: list[Notice]

    def rule(self, score: str) -> str:
        within = f" in each {' and '.join(self.within)}" if self.within else ""
        return f"the {'highest' if self.high else 'lowest'} {self.asked} by {score}{within}"

    def added(self, frame: Frame, name: str, per_leaf: Floats) -> Frame:
        """With a column that has the value of each row's segment and stratum."""
        if self.within:
            return with_cell_values(frame, self.source, self.scan, **{name: per_leaf})
        return frame.add(**{name: number(next(iter(per_leaf), math.nan))})


def top_thresholds(rows: Rows, config: CoreKeys, high: bool) -> Task[Top]:
    """The rows have a `score`. A share is rounded up to whole rows."""
    assert config.top is not None
    roles, sign = Roles.of(config, None, rows.keys), 1 if high else -1
    cells = replace(
        rows, attributes={}, sums={}, keys=[*(key for key in CELL_KEYS if key in rows.keys), "decision"]
    )
    # The signed distance is then the score, turned so that higher is better.
    ranked = at_threshold(cells, 0.0, comparison(high, inclusive=True))
    source, scan = yield from Summarize(
        ranked, [()], partial(check_distinct, roles=replace(roles, decision=None))
    )
    segment, stratum = (
        factor(scan, "segment", roles.segment, roles)[1],
        factor(scan, "stratum", roles.strata, roles)[1],
    )
    cell, pieces = distinct_rows([segment, stratum])[1], scored_pieces(scan)
    if not len(pieces):
        none = np.full(len(cell), np.nan)
        return Top(config.top, high, [], source, scan, none, none, [])
    # Survey weights say what share of the population a row is, but N is a number of rows.
    amount = "count" if roles.weights == "sampling" and config.top_rows else "mass"
    asked = _asked(np.bincount(cell[pieces.leaf], getattr(pieces, amount), cell.max() + 1), config)
    cut = yield from best(source, pieces, cell, asked, amount)
    with np.errstate(invalid="ignore"):
        halfway = cut.last_in / 2 + cut.first_out / 2
    halfway = np.where(np.isfinite(halfway) & (halfway > cut.first_out), halfway, cut.last_in)
    ties = 0 if amount == "mass" and roles.weights == "sampling" else round((cut.selected - asked).sum())
    wording = "Ties at the last place select {rows:,} more than --top {top} asks for."
    warnings = [Notice("top_ties", wording, rows=ties, top=config.top)] if ties else []
    within = [*filter(None, (config.segment, config.strata))]
    return Top(
        config.top, high, within, source, scan, sign * cut.last_in[cell], sign * halfway[cell], warnings
    )


def _asked(totals: Floats, config: CoreKeys) -> Floats:
    if config.top_share is None:
        return np.minimum(totals, config.top_rows or 0)
    if config.weights == "sampling":
        return totals * float(config.top_share) * (1 - 1e-9)  # sums of weights round differently
    above, below = config.top_share.as_integer_ratio()
    return np.array([-(-int(total) * above // below) for total in totals], float)
