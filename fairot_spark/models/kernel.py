"""Kernel classifiers, with distance measured in the kernel's feature space."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import InputError
from fairot_spark.models.base import NormModel, Prediction, point_matrix
from fairot_spark.models.costs import Cost
from fairot_spark.models.links import margin_at, margin_cutoff, margin_prediction, threshold_at
from fairot_spark.models.schema import KernelFile

_CELLS_AT_ONCE = 1 << 21


class KernelModel(NormModel):
    # The nearest point of the feature space is in general the image of no input.
    has_nearest_point = False
    measures_its_own_distance = True

    def __init__(self, file: KernelFile) -> None:
        self.support, features = point_matrix(file.support_vectors, file, "support_vectors")
        super().__init__(file, features)
        if len(file.dual_coefficients) != len(self.support):
            raise InputError("The model needs one of its dual_coefficients for each support vector.")
        self.dual, self.cutoff = np.array(file.dual_coefficients), margin_cutoff(file)
        self.kernel, self.gamma, self.degree, self.coef0 = file.kernel, file.gamma, file.degree, file.coef0
        self.strict, self.squared = file.strict, file.squared
        self._linked = file.model_copy(update={"support_vectors": [], "dual_coefficients": []})
        self.norm_squared = float(self.dual @ self._expansion(self.support))
        if not self.norm_squared > 0 or (file.kernel == "polynomial" and file.coef0 < 0):
            raise InputError(
                "The kernel model has no feature space: its weights cancel, or coef0 is negative."
            )

    def _expansion(self, points: Floats) -> Floats:
        """sum(alpha k). Not through BLAS, whose rounding depends on a row's place in its batch."""
        sums = []
        for chunk in np.array_split(points, 1 + len(points) * len(self.support) // _CELLS_AT_ONCE):
            if self.kernel == "rbf":
                values = np.exp(-self.gamma * cdist(chunk, self.support, "sqeuclidean"))
            else:
                values = (
                    self.gamma * np.einsum("ik,jk->ij", chunk, self.support) + self.coef0
                ) ** self.degree
            sums.append((values * self.dual).sum(axis=1))
        return np.concatenate(sums)

    def margins(self, matrix: Floats) -> Floats:
        return self._expansion(self.transformed(matrix)) + self._linked.intercept

    def threshold_at(self, margin: float) -> float:
        return threshold_at(self._linked, margin, self.flipped)

    def margin_at(self, threshold: float, strict: bool) -> float:
        return margin_at(self._linked, threshold, strict)

    def _set_cutoff(self, cutoff: float) -> None:
        self.cutoff, self.strict = cutoff, False

    def predict(self, matrix: Floats) -> Prediction:
        return margin_prediction(self._linked, self.margins(matrix))

    def measure(self, matrix: Floats, cost: Cost) -> tuple[Mask, Floats]:
        margin = self.margins(matrix) - self.cutoff
        distance = np.abs(margin) / np.sqrt(self.norm_squared)
        return (
            margin > 0 if self.strict else margin >= 0
        ) != self.flipped, distance**2 if self.squared else distance
