"""How much less a rate is worth when its rows come in clusters, from the sandwich of the clusters' sums."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.rates import Rates
from fairot_spark.summary.clusters import ClusterSums, ClusterTerms
from fairot_spark.summary.pieces import Slice

Matrix: TypeAlias = sparse.csr_matrix
_LEAST_VARIANCE = 0.01  # of a contrast, beside that of independent arms


class ClusterSurvey:
    """Collects the totals that every test and table wants, so that one pass over the rows serves them all."""

    def __init__(self) -> None:
        self._terms: list[tuple[Ints | Floats, ...]] = []
        self._blocks: list[Ints] = []
        self._totals = 0
        self._powers, self._products = np.zeros((0, 0)), sparse.csr_matrix((0, 0))

    def ask(self, index: int, part: Slice, coefficients: Matrix, block: Ints) -> slice:
        """`coefficients` is totals by 2 x leaf + side. Returns the totals' place in the answer."""
        filled = np.bincount(2 * part.pieces.leaf + part.pieces.side, minlength=coefficients.shape[1]) > 0
        terms = coefficients.tocoo()
        kept = filled[terms.col] & (terms.data != 0)
        leaf, side = np.divmod(terms.col[kept].astype(np.int64), 2)
        total = terms.row[kept].astype(np.int64) + self._totals
        self._terms.append((np.full(len(leaf), index), leaf, side, total, terms.data[kept].astype(float)))
        self._blocks.append(np.unique(block, return_inverse=True)[1] + self._totals)
        self._totals += len(block)
        return slice(self._totals - len(block), self._totals)

    def run(self, scan: Callable[[ClusterTerms], ClusterSums]) -> None:
        if not self._totals:
            return
        index, leaf, side, total, coefficient = map(np.concatenate, zip(*self._terms))
        sums = scan(ClusterTerms(index, leaf, side, total, coefficient, np.concatenate(self._blocks)))
        half = sparse.csr_matrix((sums.product, (sums.first, sums.second)), (self._totals, self._totals))
        self._powers, self._products = sums.powers, (half + half.T + sparse.diags(sums.powers[:, 2])).tocsr()

    def powers(self, place: slice) -> Floats:
        return self._powers[place]

    def products(self, place: slice) -> Matrix:
        return self._products[place, place]


@dataclass(frozen=True)
class ClusterSizes:
    """Per arm: its clusters, and the sums of powers of their shares of it."""

    count: Floats
    h2: Floats
    h3: Floats
    independent: Floats  # 1 / the effective size of its rows, were they independent

    @staticmethod
    def of(powers: Floats, size: Floats) -> ClusterSizes:
        with np.errstate(divide="ignore", invalid="ignore"):
            h2, h3 = (powers[:, k] / powers[:, 1] ** k for k in (2, 3))
            return ClusterSizes(powers[:, 0], h2, h3, np.minimum(1 / size, h2))

    def variance(self, rho: Floats) -> Floats:
        """Of the rate, per unit of r (1 - r), if rows of one cluster have the correlation rho."""
        return (1 - rho) * self.independent + rho * self.h2

    def sandwich(self, rho: Floats | float) -> Floats:
        """What the sandwich would show of it on average. Residuals shrink most in the largest clusters."""
        return (1 - rho) * self.independent * (1 - self.h2) + rho * (self.h2 - 2 * self.h3 + self.h2**2)

    def correlation(self, seen: Floats) -> Floats:
        """The rho at which the sandwich would be `seen`. NaN where the clusters cannot tell."""
        least, span = self.sandwich(0.0), self.sandwich(1.0) - self.sandwich(0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(span > 1e-9 * self.h2, np.clip((seen - least) / span, 0, 1), np.nan)

    @property
    def df(self) -> Floats:
        """About Bell and McCaffrey's: a few large clusters give fewer than their number."""
        return np.fmax(1 / self.h2 - 1, 1)


@dataclass(frozen=True)
class Clustered:
    """Arms' rates with sizes that allow for clusters, and how the rates move together."""

    rates: Rates
    sizes: ClusterSizes
    covariance: Matrix  # in units of the variances that `rates` imply
    overlap: Matrix  # 1 for arms spread alike over the same clusters, 0 for arms that share none

    def complement(self) -> Clustered:
        return replace(self, rates=replace(self.rates, rate=1 - self.rates.rate))

    def paired(self, first: Ints, second: Ints, ratio: Floats | float) -> tuple[Rates, Rates]:
        """Two independent rates whose contrast varies as that of these arms does."""
        a, b = self.rates.take(first), self.rates.take(second)
        own, apart = self.covariance.diagonal(), (ratio**2 * a.variance, b.variance)
        together = apart[0] * own[first] + apart[1] * own[second]
        together -= 2 * np.sqrt(apart[0] * apart[1]) * entries(self.covariance, first, second)
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.maximum(np.nan_to_num(together / (apart[0] + apart[1]), nan=1), _LEAST_VARIANCE)
        df = contrast_df(a, b, entries(self.overlap, first, second))
        return replace(a, size=a.size / factor, df=df), replace(b, size=b.size / factor, df=df)


def entries(matrix: Matrix, rows: Ints, columns: Ints) -> Floats:
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.zeros(0)


def contrast_df(a: Rates, b: Rates, overlap: Floats) -> Floats:
    """Welch's for arms in separate clusters. Shared clusters count only once."""
    with np.errstate(divide="ignore", invalid="ignore"):
        welch = (1 / a.size + 1 / b.size) ** 2 / (a.size**-2 / a.df + b.size**-2 / b.df)
    return (1 - overlap) * welch + overlap * np.minimum(a.df, b.df)


def _scaled(matrix: Matrix, by: Floats) -> Matrix:
    diagonal = sparse.diags(np.nan_to_num(by, posinf=0))
    return (diagonal @ matrix @ diagonal).tocsr()


def ask_rates(
    survey: ClusterSurvey,
    index: int,
    part: Slice,
    outcomes: tuple[Matrix, Matrix],
    block: Ints,
    measure: Ints,
) -> Callable[[Rates], Clustered]:
    """`outcomes` marks each arm's misses and hits. Arms of one `measure` share a correlation."""
    apart = survey.ask(index, part, sparse.vstack(outcomes), np.tile(block, 2))
    whole = survey.ask(index, part, outcomes[0] + outcomes[1], np.arange(len(block)))

    def answer(rates: Rates) -> Clustered:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _clustered(
                rates, survey.products(apart), ClusterSizes.of(survey.powers(whole), rates.size), measure
            )

    return answer


def _clustered(rates: Rates, products: Matrix, sizes: ClusterSizes, measure: Ints) -> Clustered:
    def between(miss: Floats, hit: Floats) -> Matrix:
        form = sparse.hstack(
            [sparse.diags(np.nan_to_num(x / rates.mass, posinf=0)) for x in (miss, hit)]
        ).tocsr()
        return form @ products @ form.T

    ones, spread = np.ones(len(measure)), rates.rate * (1 - rates.rate)
    sandwich = between(-rates.rate, 1 - rates.rate)
    overlap = _scaled(between(ones, ones), sizes.h2**-0.5)
    seen = np.maximum(sandwich.diagonal(), 0) / spread
    own = sizes.correlation(seen)

    # An arm with few hits looks less clustered than it is, just when it looks furthest behind.
    weight = np.where(np.isnan(own), 0, np.minimum(sizes.count - 1, rates.size * spread))
    common = np.bincount(measure, np.nan_to_num(own) * weight) / np.bincount(measure, weight)
    rho = np.fmax(own, np.nan_to_num(common, nan=1)[measure])
    at = np.where(np.isnan(own), rho, own)
    leverage = np.where(sizes.count > 1, sizes.variance(at) / sizes.sandwich(at), 0)
    measured = np.nan_to_num(seen * leverage)
    variance = np.maximum(np.maximum(measured, sizes.variance(rho)), 1 / rates.size)

    # Within shared clusters the contrast is measured directly, so that caution would be counted twice.
    shared = (overlap - sparse.diags(overlap.diagonal())).max(axis=1).toarray().ravel()
    caution = (1 - measured / variance) * np.where((spread > 0) & (sizes.count > 1), 1 - shared, 1)
    covariance = _scaled(sandwich, np.sqrt(leverage / (spread * variance))) + sparse.diags(
        np.nan_to_num(caution)
    )
    return Clustered(replace(rates, size=1 / variance, df=sizes.df), sizes, covariance.tocsr(), overlap)
