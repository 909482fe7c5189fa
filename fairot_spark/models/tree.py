"""A single decision tree. Each leaf is a box, so the distance to the other decision is exact."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError
from fairot_spark.models.base import NormModel, Prediction
from fairot_spark.models.costs import Cost
from fairot_spark.models.doubles import LARGEST, single_below
from fairot_spark.models.links import check_probability
from fairot_spark.models.schema import Node, TreeFile


@dataclass(frozen=True)
class _Box:
    """low < x <= high"""

    decision: bool
    low: Floats
    high: Floats
    missing: Mask  # whether a missing value leads here

    def holds(self, values: Floats, features: Ints) -> Mask:
        inside = (values > self.low[features]) & (values <= self.high[features])
        return np.asarray((inside | (np.isnan(values) & self.missing[features])).all(axis=1))

    @property
    def bounded(self) -> Mask:
        return np.isfinite(self.low) | np.isfinite(self.high)


class TreeModel(NormModel):
    def __init__(self, file: TreeFile) -> None:
        split_on = [node.feature for node in file.nodes if node.feature is not None]
        features = list(dict.fromkeys([*file.features, *split_on, *file.indicators]))
        unrouted = {node.feature for node in file.nodes if node.missing is None}
        routes = any(node.missing for node in file.nodes)
        super().__init__(file, features, set(features) - unrouted if routes else ())
        if any(cost.precision is not None for cost in self.costs):
            raise InputError("A tree takes no covariance in its cost. Use scales.")
        self._single = np.zeros(len(features), bool)
        self._file = file
        self.boxes: list[_Box] = []
        self._probabilities: list[Any] = []  # of the boxes
        everything = np.full(len(self.features), np.inf)
        pending, seen = [(0, -everything, everything, everything > 0)], set()
        while pending:
            index, low, high, missing = pending.pop()
            if index in seen or not 0 <= index < len(file.nodes):
                raise InputError(f"The tree points to node {index} twice, or there is no such node.")
            seen.add(index)
            node = file.nodes[index]
            if node.decision is not None:
                self.boxes.append(_Box(_decision(node, file), low, high, missing))
                self._probabilities.append(node.probability)
            elif node.feature is None or node.threshold is None or node.left is None or node.right is None:
                raise InputError(
                    f"Node {index} of the tree needs a decision, or a feature, threshold, left and right."
                )
            else:
                split = np.arange(len(low)) == self.features.index(node.feature)
                above = np.where(split, np.maximum(low, node.threshold), low)
                below = np.where(split, np.minimum(high, node.threshold), high)
                pending.append((node.right, above, high, missing & (~split | (node.missing == "right"))))
                pending.append((node.left, low, below, missing & (~split | (node.missing == "left"))))

    def use_single_precision(self, names: Collection[str]) -> None:
        self._single = np.isin(self.features, list(names))

    def predict(self, matrix: Floats) -> Prediction:
        second, score = np.zeros(len(matrix), bool), np.full(len(matrix), np.nan)
        pending = [(0, np.arange(len(matrix)))]
        while pending:
            index, rows = pending.pop()
            node = self._file.nodes[index]
            if node.decision is not None:
                second[rows], score[rows] = _decision(node, self._file), node.probability
            elif len(rows):
                assert node.feature is not None and node.left is not None and node.right is not None
                values = matrix[rows, self.features.index(node.feature)]
                left = np.where(np.isnan(values), node.missing == "left", values <= node.threshold)
                pending += [(node.left, rows[left]), (node.right, rows[~left])]
        threshold = self._file.threshold
        is_close = np.abs(score - (0.5 if threshold is None else threshold)) <= 1e-12
        return Prediction(second, score, is_close)

    def margins(self, matrix: Floats) -> Floats:
        scores = self.predict(matrix).score
        assert scores is not None
        return scores

    def threshold_at(self, margin: float) -> float:
        return margin

    def margin_at(self, threshold: float, strict: bool) -> float:
        return float(np.nextafter(threshold, np.inf)) if strict else threshold

    @property
    def _usual_threshold(self) -> float:
        return 0.5

    def _set_cutoff(self, cutoff: float) -> None:
        self.boxes = [
            replace(box, decision=value >= cutoff) for box, value in zip(self.boxes, self._probabilities)
        ]

    def _nearest_boxes(self, matrix: Floats, cost: Cost) -> tuple[Mask, Floats, Ints]:
        decision = np.zeros(len(matrix), bool)
        for box in self.boxes:
            if box.decision:
                decision |= box.holds(matrix[:, box.bounded], np.flatnonzero(box.bounded))
        fixed = ~cost.free
        for block in cost.blocks:
            fixed[block.features] = False
        distance, nearest = np.full(len(matrix), np.inf), np.full(len(matrix), -1)
        for side in (False, True):
            rows = np.flatnonzero(decision != side)
            values = matrix[rows]
            states = [block.state_of(values) for block in cost.blocks]
            for index, box in enumerate(self.boxes):
                if box.decision == side:
                    found = _cost_to(box, values, cost, fixed, states)
                    better = found < distance[rows]
                    distance[rows[better]], nearest[rows[better]] = found[better], index
        return decision, distance, nearest

    def measure(self, matrix: Floats, cost: Cost) -> tuple[Mask, Floats]:
        with np.errstate(over="ignore"):
            decision, distance, _ = self._nearest_boxes(matrix, cost)
        return decision != self.flipped, distance

    def nearest(self, matrix: Floats, cost: Cost) -> Floats:
        points, chosen = matrix.copy(), self._nearest_boxes(matrix, cost)[2]
        for index in np.unique(chosen[chosen >= 0]):
            box, values = self.boxes[index], matrix[chosen == index]
            low, high = _above(box.low), box.high
            low, high = np.where(self._single, [-single_below(-low), single_below(high)], [low, high])
            moved = np.where(cost.free, np.clip(values, low, high), values)
            for block in cost.blocks:
                outside = ~box.holds(values[:, block.features], block.features)
                targets = block.allowed[block.state_of(values[outside])] & box.holds(
                    block.states, block.features
                )
                moved[np.ix_(outside, block.features)] = block.states[targets.argmax(axis=1)]
            points[chosen == index] = moved
        return points


def _decision(leaf: Node, file: TreeFile) -> bool:
    if file.threshold is None:
        return bool(leaf.decision)
    if leaf.probability is None:
        raise InputError("A tree whose leaves have no probability has no threshold to set.")
    check_probability(file.threshold, ends=True)
    return leaf.probability > file.threshold if file.strict else leaf.probability >= file.threshold


def _cost_to(box: _Box, values: Floats, cost: Cost, fixed: Mask, states: list[Ints]) -> Floats:
    free, held = np.flatnonzero(box.bounded & cost.free), np.flatnonzero(box.bounded & fixed)
    gaps = (
        np.maximum(box.low[free] - values[:, free], values[:, free] - box.high[free]).clip(0)
        / cost.scales[free]
    )
    # A missing value stays missing, and a box that holds only missing values takes no others.
    gaps[:, _above(box.low[free]) > np.minimum(box.high[free], LARGEST)] = np.inf
    gaps = np.where(np.isnan(values[:, free]), np.where(box.missing[free], 0, np.inf), gaps)
    total = np.linalg.norm(gaps, cost.order, axis=1) if len(free) else np.zeros(len(values))
    possible, changes = box.holds(values[:, held], held), np.zeros(len(values), bool)
    for block, state in zip(cost.blocks, states):
        inside = box.holds(values[:, block.features], block.features)
        can_enter = block.allowed @ box.holds(block.states, block.features)
        possible &= inside | ((state >= 0) & can_enter[state])
        changes |= ~inside
    return np.where(possible, total + cost.penalty * changes, np.inf)


def _above(values: Floats) -> Floats:
    with np.errstate(over="ignore"):  # a split that parts missing values from all others is at the largest
        return np.nextafter(values, np.inf)
