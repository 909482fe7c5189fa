"""The projection at another threshold, from the same pieces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.projection.problem import Problem
from fairot_spark.projection.solve import project
from fairot_spark.summary.pieces import Pieces, halfway_boundary
from fairot_spark.summary.settle import Pending


@dataclass(frozen=True)
class SweepPoint:
    statistic: float
    mass: Floats  # cells by sides
    leaf_selected: Floats


class Threshold:
    """A threshold at `position` on the signed axis. `inclusive`: a row exactly on it is favorable."""

    def __init__(self, position: float, inclusive: bool) -> None:
        self.position, self.inclusive = position, inclusive

    def view(self, pieces: Pieces) -> Pieces | Pending:
        low, high = pieces.signed_range()
        favors = np.greater_equal if self.inclusive else np.greater
        side = favors(low, self.position)
        split = side != favors(high, self.position)
        if split.any():
            return Pending(split)
        sides = side.astype(int)
        return pieces.measured_from(halfway_boundary(pieces, self.position, sides), sides)


def sweep_points(problems: list[Problem], threshold: Threshold, pieces: Pieces) -> list[SweepPoint] | Pending:
    seen = threshold.view(pieces)
    if isinstance(seen, Pending):
        return seen
    points, wanted = [], []
    for problem in problems:
        projection = project(problem, seen, seen)
        if isinstance(projection, Pending):
            wanted.append(projection.wanted)
        else:
            selected = np.bincount(seen.leaf, seen.mass * seen.side, len(problem.cell_of_leaf))
            points.append(SweepPoint(projection.statistic, problem.by_curve(seen, seen.mass), selected))
    return Pending(np.any(wanted, axis=0)) if wanted else points
