"""What a pipeline does to each column before its classifier sees it."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.text import as_text
from fairot_spark.models.base import apply_steps, slope_of
from fairot_spark.models.schema import Step


@dataclass(frozen=True)
class Term:
    column: str
    level: Any = None  # the term is 1 where the column equals it
    steps: tuple[Step, ...] = ()
    dropped: tuple[Any, ...] = ()  # levels of the column that have no term

    @property
    def name(self) -> str:
        return self.column if self.level is None else f"{self.column}={as_text(self.level)}"

    def then(self, operation: Any, operand: float) -> Term:
        return replace(self, steps=(*self.steps, (operation, float(operand))))


def unsupported(step: object, why: str = "") -> InputError:
    return InputError(
        f"{type(step).__name__} {why or 'is not supported'}. Audit this model through its score, with "
        "--score and --threshold."
    )


def with_dropped_levels(terms: list[Term]) -> list[Term]:
    """The levels that an encoder dropped are still values that a row can change to."""
    extra = {Term(term.column, level): None for term in terms for level in term.dropped}
    return [*terms, *extra]


def describe(terms: list[Term], scale_cost: bool, transforms: bool = True) -> dict[str, Any]:
    """The keys that all model files share. Costs are in the units that the scalers chose."""
    names = [term.name for term in terms]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The pipeline uses {quoted(repeated[0])} twice, which a model file cannot hold.")
    sizes: dict[str, int] = {}
    for match in filter(None, (re.fullmatch(r"(.+)\[(\d+)\]", term.column) for term in terms)):
        sizes[match[1]] = max(sizes.get(match[1], 0), int(match[2]) + 1)
    scales = {t.name: 1 / abs(slope_of(t.steps)) for t in terms if t.steps and t.level is None}
    keys = {
        "indicators": {t.name: {"column": t.column, "equals": t.level} for t in terms if t.level is not None},
        "transforms": {t.name: [list(step) for step in t.steps] for t in terms if t.steps and transforms},
        "vector_sizes": sizes,
        "cost": {"scales": scales} if scales and scale_cost else {},
    }
    return {key: value for key, value in keys.items() if value}


def linear_file(terms: list[Term], weights: Any, intercept: float, strict: bool) -> dict[str, Any]:
    terms = with_dropped_levels(terms)
    coefficients = dict.fromkeys((t.name for t in terms), 0.0) | {
        t.name: float(w) for t, w in zip(terms, weights)
    }
    head = {"type": "linear", "coefficients": coefficients, "intercept": float(intercept), "strict": strict}
    return head | describe(terms, scale_cost=True)


def tree_file(terms: list[Term], nodes: list[dict[str, Any]]) -> dict[str, Any]:
    terms = with_dropped_levels(terms)
    head = {"type": "tree", "features": [term.name for term in terms], "nodes": nodes}
    return head | describe(terms, scale_cost=True, transforms=False)


def raw_threshold(term: Term, threshold: float, single_precision: bool) -> float:
    """The largest raw value that a tree sends left, found by bisection over all doubles.

    Inverting the scaler instead would round, and move rows that sit on a split.
    """

    def value(rank: int) -> float:
        return float(np.copysign(struct.unpack("<d", struct.pack("<q", abs(rank)))[0], rank))

    high = struct.unpack("<q", struct.pack("<d", np.finfo(float).max))[0]
    low = -high
    with np.errstate(over="ignore"):
        while high - low > 1:
            middle = (low + high) // 2
            seen = apply_steps(np.array(value(middle)), term.steps)
            goes_left = float(seen.astype(np.float32) if single_precision else seen) <= threshold
            low, high = (middle, high) if goes_left else (low, middle)
    return value(low)
