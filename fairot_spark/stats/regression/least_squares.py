"""Take some columns out of both the groups and the outcome, and regress one residual on the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.stats.regression.terms import Products, Terms

_COLLINEAR = 1e-9  # a column that keeps less of its square than this is a sum of others
_INSEPARABLE = 1e-7  # the same for the groups, whose residuals have more rounding in them
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class Linear:
    """Some linear functions of the terms."""

    coefficients: Floats  # columns by functions
    intercepts: Floats  # levels by functions; one level stands for all

    def of(self, terms: Terms) -> Floats:
        return terms.times(self.coefficients) + self.intercepts[terms.level % len(self.intercepts)]

    @staticmethod
    def beside(parts: Sequence[Linear]) -> Linear:
        levels = max(len(part.intercepts) for part in parts)
        intercepts = [np.resize(part.intercepts, (levels, part.intercepts.shape[1])) for part in parts]
        return Linear(np.hstack([part.coefficients for part in parts]), np.hstack(intercepts))

    def mixed(self, mixture: Floats) -> Linear:
        """`mixture` is these functions by the new ones."""
        return Linear(self.coefficients @ mixture, self.intercepts @ mixture)


@dataclass(frozen=True)
class Leverage:
    """How much a person's own outcome moves their fitted one, per unit of weight."""

    of_levels: Floats
    whitened: Linear | None  # None where rows are so many that the `average` serves
    average: float

    def of(self, terms: Terms) -> Floats:
        leverage = self.of_levels[terms.level % len(self.of_levels)]
        if self.whitened is None:
            return leverage + self.average
        split, coefficients = terms.sparse.shape[1], self.whitened.coefficients
        for start in range(0, len(leverage), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            white = terms.sparse[rows] @ coefficients[:split] + terms.dense[:, rows].T @ coefficients[split:]
            white += self.whitened.intercepts[terms.level[rows] % len(self.of_levels)]
            leverage[rows] += np.einsum("ij,ij->i", white, white)
        return leverage


class Fit:
    """Its functions go by group, and end in the outcome. Of the effects, only contrasts have meaning."""

    def __init__(self, products: Products, columns: Ints, groups: int) -> None:
        self._products, count = products, len(products.cross)
        targets, centered = np.arange(count - groups - 1, count), products.centered
        self._whitening = _whitening(products, columns)
        explained = self._whitening.T @ centered[:, targets]
        self.fitted = self.centered(self._whitening @ explained, products.means[:, targets])
        self.left = centered[np.ix_(targets, targets)] - explained.T @ explained  # the residuals' products

        self.mass = products.sums[:, targets[:-1]].sum(axis=0)
        scale = np.where(self.mass > 0, self.mass, np.inf) ** -0.5
        values, vectors = np.linalg.eigh(self.left[:-1, :-1] * np.outer(scale, scale))
        kept = values > _INSEPARABLE
        directions = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        self.inverse = directions @ directions.T
        self.effects = self.inverse @ self.left[:-1, -1]
        # Those of the levels, the controls and the groups.
        self.parameters = np.count_nonzero(products.mass) + self._whitening.shape[1] + int(kept.sum())

    def centered(self, coefficients: Floats, means: Floats | float = 0) -> Linear:
        return Linear(coefficients, means - self._products.means @ coefficients)

    def estimable(self, contrasts: Floats) -> Mask:
        """False where the controls alone tell who is on which side."""
        return np.abs(contrasts @ self.inverse @ self.left[:-1, :-1] - contrasts).max(axis=1) < 1e-4

    @property
    def unexplained(self) -> float:
        """The sum of the squared residuals, with the groups' effects taken out too."""
        return max(float(self.left[-1, -1] - self.effects @ self.left[:-1, -1]), 0)

    @property
    def prediction(self) -> Linear:
        """The outcome, from the controls and the groups."""
        of_controls = self.fitted.mixed(np.append(-self.effects, 1)[:, None])
        coefficients = of_controls.coefficients.copy()
        coefficients[-len(self.effects) - 1 : -1, 0] = self.effects
        return Linear(coefficients, of_controls.intercepts)

    @property
    def residual(self) -> Linear:
        prediction = self.prediction
        return Linear(
            np.eye(len(prediction.coefficients))[:, -1:] - prediction.coefficients, -prediction.intercepts
        )

    def influence(self, contrasts: Floats) -> Linear:
        """Each contrast is the sum over the rows of weight x this x the outcome."""
        return self._of_groups(self.inverse @ contrasts.T)

    def _of_groups(self, mixture: Floats) -> Linear:
        """Mixtures of the groups' residuals."""
        fitted = self.fitted.mixed(np.vstack([mixture, np.zeros(mixture.shape[1])]))
        coefficients = -fitted.coefficients
        coefficients[-len(mixture) - 1 : -1] += mixture
        return Linear(coefficients, -fitted.intercepts)

    def pull_on(self, mixtures: Floats) -> Linear:
        """The same for these mixtures of the controls' coefficients."""
        direct = self.centered(self._whitening @ (self._whitening.T @ mixtures))
        through_groups = self._of_groups(self.inverse @ (self.fitted.coefficients[:, :-1].T @ mixtures))
        return Linear(
            direct.coefficients - through_groups.coefficients, direct.intercepts - through_groups.intercepts
        )

    def leverage(self, exact: bool) -> Leverage:
        mass, rank = self._products.mass, self._whitening.shape[1]
        whitened = self.centered(self._whitening) if exact and rank else None
        return Leverage(1 / np.where(mass > 0, mass, np.inf), whitened, rank / mass.sum())


def _whitening(products: Products, columns: Ints) -> Floats:
    """All columns by an orthonormal basis of these. Pivoting leaves out those that are collinear."""
    squares = products.cross.diagonal()[columns]
    columns, scale = columns[squares > 0], squares[squares > 0] ** -0.5
    scaled = products.centered[np.ix_(columns, columns)] * np.outer(scale, scale)
    if not scaled.diagonal().max(initial=0) > _COLLINEAR:
        return np.zeros((len(products.cross), 0))
    factor, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=_COLLINEAR)
    kept, whitening = pivots[:rank] - 1, np.zeros((len(products.cross), rank))
    whitening[columns[kept]] = scale[kept, None] * linalg.solve_triangular(factor[:rank, :rank], np.eye(rank))
    return whitening
