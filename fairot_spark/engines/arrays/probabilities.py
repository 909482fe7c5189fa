"""A proxy attribute from arrays in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.engines.arrays.rows import ArrayRows
from fairot_spark.projection.proxy_panels import Panel
from fairot_spark.projection.row_lp import Flips
from fairot_spark.summary.probabilities import ABSENT, ASTRAY, KNOWN, Proxy


def read_probabilities(given: Mapping[str, Any], proxy: Proxy, size: int) -> tuple[Floats, Floats]:
    """Rows by groups, each summing to one or else zero; and each row's key."""
    chances = np.empty((size, len(proxy.groups)))
    for index, name in enumerate(proxy.groups):
        try:
            column = np.asarray(given[name], dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The probabilities of {quoted(name)} must be numbers: {error}") from None
        if column.shape != (size,):
            raise InputError(
                f"The probabilities of {quoted(name)} have shape {column.shape}. They must have one value "
                f"for each of the {size:,} decisions."
            )
        chances[:, index] = np.where(np.isnan(column), 0, column)
    with np.errstate(invalid="ignore"):
        total, negative = chances.sum(axis=1), (chances < 0).any(axis=1)
    known = ~negative & ((np.abs(total - 1) <= proxy.slack) | (np.abs(total - 100) <= 100 * proxy.slack))
    chances[~known] = 0
    state = np.where(known, int(KNOWN), np.where((total == 0) & ~negative, int(ABSENT), int(ASTRAY)))
    return chances * (1 / np.where(known, total, 1))[:, None], state


class ArrayChances:
    def __init__(self, rows: ArrayRows, chances: Floats) -> None:
        self.rows, self.chances = rows, chances
        weight = np.ones(len(chances)) if rows.weight is None else np.nan_to_num(rows.weight)
        self.weight = np.where(np.isnan(rows.distance), 0, weight)

    def moments(self, handles: Ints) -> Floats:
        masks = (self.rows.leaf == handle for handle in handles)
        return np.array([self.chances[own].T * self.weight[own] @ self.chances[own] for own in masks])

    def members(self, panel: Panel) -> tuple[Mask, Flips, Ints]:
        """The rows that may flip, and their cells."""
        whole, cell = panel.part.whole, np.full(len(self.rows.keys["decision"].code), -1)
        cell[whole.handles] = np.where(panel.leaves, 2 * (whole.leaves.label % 3) + panel.part.side, -1)
        own = (cell[self.rows.leaf] >= 0) & (self.weight > 0) & (self.rows.distance < np.inf)
        cell = cell[self.rows.leaf[own]]
        effect = self.chances[own] * (1 - 2 * (cell % 2))[:, None]
        return own, Flips(self.rows.distance[own], effect, self.weight[own]), cell
