"""The part of a gap in decisions that closes when one factor is transported to the reference's distribution.

The two distributions are themselves estimated, and for a feature that does not differ that is all the noise
there is. It acts through the feature's *curve*, the accumulated local effect of Apley and Zhu (2020): how
the chance of a favorable decision rises along it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fairot_spark.analyses.causes.factors import Factor, Feature, Survey, varied_rows
from fairot_spark.base.draws import draws_of
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.tasks import Task
from fairot_spark.models.base import Model
from fairot_spark.models.varied import Varied
from fairot_spark.stats.cluster_totals import ClusterTotals
from fairot_spark.stats.differences import Differences
from fairot_spark.stats.folds import Batch, Population, Tallied, shared_out
from fairot_spark.stats.transport import Marginals

_STEPS = 10  # of a curve
_MOST_PLACES, _MOST_COMBINATIONS = 12, 64  # that one row goes to: for one feature, and for a whole factor


@dataclass(frozen=True)
class _Steps:
    """A number's curve has a step between each two edges, and one from the neutral value to a missing one.

    A category's has one from the neutral level to each.
    """

    feature: Feature
    marginals: Marginals

    @cached_property
    def _edges(self) -> Ints:
        """Bins."""
        up_to = self.marginals.pooled_up_to
        if len(up_to) <= _STEPS:
            return np.union1d([0], np.arange(len(up_to)))
        inner = np.searchsorted(up_to, (np.arange(1, _STEPS) + 1e-7) / _STEPS)
        return np.union1d(inner, [0, len(up_to) - 1])

    @property
    def _count(self) -> int:
        return len(self.marginals.bins) if self.feature.is_category else len(self._edges)

    def sums(self, batch: Batch, rows: Varied) -> Floats:
        """Per step, the mass of the rows on it, and their gain across it."""
        values, bins, neutral = self.feature.read(batch), self.marginals.bins, self.marginals.neutral
        if self.feature.is_category:
            step, low, high = bins.bin_of(values), np.full(len(values), neutral), values
        else:  # step 0 is that of the missing values
            edges = bins.high[self._edges]
            step = np.where(np.isnan(values), 0, np.maximum(np.searchsorted(edges, values), 1) % len(edges))
            low, high = np.append(neutral, edges[:-1])[step], np.append(np.nan, edges[1:])[step]
            high = np.where(np.isnan(values), np.nan, np.where(step == 0, low, high))
        every = np.arange(len(values))
        gain = 1.0 * rows.favors(every, self.feature.written(high)) - rows.favors(
            every, self.feature.written(low)
        )
        return np.array([np.bincount(step, batch["weight"] * part, self._count) for part in (1, gain)])

    def curve(self, sums: Floats) -> Floats:
        """Per bin, and then for a missing value. Its mean in the reference is zero."""
        gains, marginals = sums[1] / np.where(sums[0] > 0, sums[0], np.inf), self.marginals
        heights, if_missing = gains, 0.0
        if not self.feature.is_category:
            up_to = marginals.pooled_up_to
            heights = np.interp(up_to, up_to[self._edges], np.append(0, np.cumsum(gains[1:])))
            if_missing = gains[0] + heights[marginals.bins.bin_of(np.array([marginals.neutral]))[0]]
        return np.append(heights, if_missing) - marginals.mean(heights, if_missing)


def _outside_the_reference(batch: Batch) -> Batch:
    return batch.take(batch["group"] > 0)


def _step_sums(model: Model, steps: list[_Steps], batch: Batch) -> Tallied:
    rows = varied_rows(model, batch)
    return {str(index): each.sums(batch, rows) for index, each in enumerate(steps)}


@dataclass(frozen=True)
class _Transport:
    model: Model
    survey: Survey
    curves: Mapping[Feature, Floats]
    mass: Floats  # per group

    def _height(self, feature: Feature, values: Floats) -> Floats:
        bins = self.survey.marginals[feature].bins
        return self.curves[feature][np.where(np.isnan(values), -1, bins.bin_of(np.nan_to_num(values)))]

    def _moved(self, factor: Factor, batch: Batch, rows: Varied, group: int, draw: Floats) -> Floats:
        """Each row's chance of the favorable decision after the move, and its height on the curves there."""
        most = int(np.clip(_MOST_COMBINATIONS ** (1 / len(factor.features)), 1, _MOST_PLACES))
        row, chance, height = np.arange(len(batch)), np.ones(len(batch)), np.zeros(len(batch))
        changes: dict[int, Floats] = {}
        for index, feature in enumerate(factor.features):
            its_draw = draws_of(draw[row, None] + index) if index else draw
            moves = self.survey.marginals[feature].moves(feature.read(batch)[row], group, its_draw, most)
            row, chance = row[moves.row], chance[moves.row] * moves.chance
            height = height[moves.row] + self._height(feature, moves.value)
            changes = {column: values[moves.row] for column, values in changes.items()}
            changes |= feature.written(moves.value)
        return np.array(
            [np.bincount(row, chance * part, len(batch)) for part in (rows.favors(row, changes), height)]
        )

    def tally(self, batch: Batch) -> Tallied:
        """Estimates go by group, and then by factor."""
        factors, others = self.survey.factors, batch.groups - 1
        closed, errors = np.zeros((others, len(factors))), np.zeros((len(batch), others, len(factors)))
        for group in range(batch.groups):
            if not len(members := np.flatnonzero(batch["group"] == group)):
                continue
            part = batch.take(members)
            if group == 0:
                heights = [sum(self._height(each, each.read(part)) for each in f.features) for f in factors]
                errors[members] = np.array(heights).T[:, None, :] / self.mass[0]
                continue
            rows = varied_rows(self.model, part)
            before, draw = rows.favors(np.arange(len(part)), {}), draws_of(rows.values)
            for index, factor in enumerate(factors):
                after, height = self._moved(factor, part, rows, group, draw)
                closed[group - 1, index] = part["weight"] @ (after - before) / self.mass[group]
                errors[members, group - 1, index] = (after - before - height) / self.mass[group]
        flat = errors.reshape(len(batch), -1)
        tallied: Tallied = {"closed": closed, "squares": batch["weight2"] @ flat**2}
        if "cluster" in batch.columns:
            pairs = batch.membership[:, :1] / self.mass[0] + batch.membership[:, 1:] / self.mass[1:]
            influence = np.repeat(pairs, len(factors), axis=1)
            tallied["by cluster"] = ClusterTotals.of_errors(batch, influence, flat)
        return tallied


def closed_by_features(
    population: Population, model: Model, survey: Survey, people: Floats
) -> Task[Differences]:
    """By group, without the reference, and then by factor. Every group has some `people`."""
    population = population.then(shared_out)
    steps = [_Steps(feature, marginals) for feature, marginals in survey.marginals.items()]
    outside = population.then(_outside_the_reference)
    sums = yield from outside.fold("following each feature's effect", partial(_step_sums, model, steps))
    curves = {each.feature: each.curve(sums[str(index)]) for index, each in enumerate(steps)}
    mass = steps[0].marginals.bins.sums.sum(axis=0) + steps[0].marginals.missing
    transport = _Transport(model, survey, curves, mass)
    tallied = yield from population.fold("transporting the features", transport.tally, by_cluster=True)

    closed, variance = tallied["closed"].ravel(), tallied["squares"]
    sizes = np.repeat(people[1:], len(survey.factors))
    # The squares are not centered, and the group's errors have the estimate as their mean.
    variance, df = np.maximum(variance - closed**2 / sizes, 0), np.minimum(sizes, people[0]) - 1
    if (clusters := tallied.get("by cluster")) is not None:
        variance, df = np.maximum(variance, clusters.variance), np.minimum(df, clusters.df)
    # A curve can miss a step that few rows cross, so no estimate is surer than one person makes it.
    return Differences(closed, np.sqrt(variance + (closed != 0) / sizes**2) + 1e-12, df)
