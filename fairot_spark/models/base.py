"""What all models share: named features, their scaling, and a cost for each group."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import as_text
from fairot_spark.models.columns import ModelColumn
from fairot_spark.models.costs import Cost
from fairot_spark.models.schema import CostKeys, Level, ModelFile, ScaledFile, Step

# A nearest point goes this much, relatively, past the boundary, so that its decision really is the other.
OVERSHOOT = 1e-9


def apply_steps(values: Floats, steps: Sequence[Step]) -> Floats:
    for operation, operand in steps:
        values = getattr(np, operation)(values, operand)
    return values


def slope_of(steps: Sequence[Step]) -> float:
    return float(apply_steps(np.ones(1), [step for step in steps if step[0] in ("multiply", "divide")])[0])


def rounding_of(scores: Floats) -> float:
    """How far apart two libraries' scores may be, for adding in other orders or in float32."""
    return 1e-4 * max(1.0, float(np.quantile(np.abs(scores), 0.9)))


@dataclass(frozen=True)
class Prediction:
    """What a model says of rows, in the terms of the library that it came from."""

    second: Mask  # whether it chooses the second class
    score: Floats | None  # what a threshold applies to
    is_close: Mask  # rounding, or the order of equidistant points, could turn the decision


class Model:
    """`values` has one entry per column, as an engine gives it; `matrix` has one per feature."""

    has_nearest_point = True
    has_score = True  # false if it gives only decisions
    measures_its_own_distance = False  # and so takes no cost
    score_unit: str | None = None  # set if the score is a sum of one term per column
    costs: list[Any]  # the default, then one for each of `cost_groups`

    def __init__(self, file: ModelFile, inputs: list[ModelColumn]) -> None:
        if not inputs:
            raise InputError("The model needs its features, or the vector column that holds them.")
        self.sources = [column.name for column in inputs]
        for name in {*file.fill, *file.cast_fill} - set(self.sources):
            raise InputError(
                f"The model fills {quoted(name)}, which is no feature. {suggestion(name, self.sources)}"
            )
        self.inputs = [replace(column, fill=file.fill.get(column.name)) for column in inputs]
        for column in self.inputs:
            if column.levels is None and isinstance(column.fill, str):
                raise InputError(f"The model fills the number {quoted(column.name)} with text.")
        self.holds = file.hold
        for name, hold in file.hold.items():
            if name not in self.sources:
                raise InputError(
                    f"The model holds {quoted(name)}, which is no feature. {suggestion(name, self.sources)}"
                )
            self.inputs[self.sources.index(name)].held(hold)
        self.flipped, self.trims_levels = file.favorable == "low", file.trim_levels
        self.cast_fill, self.spaces_lost = file.cast_fill, file.spaces_lost
        self._stated = file.threshold, file.strict
        self.vector_sizes = file.vector_sizes | ({file.vector: len(inputs)} if file.vector else {})
        by_group = file.cost.by_group
        self.cost_column = by_group.column if by_group else None
        self.cost_groups = list(by_group.costs) if by_group else []
        self.cost_keys: list[CostKeys] = [file.cost]
        for own in by_group.costs.values() if by_group else []:
            self.cost_keys.append(
                file.cost.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
            )

    @property
    def columns(self) -> list[str]:
        return self.sources + ([self.cost_column] if self.cost_column else [])

    @property
    def rule(self) -> str:
        """What is favorable, in words."""
        named = f"the model's {'negative' if self.flipped else 'positive'} class"
        return named if self._stated[0] is None else f"{named} (score {self._comparison})"

    @property
    def _comparison(self) -> str:
        threshold, strict = self._stated
        return f"{[['>=', '>'], ['<', '<=']][self.flipped][strict]} {threshold:.15g}"

    def use_single_precision(self, names: Collection[str]) -> None:
        """These columns are float32."""

    def matrix_of(self, values: Floats) -> Floats:
        return values

    def decidable(self, values: Floats) -> Mask:
        taken = np.isnan(values) & [column.takes_missing for column in self.inputs]
        return np.asarray((np.isfinite(values) | taken).all(axis=1))

    def predict(self, matrix: Floats) -> Prediction:
        """The plain decision, with no distance. An import is proved with it."""
        raise NotImplementedError

    def margins(self, matrix: Floats) -> Floats:
        """What `--top` ranks by. It rises with the model's score, on a scale of the model's own."""
        raise NotImplementedError

    def chooses_second(self, matrix: Floats) -> Mask:
        return self.predict(matrix).second

    def threshold_at(self, margin: float) -> float:
        """The threshold at which this margin is the last that gets the favorable decision."""
        raise NotImplementedError

    def margin_at(self, threshold: float, strict: bool) -> float:
        """The least margin that gives the second class at this threshold."""
        raise NotImplementedError

    @property
    def threshold(self) -> float:
        """The one in force."""
        return self._usual_threshold if self._stated[0] is None else self._stated[0]

    @property
    def _usual_threshold(self) -> float:
        return float(f"{self.threshold_at(0.0):.6f}")

    def with_cutoff(self, cutoff: float) -> Model:
        """A copy that chooses the second class from this margin on."""
        model = copy(self)
        model._set_cutoff(cutoff)
        return model

    def _set_cutoff(self, cutoff: float) -> None:
        raise NotImplementedError

    def measure(self, matrix: Floats, cost: Any) -> tuple[Mask, Floats]:
        """Each row's decision, and its cost of getting the other one."""
        raise NotImplementedError

    def nearest(self, matrix: Floats, cost: Any) -> Floats:
        """The cheapest point with the other decision, for rows that have one."""
        raise NotImplementedError

    def move(self, values: Floats, cost: Any) -> tuple[Floats, Floats]:
        """Per column, the nearest point's value, and the part of the cost."""
        nearest = self.nearest(values, cost)
        return nearest, cost.split(np.nan_to_num(nearest - values))


class NormModel(Model):
    """A model under the paper's norm cost, whose categories come as indicators."""

    def __init__(self, file: ModelFile, features: list[str], take_missing: Collection[str] = ()) -> None:
        self.features, self.indicators = features, file.indicators
        self.transforms = file.transforms if isinstance(file, ScaledFile) else {}
        if len(set(features)) < len(features):
            raise InputError("The model needs its features, each named once.")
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
        super().__init__(file, self._lay_out(file.baselines, take_missing))
        self.costs = [Cost(keys, features, self.indicators) for keys in self.cost_keys]

    def _lay_out(self, baselines: dict[str, Level], take_missing: Collection[str]) -> list[ModelColumn]:
        """Sets `places`: each feature's column, and its level's code if it is an indicator."""
        levels: dict[tuple[str, bool], dict[str, Level]] = {}
        self.places: list[tuple[int, int | None]] = []
        for name in self.features:
            indicator = self.indicators.get(name)
            key = (indicator.column, True) if indicator else (name, False)
            own, code = levels.setdefault(key, {}), None
            if indicator:
                own.setdefault(indicator.text, indicator.equals)
                code = list(own).index(indicator.text)
            self.places.append((list(levels).index(key), code))
        for name, level in baselines.items():
            if (name, True) not in levels:
                raise InputError(f"The model gives {quoted(name)} a baseline, but no indicators.")
            levels[name, True].setdefault(str(as_text(level)), level)
        return [
            ModelColumn(name, tuple(own.values()) or None, takes_missing=not own and name in take_missing)
            for (name, _), own in levels.items()
        ]

    def matrix_of(self, values: Floats) -> Floats:
        columns = [values[:, at] if code is None else values[:, at] == code for at, code in self.places]
        return np.column_stack(columns).astype(float)

    def transformed(self, matrix: Floats) -> Floats:
        steps = [self.transforms.get(name, []) for name in self.features]
        return np.column_stack([apply_steps(column, own) for column, own in zip(matrix.T, steps)])

    def by_column(self, per_feature: Floats) -> Floats:
        """Add up the indicators of each column."""
        sums = np.zeros((len(per_feature), len(self.inputs)))
        for feature, (at, _) in enumerate(self.places):
            sums[:, at] += per_feature[:, feature]
        return sums

    def move(self, values: Floats, cost: Cost) -> tuple[Floats, Floats]:
        matrix, moved = self.matrix_of(values), values.copy()
        nearest, parts = super().move(matrix, cost)
        for feature, (at, code) in enumerate(self.places):
            if code is None:
                moved[:, at] = nearest[:, feature]
            else:
                moved[nearest[:, feature] > matrix[:, feature], at] = code
        return moved, self.by_column(parts)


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
