"""A test's comparisons, and the evidence that each is beyond the limit."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.clusters import Clustered, ClusterSurvey, Matrix, ask_rates
from fairot_spark.inference.owners import Owners, starts_of_runs
from fairot_spark.inference.pair_tests import Limit, pair_pvalues
from fairot_spark.inference.pairs import Pairs, Pooling, plain_pairs
from fairot_spark.inference.pooled_clusters import ask_pooled
from fairot_spark.inference.rates import Rates
from fairot_spark.inference.strata import summed_excess
from fairot_spark.projection.problem import Arms, Problem
from fairot_spark.summary.pieces import Slice

FEWEST_PEOPLE = 5
POOLED_SHARE = 0.8  # of alpha. The rest looks for gaps in single strata.
_PAIRS_AT_ONCE = 50_000


def large_enough(people: Floats, measure: Ints) -> Mask:
    """A group of under five is not judged, unless it is one of the two largest."""
    return (people >= FEWEST_PEOPLE) | (
        (Owners(measure, measure.max() + 1).ranks(-people) < 2) & (people > 0)
    )


class Gaps:
    """`pairs` has every comparison that the null covers, the group behind second where either may be.

    It holds one test, or several of one hypothesis that were `joined`. `problem` is then the first's.
    """

    def __init__(self, problem: Problem, arms: Arms, rates: Rates, rows: Floats) -> None:
        hypothesis = problem.hypothesis
        self.problem, self.arms, self.rows, self._independent = problem, arms, rows, rates
        self.problems = [problem]
        self.limit = Limit(hypothesis.ratio, hypothesis.bounds[1])
        self._people: Callable[[], Floats] | None = None
        self._clustered: Callable[[Rates], Clustered] | None = None
        self._pooled_by_cluster: Callable[[Pairs, Clustered], Pairs] | None = None

    @staticmethod
    def joined(tests: Sequence[Gaps]) -> Gaps:
        if len(tests) == 1:
            return tests[0]
        arms, rates = Arms.joined([own.arms for own in tests]), Rates.joined([own.rates for own in tests])
        whole = Gaps(tests[0].problem, arms, rates, np.concatenate([own.rows for own in tests]))
        whole.problems = [own.problem for own in tests]
        whole.arm_tests = Owners.in_turn([len(own.rows) for own in tests])
        return whole

    @cached_property
    def arm_tests(self) -> Owners:
        return Owners(np.zeros(len(self.rows), int), 1)

    @cached_property
    def tests(self) -> Owners:
        """Of the pairs."""
        return self.arm_tests.take(self.pairs.first)

    @cached_property
    def _either_way(self) -> Mask:
        return self.arms.all_pairs | (not self.problem.hypothesis.one_sided)

    @cached_property
    def _within(self) -> Pairs:
        every = self.arms.all_pairs | self.problem.hypothesis.exact_parity
        return plain_pairs(self._independent, self.rows, *self.arms.pairs_within(every))

    @cached_property
    def _pooling(self) -> Pooling | None:
        return Pooling.of(self._within, self.arms.overall) if self.problem.stratified else None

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
        if self._clustered is None and self.rows.min() >= FEWEST_PEOPLE:
            return np.ones(len(self.rows), bool)
        measure = np.zeros(self.arms.overall.max() + 1, int)
        measure[self.arms.overall] = self.arms.measure
        people = self._people() if self._people else np.bincount(self.arms.overall, self.rows)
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
        summarized = covered
        for better in (self.leading & self.judged, covered & self.judged):
            summarized = np.where(self.tests.any(better)[self.tests.of], better, summarized)
        return summarized

    def largest_at(self, rate: Floats) -> float:
        """One test's largest gap, if the arms had these rates."""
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

    @cached_property
    def not_judged(self) -> list[str]:
        """Of one test."""
        return list(dict.fromkeys(self.arms.places.group[~self.judged_arms]))

    @property
    def most_selected(self) -> list[list[str]]:
        """Per test and attribute, over all strata, under the criterion's first label."""
        arms, rates = self.arms, self._independent
        rate = (np.bincount(arms.overall, rates.mass * rates.rate) / np.bincount(arms.overall, rates.mass))[
            arms.overall
        ]
        order = np.lexsort((-rate, ~self.judged_arms, arms.measure))
        highest = order[starts_of_runs(arms.attribute[order])]
        return self.arm_tests.take(highest).lists(arms.places.group[highest])

    @cached_property
    def pooled_share(self) -> Floats:
        """Per test."""
        return np.where(self.tests.any(self.judged & ~self.leading), POOLED_SHARE, 1.0)

    @property
    def _sums_strata(self) -> bool:
        """Exact parity has a sum of its own, and clusters can tie strata together."""
        return self.clustered is None and not self.problem.hypothesis.exact_parity

    def summed_pvalues(self) -> Floats:
        """Per test, of the excess that strata show together. It has half of what the pooled gap leaves."""
        single = self.judged & ~self.leading
        if not (self._sums_strata and single.any()):
            return np.ones(self.tests.count)
        pairs = self.pairs.take(single).both_ways(self.either_way[single])
        overall = self.arms.overall.astype(np.int64)
        key = overall[pairs.first] * len(overall) + overall[pairs.second]
        _, one, pair = np.unique(key, return_index=True, return_inverse=True)
        pvalues = summed_excess(self.limit.likelihood_ratio(pairs.a, pairs.b), pair)
        tests = self.arm_tests.take(pairs.first[one])
        count = tests.total(np.ones(len(one)))[tests.of]
        return tests.reduce(np.minimum, pvalues * count * 2 / (1 - POOLED_SHARE), 1.0)

    @property
    def strata_pooled(self) -> Ints:
        """Per pair, how many strata it stands for."""
        ones = np.ones(len(self._within), int)
        return ones if self._pooling is None else np.append(np.bincount(self._pooling.target), ones)

    def pvalues(self, spared: Floats | float = 0, wanted: Mask | bool = True) -> Floats:
        """Per pair, after Bonferroni's correction for the others of its test; 1 where it is not `wanted`.

        `spared` of each test's pairs cannot be true nulls.
        """
        tests, leading = self.tests, self.judged & self.leading
        of_leading = np.maximum(tests.total(leading) - spared, 1) / self.pooled_share
        of_single = tests.total(self.judged & ~leading) / (1 - POOLED_SHARE) * (2 if self._sums_strata else 1)
        multiplier = np.where(leading, of_leading[tests.of], of_single[tests.of])
        pvalues, asked = np.ones(len(multiplier)), self.judged & wanted
        pairs = self.pairs.take(asked)
        pvalues[asked] = pair_pvalues(
            pairs.a, pairs.b, self.limit, self.either_way[asked], multiplier[asked], tests.take(asked)
        )
        return pvalues


def batches(tests: Sequence[Gaps | None]) -> list[list[int]]:
    """The tests that have gaps, in lists that can be joined and are not too large."""
    found: dict[tuple[int, int], list[int]] = defaultdict(list)
    pairs: Counter[int] = Counter()
    for index, gaps in enumerate(tests):
        if gaps is not None:
            # Clusters and probabilities tie rates together in ways that only a test's own Gaps knows of.
            tied = type(gaps) is not Gaps or gaps.clustered is not None
            kind = id(gaps if tied else gaps.problem.hypothesis)
            pairs[kind] += len(gaps.rows) ** 2
            found[kind, pairs[kind] // _PAIRS_AT_ONCE].append(index)
    return list(found.values())


def _indicator(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)
