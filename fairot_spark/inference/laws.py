"""The null law of max over gamma of gamma'V - gamma'S gamma / 2, with V ~ N(0, Sigma)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fairot_spark.base.dtypes import Floats

_DIRECTIONS = 2048
_MOST_ONE_SIDED = 100
_CROSSINGS = special.expit(np.linspace(-6, 10, 96)) / 2
_MOST_FOR_ONE_CONTOUR = 12  # the weights' sum, over the largest
_STEP, _BEND = 0.08, 0.3
_ALONG = _STEP * np.arange(1024)
_PATH = _BEND * (np.cosh(_ALONG) - 1) + 1j * np.sinh(_ALONG)
_STRIDES = (_BEND * np.sinh(_ALONG) + 1j * np.cosh(_ALONG)) * np.where(_ALONG, _STEP, _STEP / 2) / math.pi
Complexes = NDArray[np.complex128]


@dataclass(frozen=True, slots=True)
class Law:
    tail: Callable[[float], float]  # P(T > t), for 0 < t < infinity
    scale: float  # about the mean
    inverse: Callable[[float], float | None] | None = None  # None from it: search the tail instead
    curve: Callable[[Floats], Floats] | None = None  # `tail` at many points, none of them far out

    def sf(self, statistic: float) -> float:
        if statistic <= 0 or self.scale == 0:
            return 1.0
        return 0.0 if statistic == math.inf else min(max(self.tail(statistic), 0.0), 1.0)

    def sf_along(self, statistics: Floats) -> list[float]:
        if self.curve is None:
            return [self.sf(statistic) for statistic in statistics.tolist()]
        return np.clip(self.curve(statistics), 0, 1).tolist()

    def isf(self, level: float) -> float:
        if self.inverse is not None and (found := self.inverse(level)) is not None:
            return found
        if self.scale == 0:
            return 0.0

        # The logarithm of the tail is nearly a straight line, so few steps are needed.
        @cache
        def excess(multiple: float) -> float:
            return math.log(max(self.sf(multiple * self.scale), 1e-320) / level)

        low, high = 1.0, 4.0
        while excess(high) > 0:
            low, high = high, 4 * high
        while excess(low) <= 0:
            low, high = low / 8, low
            if low < 1e-9:
                return 0.0
        from scipy.optimize import brentq  # slow to import

        return self.scale * brentq(excess, low, high, rtol=1e-10)


def chi_square(df: int, weight: float = 1.0) -> Law:
    return Law(
        lambda t: float(special.chdtrc(df, t / weight)),
        df * weight,
        lambda level: weight * float(special.chdtri(df, level)) if df else 0.0,
    )


def largest_square(count: int) -> Law:
    """Bonferroni's bound on the square of the largest of `count` standard normals."""
    return Law(
        lambda t: count * float(special.ndtr(-math.sqrt(t))),
        1.0,
        lambda level: min(float(special.ndtri(level / count)), 0) ** 2,
    )


def weighted_chi_square(weights: Floats) -> Law:
    weights = weights[weights > 1e-12 * weights.max(initial=0)]
    if len(weights) == 0 or weights.min() > weights.max() * (1 - 1e-12):
        return chi_square(len(weights), float(weights.mean()) if len(weights) else 1.0)
    return _WeightedChiSquare(weights).law


class _WeightedChiSquare:
    def __init__(self, weights: Floats) -> None:
        self.largest = float(weights.max())
        self.weights = weights / self.largest
        self.slopes = (self.weights / (1 - 2 * _CROSSINGS[:, None] * self.weights)).sum(
            axis=1
        ) - 1 / _CROSSINGS

    @property
    def law(self) -> Law:
        return Law(self.tail, self.largest * float(self.weights.sum()), self.inverse, self.curve)

    def _contour(self, statistic: float) -> tuple[Complexes, Complexes]:
        """Points and terms. The tail at statistic + t is the imaginary part of terms @ exp(-t points).

        That inverts the moment generating function along a path through its saddlepoint. Unlike Imhof's
        integral along the imaginary axis, it keeps its relative accuracy in the far tail.
        """
        # Any crossing of the real axis gives the same integral, so the saddlepoint need not be precise.
        weights, saddle = self.weights, float(np.interp(statistic, self.slopes, _CROSSINGS))
        tilted = weights / (1 - 2 * weights * saddle)
        width = (2 * float(tilted @ tilted) + saddle**-2) ** -0.5
        count = int(math.acosh(1 + 60 / (_BEND * width * statistic)) / _STEP) + 2
        path = saddle + width * _PATH[:count]
        factors = 1 - 2 * weights[:, None] * path
        # By hand, the logarithm of a complex number is several times as fast.
        logarithm = np.log(factors.real**2 + factors.imag**2).sum(axis=0) / 2 + 1j * np.angle(factors).sum(
            axis=0
        )
        return path, np.exp(-logarithm / 2 - path * statistic) * _STRIDES[:count] / path * width

    def tail(self, statistic: float) -> float:
        statistic /= self.largest
        if statistic < 1e-14:
            return 1.0
        if statistic > 2000 + 20 * self.weights.sum():
            return 0.0
        return float(self._contour(statistic)[1].sum().imag)

    def curve(self, statistics: Floats) -> Floats:
        scaled = statistics / self.largest
        if self.weights.sum() > _MOST_FOR_ONE_CONTOUR:
            return np.array([self.tail(statistic) for statistic in statistics])
        path, terms = self._contour(float(scaled.min()))
        return (np.exp((scaled.min() - scaled)[:, None] * path) @ terms).imag

    def inverse(self, level: float) -> float | None:
        """Newton's method on the tail's logarithm. One contour serves for all points near its own."""
        mean, square, cube = (float((self.weights**power).sum()) for power in (1, 2, 3))
        df = square**3 / cube**2
        start = mean + (float(special.chdtri(df, level)) - df) * cube / square
        for _ in range(4 if 1e-200 < level < 0.9 and start > 0 else 0):
            (path, terms), shift = self._contour(start), 0.0
            for _ in range(8):
                shifted = terms * np.exp(-shift * path)
                tail = shifted.sum().imag
                step = math.log(tail / level) * tail / (shifted @ path).imag
                shift += step
                if abs(shift) > min(start / 4, 8):
                    break
                if abs(step) < 1e-6 * start:
                    return float(start + shift) * self.largest
            start = max(start + shift, start / 2)
        return None


def whitening(matrix: Floats) -> Floats:
    """W with W' matrix W = I on the matrix's range; redundant constraints drop out."""
    diagonal = np.sqrt(np.maximum(matrix.diagonal(), 0))
    scale = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
    values, vectors = np.linalg.eigh(matrix * (scale[:, None] * scale))
    kept = values > 1e-11 * len(values)
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def null_law(
    s: Floats,
    sigma: Floats,
    bounds: tuple[float, float],
    n: float,
    sharp: bool = True,
    basis: Floats | None = None,
) -> Law:
    """Theorem 1 for exact parity, and Theorem 2's bound with a tolerance.

    Two-sided, the bound covers both signs of each constraint, so gamma is free. With one constraint only
    one sign can bind, and `sharp` uses the exact boundary law instead. `basis` is the whitening of S.
    """
    lower, upper = bounds
    if len(s) == 1 and sigma[0, 0] > 0:
        weight = float(sigma[0, 0] / (2 * s[0, 0]))
        if lower == upper or (lower > -math.inf and not sharp):
            return chi_square(1, weight)
        far_side = (upper - lower) * math.sqrt(n / sigma[0, 0])
        return Law(
            lambda t: float(special.ndtr(-math.sqrt(t / weight) - np.array([0, far_side])).sum()), weight
        )
    if lower == -math.inf and len(s) <= _MOST_ONE_SIDED:
        return _one_sided(s, sigma)
    basis = whitening(s) if basis is None else basis
    return weighted_chi_square(np.linalg.eigvalsh(basis.T @ sigma @ basis) / 2)


@lru_cache(maxsize=16)
def _directions(dimension: int) -> Floats:
    draws = np.random.default_rng(2021).standard_normal((_DIRECTIONS // 2, dimension))
    draws /= np.linalg.norm(draws, axis=1, keepdims=True)
    return np.concatenate([draws, -draws])


def _one_sided(s: Floats, sigma: Floats) -> Law:
    """The maximum over gamma >= 0 is |V|^2 times a function of V's direction.

    Only the direction is simulated, with a fixed seed; the chi-square radius is integrated exactly.
    """
    random = np.diag(sigma) > 0
    if not random.any():
        return chi_square(0)
    scale = np.diag(s)[random] ** -0.5
    s, sigma = (matrix[np.ix_(random, random)] * np.outer(scale, scale) for matrix in (s, sigma))
    values, vectors = np.linalg.eigh(sigma)
    # The root of a rounding error would show in the p-value.
    root = vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0)) @ vectors.T
    gains = _orthant_maxima(s + 1e-10 * np.eye(len(s)), _directions(len(s)) @ root)
    gains = gains[gains > 0]
    return Law(
        lambda t: float(special.chdtrc(len(s), t / gains).sum() / _DIRECTIONS),
        float(len(s) * gains.sum() / _DIRECTIONS),
    )


def _orthant_maxima(s: Floats, draws: Floats) -> Floats:
    """For each draw V, the maximum of gamma'V - gamma'S gamma / 2 over gamma >= 0.

    Guessing which entries of gamma are positive, and swapping the wrong ones, settles nearly every draw
    in a few batched steps. NNLS finishes the rest.
    """
    gamma, positive, unsettled = np.zeros(draws.shape), draws > 0, np.arange(len(draws))
    for _ in range(12 if len(s) <= 30 else 0):
        free, v = positive[unsettled], draws[unsettled]
        systems = np.where(free[:, :, None] & free[:, None, :], s, np.eye(len(s)))
        gamma[unsettled] = found = np.linalg.solve(systems, (v * free)[:, :, None])[:, :, 0]
        wrong = np.where(free, found < 0, v - found @ s > 1e-12)
        positive[unsettled] ^= wrong
        unsettled = unsettled[wrong.any(axis=1)]
    from scipy.optimize import nnls  # slow to import

    factor = np.linalg.cholesky(s)
    for index, target in zip(unsettled, np.linalg.solve(factor, draws[unsettled].T).T):
        gamma[index] = nnls(factor.T, target, maxiter=100 * len(s))[0]
    return (gamma * draws).sum(axis=1) / 2
