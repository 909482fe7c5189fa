"""Linear and logistic models. The engines compute their distances by expression."""

from __future__ import annotations

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError
from fairot_spark.config.strict import validated
from fairot_spark.models.base import OVERSHOOT, NormModel, Prediction, feature_names
from fairot_spark.models.costs import Cost, DiscreteBlock
from fairot_spark.models.links import margin_at, margin_cutoff, margin_prediction, threshold_at
from fairot_spark.models.schema import Coefficients, LinearFile


class LinearModel(NormModel):
    def __init__(self, file: LinearFile) -> None:
        given = file.coefficients
        if isinstance(given, list):
            names = feature_names(file, len(given))
            if len(set(names)) != len(given):
                raise InputError(
                    f"A list of {len(given)} coefficients needs as many features, or a vector column."
                )
            given = dict(zip(names, given))
        coefficients = validated(Coefficients, {"coefficients": given}, "model").coefficients
        super().__init__(file, list(coefficients))
        self.weights, self.intercept, self.strict = (
            np.array(list(coefficients.values())),
            file.intercept,
            file.strict,
        )
        self.gradient = self.weights * self.slopes
        self.cutoff, self._file = margin_cutoff(file), file
        self.score_unit = "log-odds" if (file.link, file.link_slope) == ("logistic", 1) else "units of margin"

    def predict(self, matrix: Floats) -> Prediction:
        return margin_prediction(self._file, self.margins(matrix))

    def margins(self, matrix: Floats) -> Floats:
        return self.transformed(matrix) @ self.weights + self.intercept

    def chooses_second(self, matrix: Floats) -> Mask:
        lead = self.margins(matrix) - self.cutoff
        return lead > 0 if self.strict else lead >= 0

    def threshold_at(self, margin: float) -> float:
        return threshold_at(self._file, margin, self.flipped)

    def margin_at(self, threshold: float, strict: bool) -> float:
        return margin_at(self._file, threshold, strict)

    def _set_cutoff(self, cutoff: float) -> None:
        self.cutoff, self.strict = cutoff, False

    def reach(self, cost: Cost) -> float:
        """The margin gained per unit of continuous cost."""
        return cost.steepest(self.gradient)[0]

    @property
    def fixed_shares(self) -> Floats | None:
        """Each column's share of a move's cost, if that is the same for all rows."""
        cost, *others = self.costs
        if others or cost.blocks:
            return None
        return self.by_column(cost.split(cost.steepest(self.gradient)[1][None]))[0]

    def best_changes(self, block: DiscreteBlock, upward: bool) -> tuple[Ints, Floats]:
        """For each state, the allowed state that moves the margin furthest, and by how much."""
        value = block.states @ self.gradient[block.features] * (1 if upward else -1)
        gain = np.where(block.allowed, value[None, :] - value[:, None], 0)
        return gain.argmax(axis=1), gain.max(axis=1).clip(0)

    def nearest(self, matrix: Floats, cost: Cost) -> Floats:
        terms = self.transformed(matrix) * self.weights
        margin = terms.sum(axis=1) + self.intercept - self.cutoff
        above = margin > 0 if self.strict else margin >= 0
        reach, step = cost.steepest(self.gradient)
        rounding = 1e-14 * (
            np.abs(terms).sum(axis=1) + np.abs(matrix) @ np.abs(self.gradient) + abs(self.intercept) + 1
        )
        needed = np.abs(margin) * (1 + OVERSHOOT) + rounding
        changed, rest = matrix.copy(), needed.copy()
        for block in cost.blocks:
            state = block.state_of(matrix)
            (down, fall), (up, rise) = self.best_changes(block, False), self.best_changes(block, True)
            target, gain = np.where(above, down[state], up[state]), np.where(above, fall[state], rise[state])
            rows = (state >= 0) & (gain > 0) & (rest > 0)
            changed[np.ix_(rows, block.features)] = block.states[target[rows]]
            rest[rows] -= gain[rows]
        if reach == 0:
            return changed
        discrete = cost.penalty * reach + rest.clip(0) < needed
        along = np.where(discrete, rest.clip(0), needed) / reach * np.where(above, -1, 1)
        return np.where(discrete[:, None], changed, matrix) + np.outer(along, step)
