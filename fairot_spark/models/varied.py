"""A model on the same rows again and again, each time with a few columns changed."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.models.base import Model
from fairot_spark.models.ensemble import HAS_NUMBA, EnsembleModel

Changes = Mapping[int, Floats]  # a column's place, and its new value in each of the rows


class Varied:
    def __init__(self, model: Model, values: Floats, cutoff: Floats | None) -> None:
        """`cutoff` is each row's, where the data set them."""
        self.model, self.values, self.cutoff = model, values, cutoff

    def _matrix(self, rows: Ints, changes: Changes) -> Floats:
        values = self.values[rows]
        for column, changed in changes.items():
            values[:, column] = changed
        return self.model.matrix_of(values)

    def margins(self, rows: Ints, changes: Changes) -> Floats:
        return self.model.margins(self._matrix(rows, changes))

    def scores(self, rows: Ints, changes: Changes) -> Floats:
        """Margins that are turned so that higher is better."""
        return self.margins(rows, changes) * (-1 if self.model.flipped else 1)

    def favors(self, rows: Ints, changes: Changes) -> Mask:
        if not len(rows):
            return np.zeros(0, bool)
        if self.cutoff is None:
            return self.model.chooses_second(self._matrix(rows, changes)) != self.model.flipped
        return (self.margins(rows, changes) >= self.cutoff[rows]) != self.model.flipped


class _VariedEnsemble(Varied):
    """Only the trees in which a row's path asks for a changed column are walked again."""

    model: EnsembleModel

    @cached_property
    def _walked(self) -> tuple[Ints, Floats, Ints]:
        from fairot_spark.models import ensemble_rewalk

        bins = self.model.numbered_bins(self.values)
        shape = len(bins), len(self.model.walk_trees.roots)
        leaves, asked = np.empty(shape, np.uint32), np.empty(shape, np.uint64)
        ensemble_rewalk.walk(self.model.walk_trees, bins, leaves, asked)
        return bins, leaves, asked

    def _sums(self, gains: Floats, rows: Ints, changes: Changes) -> Floats:
        from fairot_spark.models import ensemble_rewalk

        bins, leaves, asked = self._walked
        if (key := id(gains)) not in self._totals:
            self._totals[key] = gains[leaves].sum(axis=1)
        columns, changed = np.array(list(changes), np.int64), np.empty((len(rows), len(changes)), np.int64)
        for place, (column, values) in enumerate(changes.items()):
            changed[:, place] = self.model.numbered_bins_of(column, values)
        sums, trees = self._totals[key][rows], self.model.trees_with(columns)
        walked = bins, leaves, asked
        ensemble_rewalk.rewalk(
            self.model.walk_trees, gains, trees, trees.copy(), *walked, rows, columns, changed, sums
        )
        return sums + self.model.walk_rule.intercept

    @cached_property
    def _totals(self) -> dict[int, Floats]:
        return {}

    def margins(self, rows: Ints, changes: Changes) -> Floats:
        """In double precision, which may differ from the model's own by rounding."""
        return self._sums(self.model.walk_trees.value, rows, changes)

    def favors(self, rows: Ints, changes: Changes) -> Mask:
        rule, trees = self.model.walk_rule, self.model.walk_trees
        if self.cutoff is None:
            lead = self._sums(trees.gain, rows, changes) - (0 if rule.divisor else rule.cutoff)
        else:
            lead = self.margins(rows, changes) - self.cutoff[rows]
        favors, close = (lead > 0) != self.model.flipped, np.abs(lead) <= rule.slack
        plainly = Varied(self.model, self.values, self.cutoff)
        favors[close] = plainly.favors(
            rows[close], {column: values[close] for column, values in changes.items()}
        )
        return favors


def varied(model: Model, values: Floats, cutoff: Floats | None = None) -> Varied:
    compiled = isinstance(model, EnsembleModel) and HAS_NUMBA
    return (_VariedEnsemble if compiled else Varied)(model, values, cutoff)
