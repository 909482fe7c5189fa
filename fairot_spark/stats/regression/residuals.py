"""One pass over a fit's residuals, which gives each contrast its standard error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.stats.cluster_totals import ClusterMoments, ClusterTotals
from fairot_spark.stats.differences import Differences
from fairot_spark.stats.folds import Batch, Tallied
from fairot_spark.stats.regression.least_squares import Fit, Leverage, Linear
from fairot_spark.stats.regression.terms import Terms

_PEOPLE_PER_PARAMETER = 100  # with more, leverage hardly differs from row to row
_MOST_LEVERAGE = 0.99
_PRIOR_DF = 30  # that the variance under the null counts for, beside the pair's own
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Residuals:
    """What the executors need of a fit. `name` sets its sums apart from other fits' in one tally."""

    name: str
    fitted: Linear
    effects: Floats
    inverse: Floats
    contrasts: Floats  # by groups
    leverage: Leverage

    @staticmethod
    def of(name: str, fit: Fit, contrasts: Floats, people: float) -> Residuals:
        leverage = fit.leverage(exact=people < _PEOPLE_PER_PARAMETER * fit.parameters)
        return Residuals(name, fit.fitted, fit.effects, fit.inverse, contrasts, leverage)

    def tally(self, batch: Batch, terms: Terms, fitted: Floats) -> Tallied:
        """`fitted` is that of `self.fitted`."""
        groups, under_null = batch.membership - fitted[:, :-1], batch["outcome"] - fitted[:, -1]
        residual, per_group = under_null - groups @ self.effects, self.inverse @ self.contrasts.T
        influence = groups @ per_group
        weight2, per_person = batch["weight2"], batch["weight2"] / batch["weight"]
        free = 1 - np.minimum(per_person * self.leverage.of(terms), 1)
        of_groups = per_person * np.einsum("ij,ij->i", groups @ self.inverse, groups)
        kept = np.maximum(free - of_groups, 1 - _MOST_LEVERAGE)

        # Under the null, anybody with these controls could have been in the group.
        chances = fitted[:, :-1].clip(1e-9)
        chances /= chances.sum(axis=1, keepdims=True)
        exposure = chances @ per_group**2 - (chances @ per_group) ** 2
        squares, null_squares = influence**2, under_null**2
        sums = [
            (weight2 * residual**2) @ squares,
            (weight2 * residual**2 / kept) @ squares,
            weight2 @ squares,
            (weight2**2 / batch["people"]) @ squares**2,
            (weight2 * free) @ exposure,
            (weight2 * null_squares) @ exposure,
            (weight2 * null_squares**2) @ exposure,
        ]
        tallied: Tallied = {self.name: np.array(sums)}
        if "cluster" in batch.columns:
            raised = (residual / np.sqrt(kept))[:, None]
            tallied[f"{self.name} by cluster"] = ClusterTotals.of(batch, influence, raised)
        return tallied

    def textbook_error(self, tallied: Tallied, fit: Fit, people: float) -> Floats:
        """HC1."""
        spare = people - fit.parameters
        return np.sqrt(tallied[self.name][0] * (people / spare if spare > 0 else np.nan))

    def differences(self, tallied: Tallied, fit: Fit, people: float, size: float) -> Differences:
        """HC2, with Satterthwaite's degrees of freedom, and two floors. `size` is the outcomes' own.

        A small group that drew none of the rare large outcomes looks both low and steady. So its variance is
        raised toward that under the null, by as much as heavy tails leave it uncertain. Clusters never lower
        a variance: those that are too few to tell would invent precision.
        """
        _, variance, squares, fourths, exposure, null_squares, null_fourths = tallied[self.name]
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = squares**2 / fourths
            kurtosis = np.nan_to_num(null_fourths * exposure / null_squares**2, nan=3)
            trust = 2 * rows / (2 * rows + _PRIOR_DF * np.maximum(kurtosis - 1, 2))
            under_null = squares * null_squares / exposure
        variance = np.fmax(variance, trust * variance + (1 - trust) * under_null)
        df = np.minimum(rows - 1, people - fit.parameters)
        clusters: ClusterMoments | None = tallied.get(f"{self.name} by cluster")
        if clusters is not None:
            variance, df = np.maximum(variance, clusters.variance), np.minimum(df, clusters.df)
        value = np.where(fit.estimable(self.contrasts), self.contrasts @ self.effects, np.nan)
        # Where all outcomes are equal, a gap and its error are both rounding.
        least = _ROUNDING * (size or 1)
        value = np.where(np.abs(value) < least / 100, 0, value)
        return Differences(value, np.maximum(np.sqrt(variance), least), np.nan_to_num(df))
