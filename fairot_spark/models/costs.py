"""What it costs to change a row's features: the paper's norm cost, and its mixed cost for discrete ones."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import as_text
from fairot_spark.models.schema import CostKeys, Indicator


@dataclass(frozen=True)
class DiscreteBlock:
    """Features that change together, among listed states. A row in no listed state cannot change them."""

    features: Ints
    states: Floats
    allowed: Mask  # from, to

    def state_of(self, matrix: Floats) -> Ints:
        state = np.full(len(matrix), -1)
        for index, values in enumerate(self.states):
            state[(matrix[:, self.features] == values).all(axis=1)] = index
        return state


class Cost:
    """||continuous change|| + penalty * [any discrete feature changes]."""

    def __init__(self, keys: CostKeys, features: list[str], indicators: dict[str, Indicator]) -> None:
        self._position = {name: index for index, name in enumerate(features)}
        if keys.directions or keys.whole:
            raise InputError("Only an ensemble or a scorecard takes directions or whole in its cost.")
        self.order = float(keys.norm)
        self.penalty = keys.penalty or 0.0
        self.scales = np.ones(len(features))
        self.scales[self._find(list(keys.scales))] = list(keys.scales.values())
        if keys.penalty is None and (keys.discrete or keys.one_hot or keys.combinations or keys.allowed):
            raise InputError(
                "The cost has discrete features, so it needs a penalty: the cost of changing them."
            )
        blocks = self._blocks(keys, indicators)
        for name in keys.allowed:
            if name not in blocks:
                raise InputError(
                    f"cost.allowed names {quoted(name)}, which is not discrete. {suggestion(name, blocks)}"
                )
        fixed = self._find([name for name in keys.fixed if name not in blocks]).tolist()
        self.free = np.ones(len(features), bool)
        self.blocks = []
        for name, (members, states, labels) in blocks.items():
            if not self.free[members].all():
                raise InputError(
                    f"A feature of {quoted(name)} is in two discrete sets of the cost. Keep it in one."
                )
            self.free[members] = False
            allowed = allowed_changes(name, labels, keys.allowed.get(name))
            for column in np.flatnonzero(np.isin(members, fixed)):
                allowed &= states[:, column, None] == states[None, :, column]
            if keys.penalty is not None and name not in keys.fixed:
                self.blocks.append(DiscreteBlock(members, states, allowed))
        self.free[fixed] = False
        self.precision = None if keys.covariance is None else self._precision(keys)

    def _find(self, names: list[str]) -> Ints:
        for name in names:
            if name not in self._position:
                raise InputError(
                    f"The cost names {quoted(name)}, which is no feature. {suggestion(name, self._position)}"
                )
        return np.array([self._position[name] for name in names], int)

    def _blocks(
        self, keys: CostKeys, indicators: dict[str, Indicator]
    ) -> dict[str, tuple[Ints, Floats, list[Any]]]:
        blocks: dict[str, tuple[Ints, Floats, list[Any]]] = {}
        by_column = defaultdict(list)
        for name, indicator in indicators.items():
            by_column[indicator.column].append(name)
        for column, names in by_column.items():
            # The last state is a level that the model never saw: a row can leave it, but not enter it.
            labels = [*(indicators[name].equals for name in names), ...]
            blocks[column] = self._find(names), np.eye(len(names) + 1, len(names)), labels
        for name, values in keys.discrete.items():
            blocks[name] = self._find([name]), np.array(values)[:, None], list(values)
        for name, members in keys.one_hot.items():
            columns = [member for member in members if member is not None]
            states = np.array([[float(member == column) for column in columns] for member in members])
            blocks[name] = self._find(columns), states, list(members)
        for name, combination in keys.combinations.items():
            if any(len(values) != len(combination.features) for values in combination.values):
                raise InputError(f"Each of the values of {quoted(name)} needs one number per feature.")
            blocks[name] = (
                self._find(combination.features),
                np.array(combination.values),
                list(combination.values),
            )
        if empty := [name for name, (_, states, _) in blocks.items() if not states.size]:
            raise InputError(f"The discrete set {quoted(empty[0])} lists no values.")
        return blocks

    def _precision(self, keys: CostKeys) -> Floats:
        size, covariance = len(self.scales), keys.covariance or []
        if keys.norm != "2" or len(covariance) != size or any(len(row) != size for row in covariance):
            raise InputError(
                f"cost.covariance must be {size} by {size}, in the order of the features, with norm 2."
            )
        matrix = np.array(covariance)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
            raise InputError(
                "cost.covariance must be symmetric and positive definite. Add a little to its diagonal."
            )
        return np.linalg.inv(matrix)[np.ix_(self.free, self.free)]

    def steepest(self, gradient: Floats) -> tuple[float, Floats]:
        """The dual norm of a gradient, and the change of cost 1 that gains that much."""
        slope, step = (gradient * self.scales)[self.free], np.zeros(len(gradient))
        if not slope.any():
            return 0.0, step
        if self.order == 1:
            direction = np.sign(slope) * (np.arange(len(slope)) == np.abs(slope).argmax())
        elif self.order == np.inf:
            direction = np.sign(slope)
        else:
            direction = slope if self.precision is None else np.linalg.solve(self.precision, slope)
            direction = direction / np.sqrt(direction @ slope)
        step[self.free] = direction * self.scales[self.free]
        return float(direction @ slope), step

    def split(self, change: Floats) -> Floats:
        """Each feature's part of the cost of each row's change. The parts sum to the cost."""
        scaled = (change / self.scales)[:, self.free]
        if self.order == 2:
            weights = scaled * (scaled if self.precision is None else scaled @ self.precision)
            length = np.sqrt(weights.sum(axis=1))
        else:
            weights = np.abs(scaled)
            length = weights.sum(axis=1) if self.order == 1 else weights.max(axis=1, initial=0)
        parts = np.zeros(change.shape)
        parts[:, self.free] = weights * (length / np.maximum(weights.sum(axis=1), 1e-300))[:, None]
        for block in self.blocks:
            changed = change[:, block.features] != 0
            parts[:, block.features] = changed / np.maximum(changed.sum(axis=1, keepdims=True), 1)
        blocks_changed = parts[:, ~self.free].sum(axis=1, keepdims=True)
        parts[:, ~self.free] *= self.penalty / np.maximum(blocks_changed, 1)
        return parts


def allowed_changes(name: str, labels: list[Any], changes: list[tuple[Any, Any]] | None) -> Mask:
    def spelled(label: Any) -> str:
        return str([as_text(part) for part in label]) if isinstance(label, list) else str(as_text(label))

    index = {spelled(label): i for i, label in enumerate(labels) if label is not ...}
    allowed = np.zeros((len(labels), len(labels)), bool)
    if changes is None:
        allowed[:, list(index.values())] = True
    for change in changes or []:
        for label in map(spelled, change):
            if label not in index:
                raise InputError(
                    f"cost.allowed gives {quoted(name)} the value {quoted(label)}. {suggestion(label, index)}"
                )
        allowed[index[spelled(change[0])], index[spelled(change[1])]] = True
    return allowed
