"""A chosen candidate as a model file, and its change in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from fairot_spark.analyses.causes.holding import Holds
from fairot_spark.base.errors import quoted
from fairot_spark.base.text import as_text
from fairot_spark.models.base import Model, NormModel
from fairot_spark.models.columns import ModelColumn


def _value(column: ModelColumn, held: float) -> Any:
    """A level that is missing, or that the model does not know, has no name."""
    if column.levels is None:
        return None if math.isnan(held) else held
    return None if math.isnan(held) or held == column.unseen else column.levels[int(held)]


def change_in_words(model: Model, holds: Holds) -> str:
    def words(column: int, held: float, share: float) -> str:
        name, value = quoted(model.sources[column]), _value(model.inputs[column], held)
        shown = (
            f"{value:.6g}"
            if isinstance(value, float)
            else "no known value"
            if value is None
            else quoted(as_text(value))
        )
        return (
            f"{name} is held at {shown}"
            if share == 1
            else f"{name} is moved {share:.0%} of the way to {shown}"
        )

    return "; ".join(words(column, *hold) for column, hold in holds.items()) or "none"


def held_file(
    file: Mapping[str, Any], model: Model, holds: Holds, last_in: float, change: str
) -> dict[str, Any]:
    """`last_in` is the worst selected score: a margin, turned so that higher is better."""
    held = dict(file.get("hold", {}))
    for column, (value, share) in holds.items():
        name = model.sources[column]
        entry = {"value": _value(model.inputs[column], value), "share": share}
        if name in model.holds and share < 1:  # one step toward a value, and then one toward another
            old = model.holds[name]
            entry["share"] = whole = 1 - (1 - old.share) * (1 - share)
            entry["value"] = ((1 - share) * old.share * float(old.value or 0) + share * value) / whole
        if model.inputs[column].levels is not None and value == model.inputs[column].unseen:
            entry["unseen"] = True
        held[name] = entry
    before = f"{file['description']} Then: " if file.get("description") else ""
    changed = {
        "description": f"{before}The audited model, but {change}. It selects as many, and all who tie.",
        "hold": held,
        "favorable": "low" if model.flipped else "high",
        "threshold": model.threshold_at(-last_in if model.flipped else last_in),
        "strict": model.flipped,
    }
    return {**file, **changed} | _cost(file, model, holds)


def _cost(file: Mapping[str, Any], model: Model, holds: Holds) -> dict[str, Any]:
    """No plan can change a held feature, and a cost by group would need the group."""
    if model.measures_its_own_distance:
        return {}
    names = [model.sources[column] for column in holds]
    if isinstance(model, NormModel):
        names = [name for name, (column, _) in zip(model.features, model.places) if column in holds]
    cost = {key: value for key, value in file.get("cost", {}).items() if key != "by_group"}
    return {"cost": cost | {"fixed": list(dict.fromkeys([*cost.get("fixed", []), *names]))}}
