"""A linear model as column expressions. The SQL holds only numbers and our own column names."""

from __future__ import annotations

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from fairot_spark.engines.spark.numbers import literal
from fairot_spark.models.costs import Cost
from fairot_spark.models.linear import LinearModel

_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_INFINITY = literal(np.inf)


def _total(terms: list[str]) -> str:
    """Left to right like a dot product, in runs short enough for Spark's recursive analyzer."""
    while len(terms) > 1:
        terms = ["(" + " + ".join(terms[start : start + 32]) + ")" for start in range(0, len(terms), 32)]
    return terms[0] if terms else "0D"


def _best_gain(model: LinearModel, cost: Cost) -> str:
    """How far the allowed discrete changes can push the margin toward the boundary."""
    gains = []
    for block in cost.blocks:
        best = [model.best_changes(block, upward)[1] for upward in (False, True)]
        cases = [
            f"WHEN {' AND '.join(f'x{i} = {literal(v)}' for i, v in zip(block.features, state))} "
            f"THEN IF(above, {literal(down)}, {literal(up)})"
            for state, down, up in zip(block.states, *best)
        ]
        gains.append(f"CASE {' '.join(cases)} ELSE 0D END")
    return _total(gains)


def _distance(model: LinearModel, cost: Cost) -> str:
    reach = model.reach(cost)
    direct = f"abs(margin) / {literal(reach)}" if reach > 0 else _INFINITY
    if not cost.blocks:
        return direct
    rest = f"(abs(margin) - {_best_gain(model, cost)})"
    if reach > 0:
        return f"least({direct}, {literal(cost.penalty)} + greatest({rest}, 0D) / {literal(reach)})"
    # Landing exactly on the boundary flips only the rows on its open side.
    crosses = f"CASE sign({rest}) WHEN -1 THEN true WHEN 0 THEN above = {model.strict} ELSE false END"
    return f"IF({crosses}, {literal(cost.penalty)}, {_INFINITY})"


def linear_columns(frame: DataFrame, model: LinearModel) -> DataFrame:
    terms = []
    for index, (name, weight) in enumerate(zip(model.features, model.weights)):
        value = f"x{index}"
        for operation, operand in model.transforms.get(name, []):
            value = f"({value} {_OPERATORS[operation]} {literal(operand)})"
        terms.append(f"{value} * {literal(weight)}")
    margin = f"{_total(terms)} + {literal(model.intercept)} - {literal(model.cutoff)}"
    distance = _distance(model, model.costs[0])
    for index, cost in enumerate(model.costs[1:], 1):
        distance = f"IF(variant = {index}, {_distance(model, cost)}, {distance})"
    return (
        frame.withColumn("margin", F.expr(margin))
        .withColumn("above", F.expr("margin > 0" if model.strict else "margin >= 0"))
        .withColumns({
            "decision": F.expr("NOT above" if model.flipped else "above"),
            "distance": F.expr(f"IF(abs(margin) < {_INFINITY}, {distance}, NULL)"),
        })
        .drop("margin", "above")
    )  # fmt: skip
