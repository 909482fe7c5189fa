"""Nearest-neighbor classifiers, with Euclidean distance in the model's own (scaled) space."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import InputError
from fairot_spark.models.base import OVERSHOOT, NormModel, Prediction, point_matrix
from fairot_spark.models.costs import Cost
from fairot_spark.models.schema import NeighborsFile

_CELLS_AT_ONCE = 1 << 21


class NeighborsModel(NormModel):
    measures_its_own_distance = True

    def __init__(self, file: NeighborsFile) -> None:
        points, features = point_matrix(file.points, file, "points")
        super().__init__(file, features)
        self.points, self.labels, self.k = points, np.array(file.labels), file.k
        if len(self.labels) != len(points) or file.k > len(points):
            raise InputError("The model needs one label per point, and at least k points.")
        if file.threshold is not None:
            raise InputError("A neighbors model has no threshold to set. Audit it through its score.")
        self._as_fitted = points, self.labels
        if self.k == 1:
            # A repeated point never wins a tie against its first copy, so it owns no region.
            first = np.sort(np.unique(points, axis=0, return_index=True)[1])
            self.points, self.labels = points[first], self.labels[first]
        self.has_nearest_point = self.k == 1 and not self.indicators
        self.costs[0].scales = 1 / np.abs(self.slopes)

    def predict(self, matrix: Floats) -> Prediction:
        points, labels = self._as_fitted
        scaled = self.transformed(matrix)
        chunks = np.array_split(scaled, 1 + len(scaled) * len(points) // _CELLS_AT_ONCE)
        lead = np.concatenate([self._lead(cdist(chunk, points), labels) for chunk in chunks])
        # scikit-learn gets a distance from the points' squared lengths, so its rounding grows with those.
        is_tied = np.abs(lead) <= 1e-6 * (1 + np.linalg.norm(scaled, axis=1))
        return Prediction(lead > 0, score=None, is_close=is_tied)

    def measure(self, matrix: Floats, cost: Cost) -> tuple[Mask, Floats]:
        decisions, distances = [], []
        for chunk in np.array_split(
            self.transformed(matrix), 1 + len(matrix) * len(self.points) // _CELLS_AT_ONCE
        ):
            apart = cdist(chunk, self.points)
            nearest = (
                apart.argmin(axis=1)[:, None]
                if self.k == 1
                else np.argsort(apart, kind="stable")[:, : self.k]
            )
            decisions.append(2 * self.labels[nearest].sum(axis=1) > self.k)
            if self.k == 1:
                distances.append(np.array([self._crossing(x, row)[0] for x, row in zip(chunk, apart)]))
            else:
                distances.append(np.abs(self._lead(apart, self.labels)) / 2)
        return np.concatenate(decisions) != self.flipped, np.concatenate(distances)

    def _lead(self, apart: Floats, labels: Mask) -> Floats:
        """How much nearer the second class's deciding neighbor is than the first's.

        The vote turns when the two swap, and each unit moved closes 2.
        """
        deciding = []
        for label, rank in ((True, self.k // 2), (False, (self.k - 1) // 2)):
            own = apart[:, labels == label]
            if own.shape[1] <= rank:
                return np.full(len(apart), -np.inf if label else np.inf)
            deciding.append(np.partition(own, rank, axis=1)[:, rank])
        return deciding[1] - deciding[0]

    def _crossing(self, x: Floats, apart: Floats) -> tuple[float, Floats, Floats]:
        """The distance to the other class's Voronoi cells, the nearest point there, and its center."""
        winner = apart.argmin()
        is_own = self.labels == self.labels[winner]
        own, rivals = self.points[is_own], self.points[~is_own]
        # A rival must at least beat the present winner, which bounds its cell's distance from below.
        bounds = (apart[~is_own] ** 2 - apart[winner] ** 2) / (
            2 * np.linalg.norm(rivals - self.points[winner], axis=1)
        )
        best = (np.inf, x, x)
        for index in np.argsort(bounds):
            if bounds[index] >= best[0]:
                break
            normals = rivals[index] - own
            lengths = np.linalg.norm(normals, axis=1)
            gaps = (apart[~is_own][index] ** 2 - apart[is_own] ** 2) / (2 * lengths)
            if gaps.max() < best[0]:
                step = _least_distance(normals / lengths[:, None], gaps)
                if (length := float(np.linalg.norm(step))) < best[0]:
                    best = (length, x + step, rivals[index])
        return best

    def nearest(self, matrix: Floats, cost: Cost) -> Floats:
        scaled = self.transformed(matrix)
        crossings = [self._crossing(x, cdist(x[None], self.points)[0]) for x in scaled]
        points = np.array([point + OVERSHOOT * (center - point) for _, point, center in crossings])
        return matrix + (points - scaled) / self.slopes


def _least_distance(normals: Floats, gaps: Floats) -> Floats:
    """The shortest z with normals @ z >= gaps, by Lawson and Hanson's reduction to NNLS."""
    unit = gaps.max()
    if unit <= 0:
        return np.zeros(normals.shape[1])
    system = np.vstack([normals.T, gaps / unit])
    target = np.append(np.zeros(normals.shape[1]), 1)
    residual = system @ nnls(system, target, maxiter=30 * len(gaps) + 100)[0] - target
    return -residual[:-1] / residual[-1] * unit
