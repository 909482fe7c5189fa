"""A test's comparisons, and the evidence that each is beyond the limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.clusters import Clustered, ClusterSurvey, Matrix, ask_rates
from fairot_spark.inference.pair_tests import Limit, pair_pvalues
from fairot_spark.inference.pairs import Pairs, Pooling, plain_pairs
from fairot_spark.inference.pooled_clusters import ask_pooled
from fairot_spark.inference.rates import Rates
from fairot_spark.inference.strata import summed_excess
from fairot_spark.projection.problem import Arms, Problem
from fairot_spark.summary.pieces import Slice

FEWEST_PEOPLE = 5
POOLED_SHARE = 0.8  # of alpha. The rest looks for gaps in single strata.


def large_enough(people: Floats, measure: Ints) -> Mask:
    """A group of under five is not judged, unless it is one of the two largest."""
    order = np.lexsort((-people, measure))
    rank = np.empty(len(order), int)
    rank[order] = np.arange(len(order)) - np.searchsorted(measure[order], measure[order])
    return (people >= FEWEST_PEOPLE) | ((rank < 2) & (people > 0))


class Gaps:
    """`pairs` has every comparison that the null covers, the group behind second where either may be."""

    def __init__(self, problem: Problem, arms: Arms, rates: Rates, rows: Floats) -> None:
        hypothesis = problem.hypothesis
        self.problem, self.arms, self.rows, self._independent = problem, arms, rows, rates
        self.limit = Limit(hypothesis.ratio, hypothesis.bounds[1])
        self._either_way = arms.all_pairs | (not hypothesis.one_sided)
        self._within = plain_pairs(rates, rows, *arms.pairs_within(arms.all_pairs | hypothesis.exact_parity))
        self._pooling = Pooling.of(self._within, arms.overall) if problem.stratified else None
        self._people: Callable[[], Floats] = lambda: np.bincount(arms.overall, rows)
        self._clustered: Callable[[Rates], Clustered] | None = None
        self._pooled_by_cluster: Callable[[Pairs, Clustered], Pairs] | None = None

    def ask_clusters(self, survey: ClusterSurvey, index: int, part: Slice) -> None:
        arms, cell = self.arms, self.problem.cell_of_leaf
        leaf = np.flatnonzero(cell >= 0)
        members = _indicator(arms.member_arm, arms.member_cell, (len(arms.mass), len(self.problem.cells)))
        misses, hits = (
            members @ _indicator(cell[leaf], 2 * leaf + side, (members.shape[1], 2 * len(cell)))
            for side in (0, 1)
        )
        block = arms.panel if self._pooling else arms.attribute
        self._clustered = ask_rates(survey, index, part, (misses, hits), block, arms.measure)
        if self._pooling is None:
            self._people = lambda: self.clustered.sizes.count[np.argsort(arms.overall)]  # type: ignore[union-attr]
            return
        groups = _indicator(arms.overall, np.arange(len(arms.mass)), (arms.overall.max() + 1, len(arms.mass)))
        whole = survey.ask(index, part, groups @ (misses + hits), np.arange(groups.shape[0]))
        self._people = lambda: survey.powers(whole)[:, 0]
        turn = self._turn(self._pooling.pool(self._within))
        scales = np.where(turn, 1, self.limit.ratio), np.where(turn, self.limit.ratio, 1)
        self._pooled_by_cluster = ask_pooled(
            survey, index, part, (misses, hits), self._within, self._pooling, scales
        )

    @cached_property
    def clustered(self) -> Clustered | None:
        return None if self._clustered is None else self._clustered(self._independent)

    @property
    def rates(self) -> Rates:
        return self._independent if self.clustered is None else self.clustered.rates

    @cached_property
    def judged_arms(self) -> Mask:
        measure = np.zeros(self.arms.overall.max() + 1, int)
        measure[self.arms.overall] = self.arms.measure
        people = self._people()
        # One cluster says nothing of how clusters vary.
        return (large_enough(people, measure) & (self._clustered is None or people > 1))[self.arms.overall]

    def _turn(self, pairs: Pairs) -> Mask:
        return self._either_way[pairs.first] & (pairs.gap < 0)

    @cached_property
    def pairs(self) -> Pairs:
        within = self._within.turned(self._turn(self._within))
        if self.clustered is not None:
            a, b = self.clustered.paired(within.first, within.second, self.limit.ratio)
            within = replace(within, a=a, b=b)
        if self._pooling is None:
            return within
        pooled = self._pooling.pool(self._within)
        if self._pooled_by_cluster and self.clustered:
            pooled = self._pooled_by_cluster(pooled, self.clustered)
        # With the number of hires fixed, a stratum's gap varies N / (N - 1) times as much.
        fixed_hires = 1 - 1 / (within.a_rows + within.b_rows)
        return pooled.turned(self._turn(pooled)).then(within.resized(fixed_hires))

    @property
    def either_way(self) -> Mask:
        return self._either_way[self.pairs.first]

    @cached_property
    def leading(self) -> Mask:
        """The pairs that stand for whole groups: the pooled ones, if there are strata."""
        return self.pairs.pooled | (self._pooling is None)

    @cached_property
    def judged(self) -> Mask:
        """The pairs that can fail the test."""
        pairs = self.pairs
        judged = self.judged_arms[pairs.first] & self.judged_arms[pairs.second]
        if self._pooling is None:
            return judged
        people = self.rows if self.clustered is None else self.clustered.sizes.count
        one_of_several = np.bincount(self._pooling.target)[self._pooling.target] > 1
        alone = np.minimum(people[self._within.first], people[self._within.second]) >= FEWEST_PEOPLE
        return judged & np.concatenate([pairs.pooled[pairs.pooled], alone & one_of_several])

    @cached_property
    def listed(self) -> Mask:
        """The pairs with the reference, or, where all pairs count, with the most selected group."""
        arms, within = self.arms, self._within
        order = np.lexsort((-self._independent.rate, ~self.judged_arms, arms.panel))
        base = np.where(arms.all_pairs, order[arms.leader], arms.leader)[within.first]
        listed = (within.first == base) | (within.second == base)
        if self._pooling is None:
            return listed
        return np.concatenate([self._pooling.total(listed | arms.all_pairs[within.first]) > 0, listed])

    @cached_property
    def summarized(self) -> Mask:
        """The pairs that a test's largest gap is taken from."""
        covered = self.leading & (self.listed | self.arms.all_pairs[self.pairs.first])
        return next(
            mask for mask in (covered & self.judged, self.leading & self.judged, covered) if mask.any()
        )

    def largest_at(self, rate: Floats) -> float:
        """That gap, if the arms had these rates."""
        gap = rate[self._within.first] - rate[self._within.second]
        gap = gap if self._pooling is None else self._pooling.mean(gap)
        return float(np.abs(gap[self.summarized[self.leading]]).max())

    def sides(self) -> tuple[Matrix, Matrix]:
        """Those pairs by arms: the weights that make each one's two rates, the reference's first."""
        within, each = self._within, np.arange(len(self._within))
        pooling = self._pooling or Pooling(each, np.ones(len(each)))
        kept = self.summarized[self.leading]
        first, second = (
            sparse.csr_matrix((pooling.weight, (pooling.target, arm)), (len(kept), len(self.rows)))[kept]
            for arm in (within.first, within.second)
        )
        return first, second

    @property
    def not_judged(self) -> list[str]:
        return list(dict.fromkeys(self.arms.places.group[~self.judged_arms]))

    @property
    def most_selected(self) -> list[str]:
        """Per attribute, over all strata, under the criterion's first label."""
        arms, rates = self.arms, self._independent
        rate = (np.bincount(arms.overall, rates.mass * rates.rate) / np.bincount(arms.overall, rates.mass))[
            arms.overall
        ]
        order = np.lexsort((-rate, ~self.judged_arms, arms.measure))
        return list(arms.places.group[order[np.diff(arms.attribute[order], prepend=-1) != 0]])

    @property
    def pooled_share(self) -> float:
        return POOLED_SHARE if (self.judged & ~self.leading).any() else 1.0

    @property
    def _sums_strata(self) -> bool:
        """Exact parity has a sum of its own, and clusters can tie strata together."""
        return self.pooled_share < 1 and self.clustered is None and not self.problem.hypothesis.exact_parity

    def summed_pvalue(self) -> float:
        """Of the excess that strata show together. It has half of the alpha that the pooled gap leaves."""
        if not self._sums_strata:
            return 1.0
        single = self.judged & ~self.leading
        pairs = self.pairs.take(single).both_ways(self.either_way[single])
        overall = self.arms.overall.astype(np.int64)
        pair = np.unique(overall[pairs.first] * len(overall) + overall[pairs.second], return_inverse=True)[1]
        pvalues = summed_excess(self.limit.likelihood_ratio(pairs.a, pairs.b), pair)
        return min(float(pvalues.min()) * len(pvalues) * 2 / (1 - POOLED_SHARE), 1.0)

    @property
    def strata_pooled(self) -> Ints:
        """Per pair, how many strata it stands for."""
        ones = np.ones(len(self._within), int)
        return ones if self._pooling is None else np.append(np.bincount(self._pooling.target), ones)

    def pvalues(self, spared: int = 0) -> Floats:
        """Per pair, after Bonferroni's correction for the others. `spared` of those cannot be true nulls."""
        leading, single = self.judged & self.leading, self.judged & ~self.leading
        of_single = single.sum() / (1 - POOLED_SHARE) * (2 if self._sums_strata else 1)
        multiplier = np.where(leading, max(leading.sum() - spared, 1) / self.pooled_share, of_single)
        pvalues, pairs = np.ones(len(multiplier)), self.pairs.take(self.judged)
        pvalues[self.judged] = pair_pvalues(
            pairs.a, pairs.b, self.limit, self.either_way[self.judged], multiplier[self.judged]
        )
        return pvalues


def _indicator(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)
