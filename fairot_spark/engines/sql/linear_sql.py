"""A linear model as column expressions. The SQL holds only numbers and our own column names."""

from __future__ import annotations

from fairot_spark.engines.base import Frame
from fairot_spark.engines.sql.words import INFINITY, number
from fairot_spark.models.costs import Cost
from fairot_spark.models.linear import LinearModel

_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}


def _total(terms: list[str]) -> str:
    """Left to right like a dot product, in runs short enough for Spark's recursive analyzer."""
    while len(terms) > 1:
        terms = ["(" + " + ".join(terms[start : start + 32]) + ")" for start in range(0, len(terms), 32)]
    return terms[0] if terms else number(0)


def _best_gain(model: LinearModel, cost: Cost) -> str:
    """How far the allowed discrete changes can push the margin toward the boundary."""
    gains = []
    for block in cost.blocks:
        best = [model.best_changes(block, upward)[1] for upward in (False, True)]
        cases = [
            f"WHEN {' AND '.join(f'x{i} = {number(v)}' for i, v in zip(block.features, state))} "
            f"THEN IF(above, {number(down)}, {number(up)})"
            for state, down, up in zip(block.states, *best)
        ]
        gains.append(f"CASE {' '.join(cases)} ELSE {number(0)} END")
    return _total(gains)


def _distance(model: LinearModel, cost: Cost) -> str:
    reach = model.reach(cost)
    direct = f"abs(margin) / {number(reach)}" if reach > 0 else INFINITY
    if not cost.blocks:
        return direct
    rest = f"(abs(margin) - {_best_gain(model, cost)})"
    if reach > 0:
        return f"least({direct}, {number(cost.penalty)} + greatest({rest}, {number(0)}) / {number(reach)})"
    # Landing exactly on the boundary flips only the rows on its open side.
    crosses = f"CASE sign({rest}) WHEN -1 THEN true WHEN 0 THEN above = {model.strict} ELSE false END"
    return f"IF({crosses}, {number(cost.penalty)}, {INFINITY})"


def linear_columns(frame: Frame, model: LinearModel) -> Frame:
    terms = []
    for index, (name, weight) in enumerate(zip(model.features, model.weights)):
        value = f"x{index}"
        for operation, operand in model.transforms.get(name, []):
            value = f"({value} {_OPERATORS[operation]} {number(operand)})"
        terms.append(f"{value} * {number(weight)}")
    margin = f"{_total(terms)} + {number(model.intercept)} - {number(model.cutoff)}"
    distance = _distance(model, model.costs[0])
    for index, cost in enumerate(model.costs[1:], 1):
        distance = f"IF(variant = {index}, {_distance(model, cost)}, {distance})"
    frame = frame.add(margin=margin).add(above="margin > 0" if model.strict else "margin >= 0")
    return frame.add(
        decision="NOT above" if model.flipped else "above",
        distance=f"IF(abs(margin) < {INFINITY}, {distance}, NULL)",
    ).drop("margin", "above")
