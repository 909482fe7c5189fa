"""The rows that lack a control. They count as alike in it, which they need not be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.stats.folds import Batch
from fairot_spark.stats.regression.controls import Control


def _lacks(control: Control, batch: Batch) -> Mask:
    values = batch[control.column]
    return np.asarray(values.is_null()) if control.kind == "category" else np.isnan(values)


def complete_rows(controls: Sequence[Control], batch: Batch) -> Batch:
    return batch.take(~np.any([_lacks(control, batch) for control in controls], axis=0))


@dataclass(frozen=True)
class Blanks:
    """Sums over the rows that lack each control."""

    mass: Floats  # controls by groups
    outcome: Floats

    @staticmethod
    def of(controls: Sequence[Control], batch: Batch) -> Blanks:
        weights = np.zeros((len(controls), len(batch)))
        for index, control in enumerate(controls):
            if control.has_missing:
                weights[index] = batch["weight"] * _lacks(control, batch)
        return Blanks(weights @ batch.membership, weights @ batch["outcome"])

    def __add__(self, other: Blanks) -> Blanks:
        return Blanks(self.mass + other.mass, self.outcome + other.outcome)

    def between(self, mass: float, mean: float) -> Floats:
        """Per control, the outcome's sum of squares between the rows that lack it and the rest."""
        blank = self.mass.sum(axis=1)
        spread = blank * (1 - blank / mass)
        return (self.outcome - blank * mean) ** 2 / np.where(spread > 1e-9 * mass, spread, np.inf)
