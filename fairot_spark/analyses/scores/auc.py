"""Whether the score ranks people equally well in every group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fairot_spark.analyses.gaps.judging import MeasuredTest, NotRun
from fairot_spark.analyses.gaps.regression_test import RegressionTest, regression_test
from fairot_spark.analyses.gaps.regressions import Question
from fairot_spark.analyses.gaps.subjects import Subject, room_for
from fairot_spark.auditing.rows.ranges import ends_of
from fairot_spark.auditing.rows.rules import KEPT_SCORE
from fairot_spark.base import doubt_kinds
from fairot_spark.base.arrays import distinct_rows, places_among
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, together
from fairot_spark.stats.auc import FEWEST_OF_A_LABEL
from fairot_spark.stats.cluster_totals import ClusterTotals
from fairot_spark.stats.differences import Differences
from fairot_spark.stats.folds import Batch, Population, Tallied
from fairot_spark.stats.group_aucs import GroupAucs, by_label
from fairot_spark.stats.histograms import Binned
from fairot_spark.stats.omissions import too_few_groups
from fairot_spark.tables.intervals import interval_columns
from fairot_spark.tables.rows import Record, records

_PURPOSE = "counting the labels by score"
_MOST_SLACK = 0.001
_WORTH_A_SHORTCUT = 20_000  # rows


def auc_test(subject: Subject) -> Task[tuple[MeasuredTest, list[Record]]]:
    population = subject.population(label=subject.leaves.label)
    ranked = yield from _by_first_scan(subject, population)
    if ranked is None:
        population, room = population.reading(KEPT_SCORE), room_for(subject.audit, 4 * population.groups)
        binned = Binned(KEPT_SCORE, ends_of(subject.audit.scan, KEPT_SCORE), room, by_stratum=True)
        aucs_of = partial(GroupAucs, column=KEPT_SCORE, strata=population.strata)
        bins = yield from binned.histogram(
            population, _PURPOSE, by_label, lambda bins: aucs_of(bins).too_coarse()
        )
        if bins is None:
            return NotRun(subject, too_few_groups(subject.hypothesis.attribute)), []
        ranked = population, aucs_of(bins)
    population, aucs = ranked
    population = population.then(aucs.with_pseudo_values)
    question = Question(population, slack=np.nan_to_num(aucs.slack))
    test, tallied = yield from together(
        regression_test(subject, [question], []),
        population.fold("measuring the errors", partial(_errors, np.nan_to_num(aucs.auc)), by_cluster=True),
    )
    notes = list(_too_few(subject, aucs))
    if not isinstance(test, RegressionTest):
        return replace(test, reason=notes[0]) if notes else test, []
    most_lost = aucs.left_out.sum() > doubt_kinds.MOST * (aucs.left_out + aucs.people).sum()
    doubts = (
        [Notice(doubt_kinds.ROWS_LOST, "most rows are in strata too small for an AUC")] if most_lost else []
    )
    # Weighting by probability shrinks a gap, so it cannot show that one is small.
    certifiable = subject.proxy is None and not notes
    test = replace(test, notes=[(note, True) for note in notes], doubts=doubts, certifiable=certifiable)
    return test, _rows(subject, aucs, tallied)


def _by_first_scan(subject: Subject, population: Population) -> Task[tuple[Population, GroupAucs] | None]:
    """One threshold on one score leaves pieces that are bins of it, and they may be fine enough."""
    audit, raw = subject.audit, subject.audit.scan.raw
    if audit.axis is None or subject.proxy or population.design.clustered:
        return None
    leaf = places_among(population.selection.leaf_ids, raw.leaf_ids)[raw.leaf]
    pieces = np.flatnonzero(audit.scan.usable & (leaf >= 0))
    direction = 2 * audit.scan.side[raw.leaf[pieces]] - 1
    place = direction * (raw.bin[pieces] + 1)
    sums = {name: raw.sums[name][pieces] for name in ("count", "mass", "mass2", "low", "high")}
    weight2, people = (sums[name if population.design.sampled else "mass"] for name in ("mass2", "count"))
    columns = {"weight": sums["mass"], "weight2": weight2, "people": people, "place": 1.0 * place}
    population = replace(population, summary=(leaf[pieces], columns))
    binned = Binned("place", (place.min(), place.max()), room=int(population.people), by_stratum=True)
    bins = yield from binned.histogram(population, _PURPOSE, by_label, lambda bins: bins.inexact)
    assert bins is not None
    # A bin whose pieces hold different scores must not count as a tie.
    index = distinct_rows([population.selection.per_leaf["stratum"][leaf[pieces]], place - place.min()])[1]
    low, high = np.full(len(bins), np.inf), np.zeros(len(bins))
    np.minimum.at(low, index, sums["low"])
    np.maximum.at(high, index, sums["high"])
    aucs = GroupAucs(replace(bins, high=bins.low + (low < high) / 2), "place", population.strata)
    allowed = _MOST_SLACK if population.people > _WORTH_A_SHORTCUT else 1e-12
    return (population, aucs) if np.nan_to_num(aucs.slack).max() < allowed else None


def _too_few(subject: Subject, aucs: GroupAucs) -> Iterator[Notice]:
    if groups := [name for name, people in zip(subject.names, aucs.left_out) if people > 0]:
        where = " in some strata" if subject.leaves.design.stratified else ""
        wording = f"Under {FEWEST_OF_A_LABEL} of a label{where}, so those rows have no AUC: " + "{groups!l}."
        yield Notice("no_auc", wording, groups=groups)


def _errors(auc: Floats, batch: Batch) -> Tallied:
    members, residual = batch.membership, (batch["outcome"] - auc[batch["group"]])[:, None]
    tallied: Tallied = {
        "mass": batch["weight"] @ members,
        "squares": batch["weight2"] @ (members * residual**2),
    }
    if "cluster" in batch.columns:
        tallied["by cluster"] = ClusterTotals.of(batch, members, residual)
    return tallied


def _rows(subject: Subject, aucs: GroupAucs, tallied: Tallied) -> list[Record]:
    variance, df = tallied["squares"], np.full(len(subject.names), np.inf)
    if (clusters := tallied.get("by cluster")) is not None:
        variance, df = np.maximum(variance, clusters.variance), clusters.df
    error = np.sqrt(variance) / np.where(tallied["mass"] > 0, tallied["mass"], np.nan)
    interval = Differences(aucs.auc, error, df, aucs.slack).interval(subject.audit.config.alpha)
    ends = {name: values.clip(0, 1) for name, values in interval_columns("auc", interval).items()}
    columns = {"group": subject.names, "n": aucs.people, **ends, "slack": aucs.slack}
    return [subject.key | {"attribute": subject.hypothesis.attribute} | row for row in records(columns)]
