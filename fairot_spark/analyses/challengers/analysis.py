"""The tables `challengers`, `alternatives` and `swaps`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairot_spark.analyses.challengers.aucs import aucs_of
from fairot_spark.analyses.challengers.columns import ALTERNATIVES, CHALLENGERS, SWAPS
from fairot_spark.analyses.challengers.contest import REVERSED, Contest
from fairot_spark.analyses.challengers.decisions import decisions_of, first_scan_sums
from fairot_spark.analyses.challengers.keys import ChallengerKeys
from fairot_spark.analyses.challengers.scores import Challenger, challenger_columns
from fairot_spark.analyses.challengers.swaps import swap_rows
from fairot_spark.analyses.parity.analysis import Parity
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.auditing.rows.narrow import ColumnReader
from fairot_spark.auditing.rows.ranges import range_sums
from fairot_spark.auditing.rows.rules import KEPT_SCORE
from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import InputError
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, every, together
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.models.base import Model
from fairot_spark.tables.rows import Record


class Challengers(Analysis):
    def __init__(self, config: ChallengerKeys, model: Model | None, parity: Parity) -> None:
        self._config, self._parity = config, parity
        self._audits_a_score = config.score is not None if model is None else model.has_score

    def columns(self, reader: ColumnReader) -> dict[str, str]:
        self._challengers, columns = challenger_columns(reader, self._config)
        return columns

    def before_scan(self, rows: Rows) -> Rows:
        rows = with_challenger_sums(rows, self._challengers, self._config)
        if self._config.label is not None and self._audits_a_score:
            return replace(rows, sums=rows.sums | range_sums(KEPT_SCORE), keeps_score=True)
        return rows

    def run(self, audit: Audit) -> Task[Output]:
        return challenger_output((yield from contested(audit, self._parity, self._challengers)), audit)


class Contested(NamedTuple):
    """One challenger's rows of `challengers`, `alternatives` and `swaps`."""

    summary: Record
    tests: list[Record]
    swaps: list[Record]


def with_challenger_sums(rows: Rows, challengers: Sequence[Challenger], config: CoreKeys) -> Rows:
    sums = rows.sums | first_scan_sums(challengers, config.weights)
    for challenger in challengers if config.label is not None else ():
        sums |= range_sums(challenger.score)
    return replace(rows, sums=sums)


def contested(
    audit: Audit, parity: Parity, challengers: Sequence[Challenger], with_aucs: bool = True
) -> Task[list[Contested]]:
    count, tests, leaves = len(challengers), len(parity.tests), sum(len(part.leaves) for part in audit.slices)
    if count * tests > limits.TESTS or count * leaves > limits.PIECES // 4:
        raise InputError(
            f"{count} challengers are too many for {tests:,} tests on {leaves:,} combinations of groups, "
            "labels, segments and strata. Name fewer, or split the run with --where."
        )
    decisions, outcomes = yield from together(decisions_of(audit, challengers), parity.outcomes)
    contests = [Contest(decided, audit, outcomes, count) for decided in decisions]
    ranked = [contest for contest in contests if contest.has_auc and with_aucs]
    aucs = dict(zip(ranked, (yield from aucs_of(audit, [contest.decisions for contest in ranked], count))))
    judged = yield from every(contest.rows(aucs.get(contest, {})) for contest in contests)
    swaps = [list(swap_rows(decided, parity.described(audit.parts))) for decided in decisions]
    return [Contested(summary, rows, its_swaps) for (summary, rows), its_swaps in zip(judged, swaps)]


def challenger_output(contests: Sequence[Contested], audit: Audit) -> Output:
    tables = {
        "challengers": CHALLENGERS.of_records(each.summary for each in contests),
        "alternatives": ALTERNATIVES.of_records(row for each in contests for row in each.tests),
        "swaps": SWAPS.of_records(row for each in contests for row in each.swaps),
    }
    sampled = audit.scan.design.sampled
    return Output(
        tables,
        warnings=[notice for each in contests for notice in _notices(each.summary, each.swaps, sampled)],
    )


def _notices(row: Record, swaps: list[Record], sampled: bool) -> Iterator[Notice]:
    def notice(kind: str, wording: str, **facts: Any) -> Notice:
        return Notice(
            kind, "The challenger {name!q} " + wording, name=row["challenger"], column=row["column"], **facts
        )

    rate, audited = row["selection_rate"], row["audited_selection_rate"]
    if row["doubt"] == REVERSED:
        taken, other = ("high", "low") if row["favorable"] in ("high", "above") else ("low", "high")
        wording = (
            "agrees with the audited decisions less than chance would, so it is not judged. Its {taken} "
            "scores were taken as favorable. If its {other} ones are, write --challenger "
            "{column}={other}{threshold}; if not, write ={taken}{threshold}."
        )
        yield notice(
            "challenger_reversed",
            wording,
            taken=taken,
            other=other,
            threshold="" if row["matched"] else f":{row['threshold']:.15g}",
        )
    elif row["doubt"]:
        advice = "Check its column and its threshold."
        if row["matched"] and row["threshold"] == 0 and row["favorable"] == "high" and rate == 1:
            advice = (
                "Its scores tie at the matching threshold. If they are decisions, 0 or 1, write "
                "--challenger {column}=1."
            )
        yield notice("challenger_not_judged", "{doubt}, so it is not judged. " + advice, doubt=row["doubt"])
    elif row["matched"] and rate - audited > (0.001 if sampled else 0.5 / row["n"]):
        wording = "cannot match the selection rate, since ties at its threshold are all in. It selects "
        wording += ("" if sampled else "{more:,} more rows: ") + "{rate:.1%} against {audited:.1%}."
        yield notice(
            "challenger_ties",
            wording,
            more=round(row["swapped_in"] - row["swapped_out"]),
            rate=rate,
            audited=audited,
        )
    if row["accuracy_doubt"] and not row["doubt"]:
        wording = (
            "is not judged on accuracy, or in tests that need a label: {doubt}. The tables' figures for "
            "those are of the labeled rows only, and may have the wrong sign. Its {measures} cannot be "
            "measured."
        )
        measures = "bad rate and its AUC" if math.isnan(row["bad_rate"]) else "AUC"
        yield notice("challenger_labels", wording, doubt=row["accuracy_doubt"], measures=measures)
    if row["rows_no_score"]:
        wording = (
            "has no score for {lost:,} audited rows, so both models are compared on the other "
            "{rows:,}.{worst}"
        )
        yield notice(
            "challenger_unscored",
            wording,
            lost=round(row["rows_no_score"]),
            rows=round(row["n"]),
            worst=_most_lost(swaps),
        )


def _most_lost(swaps: list[Record]) -> Notice:
    counts: dict[tuple[str, str], Floats] = {}
    for row in swaps:
        key, lost = (row["attribute"], row["group"]), row["rows_no_score"]
        counts[key] = counts.get(key, 0) + np.array([lost, lost + row["n"]])
    (attribute, group), (lost, rows) = max(counts.items(), key=lambda item: item[1][0] / (item[1][1] + 5))
    wording = " Worst hit is {group!q} of {attribute!q}, where {share:.1%} lack it."
    return Notice("worst_hit", wording, group=group, attribute=attribute, share=lost / rows)
