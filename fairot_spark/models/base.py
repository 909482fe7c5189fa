"""What all models share: named features, their scaling, and a cost for each group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.models.costs import Cost
from fairot_spark.models.schema import CostKeys, ModelFile, ScaledFile, Step

# A nearest point goes this much, relatively, past the boundary, so that its decision really is the other.
OVERSHOOT = 1e-9


def apply_steps(values: Floats, steps: Sequence[Step]) -> Floats:
    for operation, operand in steps:
        values = getattr(np, operation)(values, operand)
    return values


def slope_of(steps: Sequence[Step]) -> float:
    return float(apply_steps(np.ones(1), [step for step in steps if step[0] in ("multiply", "divide")])[0])


class Model:
    has_nearest_point = True

    def __init__(self, file: ModelFile, features: list[str]) -> None:
        self.features, self.indicators = features, file.indicators
        self.transforms = file.transforms if isinstance(file, ScaledFile) else {}
        self.flipped = file.favorable == "low"
        self.vector_sizes = file.vector_sizes | ({file.vector: len(features)} if file.vector else {})
        if not features or len(set(features)) < len(features):
            raise InputError(
                "The model needs its features, each named once, or the vector column that holds them."
            )
        for name in {*self.indicators, *self.transforms} - set(features):
            raise InputError(
                f"The model describes {quoted(name)}, which is no feature. {suggestion(name, features)}"
            )
        if any(
            operand == 0 and name in ("multiply", "divide")
            for s in self.transforms.values()
            for name, operand in s
        ):
            raise InputError("A transform multiplies or divides by zero.")
        self.slopes = np.array([slope_of(self.transforms.get(name, [])) for name in features])

        by_group = file.cost.by_group
        self.cost_column = by_group.column if by_group else None
        self.cost_groups = list(by_group.costs) if by_group else []
        variants: list[CostKeys] = [file.cost]
        for own in by_group.costs.values() if by_group else []:
            variants.append(
                file.cost.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
            )
        self.costs = [Cost(keys, features, self.indicators) for keys in variants]
        self._source_of = [
            self.indicators[name].column if name in self.indicators else name for name in features
        ]
        self.sources = list(dict.fromkeys(self._source_of))

    @property
    def columns(self) -> list[str]:
        return self.sources + ([self.cost_column] if self.cost_column else [])

    def by_source(self, per_feature: Floats) -> Floats:
        """Add up the indicators of each column."""
        return per_feature @ np.equal.outer(np.array(self._source_of, object), np.array(self.sources, object))

    def transformed(self, matrix: Floats) -> Floats:
        steps = [self.transforms.get(name, []) for name in self.features]
        return np.column_stack([apply_steps(column, own) for column, own in zip(matrix.T, steps)])

    def measure(self, matrix: Floats, cost: Cost) -> tuple[Mask, Floats]:
        """Each row's decision, and its cost of getting the other one."""
        raise NotImplementedError

    def nearest(self, matrix: Floats, cost: Cost) -> Floats:
        """The cheapest point with the other decision, for rows that have one."""
        raise NotImplementedError


def feature_names(file: ModelFile, count: int) -> list[str]:
    return [f"{file.vector}[{index}]" for index in range(count)] if file.vector else file.features


def point_matrix(rows: list[list[float]], file: ModelFile, key: str) -> tuple[Floats, list[str]]:
    features = feature_names(file, len(rows[0]) if rows else 0)
    if not rows or any(len(row) != len(features) for row in rows):
        raise InputError(
            f"Each of the model's {key} needs one number for each of its {len(features)} features."
        )
    if file.cost.model_fields_set:
        raise InputError(f"A {file.type} model measures distance in its own space, so it takes no cost.")
    return np.array(rows), features
