"""The sandwich for a gap that is pooled over strata."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats
from fairot_spark.inference.clusters import (
    Clustered,
    ClusterSizes,
    ClusterSurvey,
    Matrix,
    contrast_df,
    entries,
)
from fairot_spark.inference.pairs import Pairs, Pooling
from fairot_spark.summary.pieces import Slice


def ask_pooled(
    survey: ClusterSurvey,
    index: int,
    part: Slice,
    outcomes: tuple[Matrix, Matrix],
    pairs: Pairs,
    pooling: Pooling,
    scales: tuple[Floats, Floats],
) -> Callable[[Pairs, Clustered], Pairs]:
    """`pairs` are the strata's. Each pooled contrast is scales[0] x a's rate - scales[1] x b's."""
    count, everyone = len(scales[0]), outcomes[0] + outcomes[1]

    def over_strata(values: Floats, side: int) -> Matrix:
        arm, mass = ((pairs.first, pairs.a.mass), (pairs.second, pairs.b.mass))[side]
        return sparse.csr_matrix(
            (values * pooling.weight / mass, (pooling.target, arm)), (count, everyone.shape[0])
        )

    # Residuals are from the stratum's rate and the pooled gap: a cell of one row has none from its own rate.
    share, gap = pairs.a.mass / (pairs.a.mass + pairs.b.mass), pooling.mean(pairs.gap)[pooling.target]
    rate = share * pairs.a.rate + (1 - share) * pairs.b.rate
    signs = scales[0][pooling.target], -scales[1][pooling.target]
    fitted = rate + (1 - share) * gap, rate - share * gap
    residuals = [
        over_strata(signs[side], side) @ outcomes[1]
        - over_strata(signs[side] * fitted[side], side) @ everyone
        for side in (0, 1)
    ]
    contrasts = survey.ask(index, part, residuals[0] + residuals[1], np.arange(count))
    shares = sparse.vstack([over_strata(np.ones(len(pairs)), side) @ everyone for side in (0, 1)])
    sides = survey.ask(index, part, shares, np.tile(np.arange(count), 2))

    def answer(pooled: Pairs, arms: Clustered) -> Pairs:
        powers = np.split(survey.powers(sides), 2)
        a, b = (ClusterSizes.of(own, side.size) for own, side in zip(powers, (pooled.a, pooled.b)))
        overlap = entries(survey.products(sides), np.arange(count), count + np.arange(count)) / np.sqrt(
            a.h2 * b.h2
        )
        kept = _kept_by_residuals(pairs, pooling, arms, share)
        independent = scales[0] ** 2 * pooled.a.variance + scales[1] ** 2 * pooled.b.variance
        seen = survey.powers(contrasts)[:, 2] / kept / np.maximum(1 - np.maximum(a.h2, b.h2), 0.1)
        effect = np.maximum(np.divide(seen, independent, out=np.ones(count), where=independent > 0), 1)
        # A cluster that spans strata loses its share of each one's mean, and not only of its own variance.
        within = pooling.total(arms.sizes.count[pairs.first] + arms.sizes.count[pairs.second])
        effect = 1 + (effect - 1) / kept ** (1 - (a.count + b.count) / within)

        df = contrast_df(replace(pooled.a, df=a.df), replace(pooled.b, df=b.df), overlap)
        df = np.maximum(df * kept, 1)
        return replace(pooled, a=replace(pooled.a, df=df), b=replace(pooled.b, df=df)).resized(1 / effect)

    return answer


def _kept_by_residuals(pairs: Pairs, pooling: Pooling, arms: Clustered, share: Floats) -> Floats:
    """The part of the variance between clusters that is left once each stratum's own rate is taken out."""
    a, b = arms.sizes.h2[pairs.first], arms.sizes.h2[pairs.second]
    overlap = entries(arms.overlap, pairs.first, pairs.second)
    concentration = share**2 * a + (1 - share) ** 2 * b + 2 * share * (1 - share) * overlap * np.sqrt(a * b)
    weight = pooling.weight**2 * (a + b)
    return np.maximum(1 - pooling.total(weight * (1 - overlap) * concentration) / pooling.total(weight), 0.05)
