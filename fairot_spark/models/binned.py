"""Models that see each feature only through its bin: ensembles and scorecards."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.models.base import Model
from fairot_spark.models.columns import ELSE, ModelColumn
from fairot_spark.models.costs import allowed_changes
from fairot_spark.models.doubles import single_below
from fairot_spark.models.schema import BinnedFile, CostKeys
from fairot_spark.models.spread import Spread

_FOREIGN_KEYS = ("covariance", "discrete", "one_hot", "combinations")
_UNMEASURED = Spread(1.0, "none", False)


@dataclass(frozen=True)
class Axis:
    """One feature's bins. Bin k holds cuts[k - 1] < x <= cuts[k], or the level with code k."""

    column: ModelColumn
    cuts: Floats
    has_else: bool = False  # the levels that are not listed make a bin like any other
    single: bool = False  # the column is float32

    @property
    def is_category(self) -> bool:
        return self.column.levels is not None

    @property
    def size(self) -> int:
        return 1 + (self.column.unseen if self.is_category else len(self.cuts))

    def bin_of(self, values: Floats) -> Ints:
        """-1 is missing."""
        bins = values if self.is_category else np.searchsorted(self.cuts, values)
        return np.where(np.isnan(values), -1, bins).astype(int)

    def ends(self, whole: bool) -> tuple[Floats, Floats]:
        """Each bin's least and greatest value. NaN if it has none."""
        if self.is_category:
            return (np.arange(self.size, dtype=float),) * 2
        with np.errstate(over="ignore"):
            least = np.append(-np.inf, np.nextafter(self.cuts, np.inf))
        greatest = np.append(self.cuts, np.inf)
        if whole:
            least, greatest = np.ceil(least) + 0.0, np.floor(greatest)
        empty = least > greatest
        return np.where(empty, np.nan, least), np.where(empty, np.nan, greatest)

    def entries(self, whole: bool, codes: Sequence[float]) -> tuple[Floats, Floats]:
        """Where a row enters each bin, from below and from above. NaN if it cannot."""
        least, greatest = self.ends(whole)
        if self.single:
            least, greatest = -single_below(-least), single_below(greatest)
        closed = least > greatest
        for code in codes:  # float32 widens a code's own bin a little
            closed |= np.isclose(least, code, 1e-6, 0) & np.isclose(greatest, code, 1e-6, 0)
        return (
            np.where(closed | np.isin(least, codes), np.nan, least),
            np.where(closed | np.isin(greatest, codes), np.nan, greatest),
        )


class BinCost:
    """A number's change costs its size over its scale, and a change of level costs the penalty."""

    def __init__(self, keys: CostKeys, axes: list[Axis], spreads: Mapping[str, Spread]) -> None:
        _check_names(keys, axes)
        self.order = float(keys.norm) if "norm" in keys.model_fields_set else 1.0
        self.penalty = keys.penalty or 1.0
        names = [axis.column.name for axis in axes]
        self.is_category = np.array([axis.is_category for axis in axes])
        found = [spreads.get(name, _UNMEASURED) for name in names]
        self.scales = np.array([keys.scales.get(name, own.scale) for name, own in zip(names, found)])
        self.bases = ["given" if name in keys.scales else own.basis for name, own in zip(names, found)]
        self.whole = [own.whole if keys.whole is None else n in keys.whole for n, own in zip(names, found)]
        self.rises, self.falls = (
            np.array([name not in keys.fixed and keys.directions.get(name, way) == way for name in names])
            for way in ("up", "down")
        )
        self.codes = [own.codes for own in found]
        self.ends = [axis.entries(whole, own) for axis, whole, own in zip(axes, self.whole, self.codes)]
        # The last level is one that the model never saw: a row can leave it, but enter only an `else`.
        self.allowed: list[Mask] = [
            allowed_changes(
                name, [*axis.column.levels, ELSE if axis.has_else else ...], keys.allowed.get(name)
            )
            if axis.column.levels is not None
            else np.zeros((0, 0), bool)
            for name, axis in zip(names, axes)
        ]

    def sizes(self, change: Floats) -> Floats:
        return np.where(self.is_category, self.penalty * (change != 0), np.abs(change) / self.scales)

    def split(self, change: Floats) -> Floats:
        """Each feature's part of the cost of each row's change. The parts sum to the cost."""
        sizes = self.sizes(change)
        weights = sizes**2 if self.order == 2 else sizes
        length = np.linalg.norm(sizes, self.order, axis=1)
        return weights * (length / np.maximum(weights.sum(axis=1), 1e-300))[:, None]


def _check_names(keys: CostKeys, axes: list[Axis]) -> None:
    for key in _FOREIGN_KEYS:
        if getattr(keys, key):
            raise InputError(f"An ensemble or a scorecard takes no {key} in its cost.")
    numbers = [axis.column.name for axis in axes if not axis.is_category]
    categories = [axis.column.name for axis in axes if axis.is_category]
    wanted = [
        ([*keys.scales, *keys.directions, *(keys.whole or [])], numbers, "numeric feature"),
        (list(keys.allowed), categories, "category"),
        (keys.fixed, numbers + categories, "feature"),
    ]
    for names, known, kind in wanted:
        for name in names:
            if name not in known:
                raise InputError(
                    f"The cost names {quoted(name)}, which is no {kind}. {suggestion(name, known)}"
                )


class BinnedModel(Model):
    costs: list[BinCost]
    lists_all_values = False  # if so, a value that is in no bin has no score

    def __init__(self, file: BinnedFile, axes: list[Axis]) -> None:
        super().__init__(file, [axis.column for axis in axes])
        if file.indicators:
            raise InputError("An ensemble or a scorecard takes no indicators: it lists its categories.")
        self.numbers = [axis.column.name for axis in axes if not axis.is_category]
        for name in set(file.codes) - set(self.numbers):
            raise InputError(
                f"The model has codes for {quoted(name)}, which is no numeric feature. "
                f"{suggestion(name, self.numbers)}"
            )
        self.axes, self.given_codes = axes, file.codes
        self.use_spreads({})

    def use_single_precision(self, names: Collection[str]) -> None:
        """A nearest point must keep its decision when it is stored in its column."""
        self.axes = [replace(axis, single=axis.column.name in names) for axis in self.axes]
        self.use_spreads({})

    @property
    def unscaled(self) -> list[str]:
        """The columns whose scale is to come from the data."""
        return [
            name
            for name in self.numbers
            if any(name not in keys.fixed and name not in keys.scales for keys in self.cost_keys)
        ]

    @property
    def unsurveyed(self) -> list[str]:
        """The columns whose scale, step or codes are to come from the data."""
        return [
            name
            for name in self.numbers
            if any(
                name not in keys.fixed
                and (name not in keys.scales or keys.whole is None or name not in self.given_codes)
                for keys in self.cost_keys
            )
        ]

    def use_spreads(self, spreads: Mapping[str, Spread]) -> None:
        given = {
            name: replace(spreads.get(name, _UNMEASURED), codes=tuple(codes))
            for name, codes in self.given_codes.items()
        }
        self.costs = [BinCost(keys, self.axes, {**spreads, **given}) for keys in self.cost_keys]

    def bins_of(self, values: Floats) -> Ints:
        return np.column_stack([axis.bin_of(column) for axis, column in zip(self.axes, values.T)])

    def terms(self) -> list[Floats]:
        """For an additive model, what each bin of each feature adds to the score; missing comes last."""
        raise NotImplementedError
