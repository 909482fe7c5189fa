"""How a test's largest gap, its smallest ratio and the accuracy change when other decisions replace the
audited ones on the same rows. The rows on which both agree cancel, so the intervals are paired.

A *crossing* is an array whose last axes are the audited decision, the challenger's, and ROWS, MASS and MASS2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import optimize, sparse, special

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.gaps import Gaps
from fairot_spark.inference.owners import starts_of_runs
from fairot_spark.projection.problem import Arms
from fairot_spark.summary.challengers import MASS, MASS2, ROWS

Matrix: TypeAlias = Any  # a sparse array, or a dense one where that is faster
_DENSE_ARMS = 40
_CONTENDS = 3.0  # standard errors behind the largest
_MOST_CONTENDERS = 16
_FEWEST_FOR_OWN_RATE = 30
_ROUNDING = 1e-12
_DECISIONS = np.array([[0.0, 0, 1, 1], [0, 1, 0, 1]])  # the audited and the challenger's, in a flat crossing


@dataclass(frozen=True)
class Change:
    before: float = math.nan
    after: float = math.nan
    low: float = math.nan
    high: float = math.nan
    pvalue: float = math.nan  # of no change, times the number of challengers


@dataclass(frozen=True)
class Extreme:
    """Of the largest gap or the smallest ratio. The pairs are the arm behind and the arm ahead."""

    change: Change
    pair_before: tuple[int, int] | None = None
    pair_after: tuple[int, int] | None = None
    moved: bool = False  # clearly, to the disadvantage of another group


@dataclass(frozen=True)
class Setback:
    """A group's largest shortfall under each model: a gap, or one less a ratio. Zero if it is behind none."""

    pair: tuple[int, int]  # under the challenger
    before: float
    after: float


@dataclass(frozen=True)
class _Candidates:
    """The values that a largest one is taken from, with their derivatives in the arms' rates."""

    value: Floats  # minus infinity where undefined
    slope: Matrix
    variance: Floats

    @property
    def largest(self) -> int:
        return int(np.argmax(self.value))

    @property
    def contending(self) -> Mask:
        """Those that could be the largest in truth."""
        error = np.sqrt(self.variance + self.variance[self.largest])
        return self.value >= self.value[self.largest] - _CONTENDS * error


class GapChanges:
    """`crossing` is per leaf, and `gaps` is of its rows."""

    def __init__(self, gaps: Gaps, crossing: Floats, alpha: float, challengers: int) -> None:
        self.alpha, self.challengers, self.arms = alpha, challengers, gaps.arms
        flat = crossing.reshape(len(crossing), 4, 3)
        rows, mass, mass2 = (
            np.column_stack([gaps.problem.by_cell(own) for own in flat[..., amount].T])
            for amount in (ROWS, MASS, MASS2)
        )
        in_arms = gaps.arms.total(mass)
        self.rates = _DECISIONS @ in_arms.T / in_arms.sum(axis=1)
        self.covariance = _covariances(gaps.arms, self.rates, gaps.arms.total(rows.sum(axis=1)), mass2)
        sides = gaps.sides()
        # Every pair stands twice, once in each order.
        one_arm = [side.indices[side.indptr[:-1]] for side in sides]
        self._pairs = np.column_stack([np.concatenate(one_arm[::-1]), np.concatenate(one_arm)])
        self._reversed = np.arange(len(self._pairs)) >= len(one_arm[0])
        self._all_pairs = gaps.arms.all_pairs[self._pairs[:, 0]]
        if len(gaps.arms.mass) <= _DENSE_ARMS:
            first, second = (side.toarray() for side in sides)
            self.ahead, self.behind = np.vstack([first, second]), np.vstack([second, first])
        else:
            self.ahead, self.behind = (sparse.csr_array(sparse.vstack(own)) for own in (sides, sides[::-1]))

    def gap(self) -> Extreme:
        slope = self.ahead - self.behind
        before, after = (self._candidates(model, slope @ self.rates[model], slope) for model in (0, 1))
        return self._extreme(before, after)

    def ratio(self) -> Extreme:
        """The smallest ratio is minus the largest of the ratios' negatives."""
        before, after = (self._negative_ratios(model, self._all_pairs) for model in (0, 1))
        if not (np.isfinite(before.value).any() and np.isfinite(after.value).any()):
            ratios = (
                -own.value.max() if np.isfinite(own.value).any() else math.nan for own in (before, after)
            )
            return Extreme(Change(*ratios))
        found = self._extreme(before, after)
        own = found.change
        change = Change(0 - own.before, 0 - own.after, -own.high, -own.low, own.pvalue)
        return Extreme(change, found.pair_before, found.pair_after, found.moved)

    def setback(self, by_ratio: bool, tests: int) -> Setback | None:
        """Of the groups proven to fall further behind, the one that ends furthest. It may be the reference.

        A group's new shortfall must exceed zero and each of its old ones, so being overtaken by a group that
        catches up is no setback. All of those must hold, so only the choice of the new pair is corrected for.
        """
        slope = self.ahead - self.behind
        old, new = (
            self._negative_ratios(model, True)
            if by_ratio
            else self._candidates(model, slope @ self.rates[model], slope)
            for model in (0, 1)
        )
        before, after = old.value + by_ratio, new.value + by_ratio
        _, group = np.unique(self.arms.overall[self._pairs[:, 0]], return_inverse=True)
        order = np.lexsort((-after, group))
        worst = order[starts_of_runs(group[order])][group]  # for each pair, its group's worst new one
        shared = _row_products(_by_rows(new.slope @ self.covariance[1][0])[worst], old.slope)
        quantile = -special.ndtri(self.alpha / (self.challengers * tests * len(group)))
        error = np.sqrt(np.maximum(new.variance[worst] + old.variance - 2 * shared, 0))
        least = np.maximum(before + quantile * error, quantile * np.sqrt(new.variance[worst]))
        proven = np.bincount(group, after[worst] <= least + _ROUNDING)[group] == 0
        if not proven.any():
            return None
        pair = int(np.argmax(np.where(proven, after, -np.inf)))
        behind, ahead = self._pairs[pair]
        return Setback((behind, ahead), max(before[group == group[pair]].max(), 0), after[pair])

    def _negative_ratios(self, model: int, both_orders: Mask | bool) -> _Candidates:
        ahead, behind = self.ahead @ self.rates[model], self.behind @ self.rates[model]
        # Where each pair counts in both orders, the order with a large ratio only adds noise.
        counts = (ahead > 0) & np.where(both_orders, behind <= 2 * ahead, ~self._reversed)
        inverse = np.divide(1, ahead, out=np.zeros(len(ahead)), where=counts)
        slope = self.ahead * (behind * inverse**2)[:, None] - self.behind * inverse[:, None]
        return self._candidates(model, np.where(counts, -behind * inverse, -np.inf), slope)

    def _candidates(self, model: int, value: Floats, slope: Matrix) -> _Candidates:
        return _Candidates(value, slope, _row_products(slope @ self.covariance[model][model], slope))

    def _extreme(self, before: _Candidates, after: _Candidates) -> Extreme:
        rise, fell = self._most_above(after, before, self.covariance[1][0])
        fall, rose = self._most_above(before, after, self.covariance[0][1])
        pairs = [tuple(self._pairs[own.largest]) for own in (before, after)]
        groups = [self.arms.places.group[behind] for behind, _ in pairs]
        moved = bool(groups[0] != groups[1] and not after.contending[before.largest])
        change = Change(before.value.max(), after.value.max(), -fall, rise, min(fell, rose, 1))
        return Extreme(change, pairs[0], pairs[1], moved)

    def _most_above(self, new: _Candidates, old: _Candidates, covariance: Matrix) -> tuple[float, float]:
        """An upper bound on max(new) - max(old), and the p-value of its being below zero.

        That difference is the largest over i of the least over j of new[i] - old[j]. Whichever i is the
        true one is among those tried, so only the choice of j needs Bonferroni's correction.
        """
        contending, linked = old.contending, new.slope @ covariance
        leading = np.argsort(-np.where(contending, old.value, -np.inf), kind="stable")
        leading = leading[: min(contending.sum(), _MOST_CONTENDERS)]
        comparisons = 2 * self.challengers * int(contending.sum())
        quantile = -special.ndtri(self.alpha / comparisons)
        itself = np.flatnonzero(contending)
        trials: list[tuple[Ints | slice, Ints, Floats]] = [
            (itself, itself, _row_products(linked, old.slope)[itself])
        ]
        slopes = old.slope.tocsr()[leading].toarray() if sparse.issparse(old.slope) else old.slope[leading]
        trials += [(slice(None), j, linked @ slope) for j, slope in zip(leading, slopes)]
        bound, deviations = np.full(len(new.value), np.inf), np.full(len(new.value), np.inf)
        for i, j, shared in trials:
            difference = new.value[i] - old.value[j]
            error = np.sqrt(np.maximum(new.variance[i] + old.variance[j] - 2 * shared, 1e-300))
            bound[i] = np.minimum(bound[i], difference + quantile * error)
            deviations[i] = np.minimum(deviations[i], difference / error)
        return float(bound.max()), float(comparisons * special.ndtr(deviations.max()))


def _by_rows(matrix: Matrix) -> Matrix:
    return matrix.tocsr() if sparse.issparse(matrix) else matrix


def _row_products(a: Matrix, b: Matrix) -> Floats:
    return np.asarray((a * b).sum(axis=1)).ravel()


def _covariances(arms: Arms, rates: Floats, rows: Floats, mass2: Floats) -> list[list[Matrix]]:
    """Of the arms' rates under each two models. Arms share rows only in a joint test.

    Each group gets one imagined row for each pair of decisions, as in Bonett and Price's interval, so that
    seeing no disagreement is not taken for certainty.
    """
    arm, cell, group_mass = arms.member_arm, arms.member_cell, np.bincount(arms.overall, arms.mass)
    typical = (np.bincount(arms.overall, arms.total(mass2.sum(axis=1))) / group_mass)[arms.overall]
    imagined = typical**2 * arms.mass / group_mass[arms.overall]
    count = len(arms.mass)
    places = (
        np.repeat(np.append(arm, np.arange(count)), 4),
        (4 * np.append(cell, len(mass2) + np.arange(count))[:, None] + np.arange(4)).ravel(),
    )
    roots = np.sqrt(np.vstack([mass2[cell], np.repeat(imagined[:, None], 4, axis=1)])).ravel()
    influences = []
    for decision, rate in zip(_DECISIONS, rates):
        # A small stratum's own rate would hide its rows' spread.
        overall = (np.bincount(arms.overall, arms.mass * rate) / group_mass)[arms.overall]
        center = np.where(rows >= _FEWEST_FOR_OWN_RATE, rate, overall)
        residual = (decision[places[1] % 4] - center[places[0]]) / arms.mass[places[0]]
        influence = sparse.csr_array((residual * roots, places), (count, 4 * (len(mass2) + count)))
        influences.append(influence.toarray() if count <= _DENSE_ARMS else influence)
    return [[a @ b.T for b in influences] for a in influences]


def selection_change(crossing: Floats, alpha: float, challengers: int) -> Change:
    """The selection rate is the accuracy that there would be if every label were positive."""
    return accuracy_change(crossing, np.ones(len(crossing), int), alpha, challengers)


def accuracy_change(crossing: Floats, label: Ints, alpha: float, challengers: int) -> Change:
    """McNemar's test, and Tango's score interval, which inverts it. `crossing` is per leaf."""
    # By whether each of the two models is right.
    right = crossing[label == 1].sum(axis=0) + crossing[label == 0].sum(axis=0)[::-1, ::-1]
    total = right.sum(axis=(0, 1))
    if not total[MASS] > 0:
        return Change()
    differing = right[0, 1] + right[1, 0]
    unit = differing[MASS2] / differing[MASS] if differing[MASS] > 0 else total[MASS2] / total[MASS]
    gained, lost, size = right[0, 1, MASS] / unit, right[1, 0, MASS] / unit, total[MASS] / unit

    def deviations(change: float) -> float:
        slope = (2 * size - gained + lost) * change - gained - lost
        root = math.sqrt(max(slope**2 + 8 * size * lost * change * (1 - change), 0))
        variance = size * (2 * (root - slope) / (4 * size) + change * (1 - change))
        return (gained - lost - size * change) / math.sqrt(max(variance, 1e-18))

    def end(far: float) -> float:
        def excess(change: float) -> float:
            return abs(deviations(change)) + special.ndtri(alpha / (2 * challengers))

        return far if excess(far) <= 0 else optimize.brentq(excess, (gained - lost) / size, far, xtol=1e-14)

    pvalue = min(2 * challengers * special.ndtr(-abs(deviations(0))), 1)
    before, after = right[1, :, MASS].sum() / total[MASS], right[:, 1, MASS].sum() / total[MASS]
    return Change(before, after, end(-1.0), end(1.0), pvalue)
