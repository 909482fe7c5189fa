"""A model's columns as the things that are moved or held, and their distributions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fairot_spark.auditing.analysis import Audit
from fairot_spark.auditing.rows.linear_sql import CUTOFF
from fairot_spark.auditing.rows.model_columns import value_columns
from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.tasks import Task, every
from fairot_spark.base.text import fold
from fairot_spark.models.base import Model
from fairot_spark.models.varied import Changes, Varied, varied
from fairot_spark.stats.folds import Batch, Population, Tallied
from fairot_spark.stats.histograms import Binned, Histogram
from fairot_spark.stats.transport import Marginals

_PURPOSE = "surveying the features"
_BINS, _FINEST = 1024, 0.02
_FEW_VALUES, _MOST_COMBINATIONS = 64, 2**32


@dataclass(frozen=True)
class Feature:
    """One of the model's columns, or several that are the dummies of one category."""

    columns: tuple[int, ...]
    is_category: bool

    def read(self, batch: Batch) -> Floats:
        """A category's code is -1 where it is missing, or where no dummy is set."""
        if len(self.columns) > 1:
            return sum(
                (code * batch[f"x{column}"] for code, column in enumerate(self.columns, 1)),
                -np.ones(len(batch)),
            )
        values = batch[f"x{self.columns[0]}"]
        return np.nan_to_num(values, nan=-1) if self.is_category else values

    def written(self, values: Floats) -> Changes:
        if len(self.columns) > 1:
            return {column: 1.0 * (values == code) for code, column in enumerate(self.columns)}
        return {self.columns[0]: np.where(values < 0, np.nan, values) if self.is_category else values}


@dataclass(frozen=True, eq=False)
class _Combination(Feature):
    """Features with few values as one category, so that nobody is moved to a mix that nobody has."""

    parts: tuple[tuple[Feature, Floats], ...]  # each with its values, and NaN last

    @property
    def sizes(self) -> list[int]:
        return [len(values) for _, values in self.parts]

    def read(self, batch: Batch) -> Floats:
        places = [np.searchsorted(values, feature.read(batch)) for feature, values in self.parts]
        return np.ravel_multi_index(places, self.sizes).astype(float)

    def written(self, values: Floats) -> Changes:
        changes: dict[int, Floats] = {}
        for (feature, own), place in zip(self.parts, np.unravel_index(values.astype(int), self.sizes)):
            changes |= feature.written(own[place])
        return changes


@dataclass(frozen=True)
class Factor:
    name: str
    features: tuple[Feature, ...]


@dataclass(frozen=True)
class Survey:
    factors: list[Factor]
    marginals: Mapping[Feature, Marginals]


def with_features(population: Population, audit: Audit) -> Population:
    assert audit.model is not None
    cutoff = [CUTOFF] if CUTOFF in audit.source.with_values.rows.frame.columns else []
    return population.reading(*value_columns(audit.model), *cutoff)


def varied_rows(model: Model, batch: Batch) -> Varied:
    return varied(
        model, np.column_stack([batch[name] for name in value_columns(model)]), batch.columns.get(CUTOFF)
    )


def columns_named(model: Model, names: Sequence[str], flag: str) -> list[int]:
    places = {fold(source): place for place, source in enumerate(model.sources)}
    for name in names:
        if fold(name) not in places:
            raise InputError(
                f"{flag} names {quoted(name)}, which is no feature of the model. "
                f"{suggestion(name, model.sources)}"
            )
    return list(dict.fromkeys(places[fold(name)] for name in names))


def grouped_columns(model: Model, groups: Mapping[str, list[str]]) -> dict[str, list[int]]:
    grouped = {name: columns_named(model, members, "--feature-group") for name, members in groups.items()}
    every_column = [column for columns in grouped.values() for column in columns]
    if twice := [column for column in every_column if every_column.count(column) > 1]:
        raise InputError(f"The feature {quoted(model.sources[twice[0]])} is in two feature groups. Keep one.")
    return grouped


def _possible_dummies(model: Model, grouped: Mapping[str, list[int]]) -> list[tuple[str, list[int]]]:
    """A user's groups, and numbers that share the start of their names, as `get_dummies` makes them."""
    by_start: dict[str, list[int]] = defaultdict(list)
    taken = {column for columns in grouped.values() for column in columns}
    for place, name in enumerate(model.sources):
        for end in (end for end, mark in enumerate(name) if end and mark in "_=." and place not in taken):
            by_start[name[:end]].append(place)
    candidates = [
        *grouped.items(),
        *sorted(by_start.items(), key=lambda item: (-len(item[1]), -len(item[0]))),
    ]
    numbers = [column.levels is None for column in model.inputs]
    return [
        (name, columns)
        for name, columns in candidates
        if len(columns) > 1 and all(numbers[c] for c in columns)
    ]


@dataclass(frozen=True)
class _Ends:
    low: Floats
    high: Floats

    def __add__(self, other: _Ends) -> _Ends:
        return _Ends(np.fmin(self.low, other.low), np.fmax(self.high, other.high))


def _overview(names: list[str], sets: list[list[int]], batch: Batch) -> Tallied:
    values = np.array([batch[name] for name in names])
    binary = (values == 0) | (values == 1)
    breaks = [np.count_nonzero(~binary[each].all(axis=0) | (values[each].sum(axis=0) > 1)) for each in sets]
    return {
        "ends": _Ends(np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)),
        "missing": np.isnan(values) @ _mass(batch),
        "breaks": np.array(breaks),
    }


def _mass(batch: Batch) -> Floats:
    return batch.membership * batch["weight"][:, None]


def survey(population: Population, model: Model, groups: Mapping[str, list[str]]) -> Task[Survey]:
    """A feature that nobody has a value of is in no factor."""
    grouped = grouped_columns(model, groups)
    candidates = _possible_dummies(model, grouped)
    overview = partial(_overview, value_columns(model), [columns for _, columns in candidates])
    tallied = yield from population.fold(_PURPOSE, overview)
    factors, taken = [], set[int]()
    for (name, columns), breaks in zip(candidates, tallied["breaks"]):
        if not breaks and not taken & set(columns):
            factors.append(Factor(name, (Feature(tuple(columns), is_category=True),)))
            taken.update(columns)
    for name, columns in [*grouped.items(), *((name, [place]) for place, name in enumerate(model.sources))]:
        left = [
            column for column in columns if column not in taken and not np.isnan(tallied["ends"].low[column])
        ]
        if left:
            factors.append(
                Factor(name, tuple(Feature((c,), model.inputs[c].levels is not None) for c in left))
            )
            taken.update(left)
    features = [feature for factor in factors for feature in factor.features]
    marginals = dict(zip(features, (yield from every(_marginals(population, f, tallied) for f in features))))
    factors = sorted(
        (_combined(each, marginals) for each in factors), key=lambda each: each.features[0].columns
    )
    features = [feature for factor in factors for feature in factor.features]
    new = [feature for feature in features if feature not in marginals]
    marginals |= zip(new, (yield from every(_marginals(population, feature, tallied) for feature in new)))
    return Survey(factors, {feature: marginals[feature] for feature in features})


def _combined(factor: Factor, marginals: Mapping[Feature, Marginals]) -> Factor:
    bins = {feature: marginals[feature].bins for feature in factor.features}
    few = [
        each
        for each in factor.features
        if not bins[each].inexact.any() and (each.is_category or len(bins[each]) <= _FEW_VALUES)
    ]
    columns = tuple(column for feature in few for column in feature.columns)
    combination = _Combination(
        columns, True, tuple((each, np.append(bins[each].low, np.nan)) for each in few)
    )
    if len(few) < 2 or math.prod(combination.sizes) > _MOST_COMBINATIONS:
        return factor
    return Factor(factor.name, (combination, *(each for each in factor.features if each not in few)))


def _marginals(population: Population, feature: Feature, overview: Tallied) -> Task[Marginals]:
    column, ends = feature.columns[0], overview["ends"]
    low, high, missing = ends.low[column], ends.high[column], overview["missing"][column]
    if feature.is_category:
        low, high, missing = -1, max(high, len(feature.columns)), 0 * missing
    if isinstance(feature, _Combination):
        high = math.prod(feature.sizes)

    def too_coarse(bins: Histogram) -> Mask:
        return (bins.rows > _FINEST * bins.rows.sum()) | feature.is_category

    bins = yield from Binned(feature.read, (low, high), _BINS).histogram(
        population, _PURPOSE, _mass, too_coarse
    )
    assert bins is not None
    return Marginals(bins, missing, feature.is_category)
