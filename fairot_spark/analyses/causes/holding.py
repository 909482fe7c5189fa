"""What a model would do if some factors were held at their neutral values, at the same selection rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fairot_spark.analyses.causes.factors import Factor, Survey, varied_rows
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.tasks import Task
from fairot_spark.models.base import Model
from fairot_spark.models.varied import Varied
from fairot_spark.stats.auc import ScoreBins
from fairot_spark.stats.folds import Batch, Population, Tallied
from fairot_spark.stats.matrices import adder
from fairot_spark.stats.partition import Partition

_BINS, _DROPPED_BITS = 2048, 14
Holds = Mapping[int, tuple[float, float]]  # per column: its neutral value, and the share of the way to it


def holds_of(survey: Survey, shares: Mapping[Factor, float]) -> Holds:
    return {
        column: (float(value[0]), share)
        for factor, share in shares.items()
        for feature in factor.features
        for column, value in feature.written(np.array([survey.marginals[feature].neutral])).items()
    }


def held_scores(rows: Varied, holds: Holds) -> Floats:
    """As the key `hold` of a model file has it."""
    changes = {
        column: np.full(len(rows.values), value)
        if share == 1
        else (1 - share) * rows.values[:, column] + share * value
        for column, (value, share) in holds.items()
    }
    return rows.scores(np.arange(len(rows.values)), changes)


@dataclass(frozen=True)
class Trial:
    """From scores in bins. People in the bin at the threshold are selected in part."""

    rates: Floats  # per group
    auc: float  # NaN without both labels, as is the next
    bad_rate: float
    swapped: float  # the share of all who would get the other decision
    surplus: float  # the share of all who would be selected beyond that rate, since they tie

    @staticmethod
    def of(sums: Floats, groups: int) -> Trial:
        """Bins by: each group's mass, that of the negative labels, the positive, and the selected."""
        by_group, (negative, positive, selected) = sums[:, :groups], sums[:, groups:].T
        mass = by_group.sum(axis=1)
        above = mass.sum() - np.cumsum(mass)
        with np.errstate(divide="ignore", invalid="ignore"):
            taken = np.nan_to_num((selected.sum() - above) / mass, posinf=0, neginf=0).clip(0, 1)
            rates = taken @ by_group / by_group.sum(axis=0)
            bad_rate = taken @ negative / (taken @ (negative + positive))
        ranked = ScoreBins(Partition.in_turn([len(mass)]), 0 * mass, 0 * mass, np.array([negative, positive]))
        swapped, surplus = 2 * (1 - taken) @ selected, ((taken > 1e-9) * (1 - taken)) @ mass
        return Trial(rates, float(ranked.auc[0]), float(bad_rate), swapped / mass.sum(), surplus / mass.sum())


@dataclass(frozen=True)
class Trials:
    """The population's batches have the features, a `label` and a `side`."""

    population: Population
    model: Model
    center: float  # of the scores
    spread: float
    people: Floats  # per group

    @staticmethod
    def of(population: Population, model: Model) -> Task[Trials | None]:
        """None if there are no rows."""
        if not (tallied := (yield from population.fold("surveying the scores", partial(_counted, model)))):
            return None
        return Trials(population, model, *_center_and_spread(tallied["counts"]), tallied["people"])

    def run(self, candidates: Sequence[Holds]) -> Task[list[Trial]]:
        tally = partial(_binned, self.model, candidates, self.center, self.spread)
        tallied = yield from self.population.fold("holding features at neutral values", tally)
        return [Trial.of(sums, self.population.groups) for sums in tallied["sums"]]


def _counted(model: Model, batch: Batch) -> Tallied:
    """By the scores' leading bits, which needs no range and minds no outlier."""
    scores = np.nan_to_num(held_scores(varied_rows(model, batch), {})).clip(-1e38, 1e38).astype(np.float32)
    return {
        "counts": np.bincount(scores.view(np.uint32) >> _DROPPED_BITS, minlength=1 << 32 - _DROPPED_BITS),
        "people": batch["people"] @ batch.membership,
    }


def _center_and_spread(counts: Ints) -> tuple[float, float]:
    """The median, and the narrowest range around it that is not a single value."""
    present = np.flatnonzero(counts)
    scores = (present << _DROPPED_BITS).astype(np.uint32).view(np.float32).astype(float)
    order = np.argsort(scores)
    up_to = np.cumsum(counts[present][order]) / counts.sum()

    def quantile(share: float) -> float:
        return float(scores[order][np.searchsorted(up_to[:-1], share)])

    spreads = (quantile(1 - tail) - quantile(tail) for tail in (0.25, 0.05, 0))
    return quantile(0.5), next(filter(None, spreads), abs(quantile(0.5)) / 500 or 1)


def _binned(model: Model, candidates: Sequence[Holds], center: float, spread: float, batch: Batch) -> Tallied:
    rows, marks = varied_rows(model, batch), (batch["label"] == 0, batch["label"] == 1, batch["side"] == 1)
    summed = np.column_stack([batch.membership, *marks]) * batch["weight"][:, None]
    sums = []
    for holds in candidates:
        z = np.nan_to_num((held_scores(rows, holds) - center) / spread)
        place = (z / (1 + np.abs(z)) + 1) / 2
        sums.append(adder((place * (_BINS - 1)).astype(np.int32), _BINS) @ summed)
    return {"sums": np.array(sums)}
