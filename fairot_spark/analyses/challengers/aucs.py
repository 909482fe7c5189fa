"""Each challenger's AUC beside that of the audited score, on the rows that have both."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairot_spark.analyses.challengers.decisions import Decisions
from fairot_spark.auditing.analysis import Audit
from fairot_spark.auditing.rankings import Score, rankings_of
from fairot_spark.auditing.rows.ranges import ends_of
from fairot_spark.auditing.rows.rules import KEPT_SCORE
from fairot_spark.base.tasks import Task
from fairot_spark.stats.auc import auc_change
from fairot_spark.stats.changes import Change
from fairot_spark.stats.leaves import Leaves


class Auc(NamedTuple):
    change: Change = Change()
    slack: float = math.nan


def aucs_of(
    audit: Audit, decisions: Sequence[Decisions], challengers: int
) -> Task[list[dict[str | None, Auc]]]:
    """For each challenger, by segment. The key None is for all segments together.

    The intervals allow for so many `challengers`.
    """
    if not decisions:
        return []
    cells = {part.leaves.segment: part.leaves for part in audit.slices}  # any family has all the rows
    cells[None] = Leaves.joined(list(cells.values()))
    scores = [_score(audit, decided.challenger.score) for decided in decisions]
    twins = [_audited_twin(audit, decided) for decided in decisions]
    scores += dict.fromkeys(filter(None, twins))
    rankings = yield from rankings_of(audit.source, list(cells.values()), scores)

    bins, overall = rankings.bins, list(cells).index(None)
    # Two values are decisions. Their area would only restate the error rates, and lose to any score's.
    values = rankings.by_cell(bins.rankings.total(1.0 + (bins.low < bins.high)))[overall]
    auc = np.where(values > 2, rankings.by_cell(bins.auc), np.nan)
    slack = rankings.by_cell(bins.rankings.total(bins.slack))
    first = {index: scores.index(twin) for index, twin in enumerate(twins) if twin}
    pairs = [(twin, index) for index, twin in first.items() if np.isfinite(auc[overall, [twin, index]]).all()]
    squares = (yield from rankings.squares(pairs, audit.scan.design.sampled)) if pairs else {}

    def compared(cell: int, index: int) -> Auc:
        if index not in first:
            return Auc(Change(after=auc[cell, index]), slack[cell, index])
        pair = first[index], index
        (before, after), both = auc[cell, list(pair)], slack[cell, list(pair)].sum()
        if math.isnan(after - before):
            return Auc(Change(before, after), both)
        paired = squares[cell, pairs.index(pair)]
        return Auc(auc_change(before, after, both, paired, audit.config.alpha, challengers), both)

    return [
        {segment: compared(cell, index) for cell, segment in enumerate(cells)}
        for index in range(len(decisions))
    ]


def _score(audit: Audit, column: str, sql: str | None = None) -> Score:
    return Score(sql or column, *ends_of(audit.scan, column))


def _audited_twin(audit: Audit, decided: Decisions) -> Score | None:
    """The audited score on the challenger's rows. Those that score every row share one."""
    if not audit.source.rows.keeps_score:
        return None
    if all(map(decided.scores_all_of, audit.slices)):
        return _score(audit, KEPT_SCORE)
    return _score(audit, KEPT_SCORE, f"IF({decided.challenger.is_scored}, {KEPT_SCORE}, NULL)")
