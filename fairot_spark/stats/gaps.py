"""A test's comparisons, and the evidence that each is beyond the limit."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fairot_spark.base.arrays import starts_of_runs
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.limits import FEWEST_PEOPLE
from fairot_spark.stats.crosstabs import Crosstab
from fairot_spark.stats.estimates import Estimates
from fairot_spark.stats.matrices import Matrix, diagonal
from fairot_spark.stats.pair_tests import Limit, pair_pvalues
from fairot_spark.stats.pairs import Pairs, plain_pairs
from fairot_spark.stats.partition import Partition
from fairot_spark.stats.pooling import Pooling
from fairot_spark.stats.strata import summed_excess
from fairot_spark.stats.subgroups import Subgroups

POOLED_SHARE = 0.8  # of alpha. The rest looks for gaps in single strata.
_BY_SIZE = 0.8  # of what pairs of whole groups get. The rest is shared evenly.
TINY_SHARE = 0.35  # of alpha, the most that tiny groups get. That costs the others under 9 points of power.
_PAIRS_KEPT, _PAIRS_AT_ONCE, _MOST_OPTIONAL_PAIRS = 200, 50_000, 100_000


def is_tiny(rows: Floats, second_largest: Floats | float) -> Mask:
    return rows < np.minimum(100, second_largest / 5)


def large_enough(people: Floats, among: Ints) -> Mask:
    """A group of under five is not judged, unless it is one of the two largest."""
    return (people >= FEWEST_PEOPLE) | ((Partition(among, among.max() + 1).ranks(-people) < 2) & (people > 0))


def shares_of_alpha(rows: tuple[Floats, Floats], among: Mask, tests: Partition) -> Floats:
    """Most goes by size, which no decision affects, so tiny groups cost large ones little power."""
    information = among * rows[0] * rows[1] / np.maximum(rows[0] + rows[1], 1e-300)
    by_size = information / np.maximum(tests.total(information), 1e-300)[tests.of]
    shares = _BY_SIZE * by_size + (1 - _BY_SIZE) / np.maximum(tests.total(among), 1)[tests.of]
    smaller = np.minimum(*rows)
    tiny = is_tiny(smaller, tests.reduce(np.maximum, smaller * among, 0)[tests.of])
    of_tiny = np.maximum(tests.total(shares * (among & tiny)), TINY_SHARE)[tests.of]
    return shares * np.where(tiny, TINY_SHARE / of_tiny, (1 - TINY_SHARE) / (1 - of_tiny))


class Gaps:
    """`pairs` has every comparison that the null covers, the group behind second where either may be.

    It holds one test, or several of one hypothesis that were `joined`.
    """

    def __init__(self, crosstabs: Sequence[Crosstab], subgroups: Subgroups, estimates: Estimates) -> None:
        self.crosstabs, self.subgroups, self.estimates = crosstabs, subgroups, estimates
        self.hypothesis = hypothesis = crosstabs[0].hypothesis
        self.limit = Limit(hypothesis.ratio, hypothesis.bounds[1])

    @staticmethod
    def joined(tests: Sequence[Gaps]) -> Gaps:
        if len(tests) == 1:
            return tests[0]
        subgroups = Subgroups.joined([gaps.subgroups for gaps in tests])
        return Gaps(
            [gaps.crosstabs[0] for gaps in tests],
            subgroups,
            Estimates.joined([gaps.estimates for gaps in tests]),
        )

    @cached_property
    def subgroup_tests(self) -> Partition:
        return Partition.in_turn([len(crosstab.subgroups.mass) for crosstab in self.crosstabs])

    @cached_property
    def tests(self) -> Partition:
        """Each pair's test."""
        return self.subgroup_tests.take(self.pairs.first)

    @cached_property
    def _either_way(self) -> Mask:
        return self.subgroups.all_pairs | (not self.hypothesis.one_sided)

    @cached_property
    def every_pair(self) -> Mask:
        """Per subgroup, whether it is compared with all others, and not only with the reference.

        Exact parity needs no pairs for its verdict. They name who is behind, which a few do nearly as well.
        """
        subgroups, tests = self.subgroups, self.subgroup_tests
        few = tests.total(np.arange(len(subgroups.block)) - subgroups.leader) <= _MOST_OPTIONAL_PAIRS
        return subgroups.all_pairs | (self.hypothesis.exact_parity & few[tests.of])

    def forget(self) -> None:
        """Let go of what can be worked out again, so that the pairs of many tests are never held at once."""
        if "_within" in vars(self) and len(self._within) > _PAIRS_KEPT:
            for name in [name for name in vars(self) if hasattr(Gaps, name)]:
                delattr(self, name)

    @cached_property
    def _within(self) -> Pairs:
        every = self.every_pair
        return plain_pairs(self.estimates.plain, self.estimates.rows, *self.subgroups.pairs_within(every))

    @cached_property
    def pooling(self) -> Pooling | None:
        if not self.estimates.design.stratified:
            return None
        return Pooling(self._within, self.subgroups, self.limit.ratio, self._either_way)

    @cached_property
    def judged_subgroups(self) -> Mask:
        estimates, overall = self.estimates, self.subgroups.overall
        if not estimates.design.clustered and estimates.rows.min() >= FEWEST_PEOPLE:
            return np.ones(len(overall), bool)
        among = np.zeros(overall.max() + 1, int)
        among[overall] = self.subgroups.overall_block
        units = estimates.units_overall(overall)
        # One cluster says nothing of how clusters vary.
        return (large_enough(units, among) & ((units > 1) | (not estimates.design.clustered)))[overall]

    def _behind_second(self, pairs: Pairs) -> Pairs:
        return pairs.turned(self._either_way[pairs.first] & (pairs.gap < 0))

    @cached_property
    def pairs(self) -> Pairs:
        within = self._behind_second(self._within)
        a, b = self.estimates.paired(within.first, within.second, self.limit.ratio)
        within = replace(within, a=a, b=b)
        if self.pooling is None:
            return within
        # With the number of hires fixed, a stratum's gap varies N / (N - 1) times as much.
        fixed_hires = 1 - 1 / np.maximum(within.a_rows + within.b_rows, 2)
        return self._behind_second(self.estimates.pooled(self.pooling)).then(within.resized(fixed_hires))

    @property
    def either_way(self) -> Mask:
        return self._either_way[self.pairs.first]

    @cached_property
    def leading(self) -> Mask:
        """The pairs that stand for whole groups: the pooled ones, if there are strata."""
        return self.pairs.pooled | (self.pooling is None)

    @cached_property
    def judged(self) -> Mask:
        """The pairs that can fail the test."""
        pairs = self.pairs
        judged = self.judged_subgroups[pairs.first] & self.judged_subgroups[pairs.second]
        if self.pooling is None:
            return judged
        people = self.estimates.unit_count
        one_of_several = np.bincount(self.pooling.target)[self.pooling.target] > 1
        one_of_several &= not self.estimates.design.pooled_only
        alone = np.minimum(people[self._within.first], people[self._within.second]) >= FEWEST_PEOPLE
        return judged & np.concatenate([pairs.pooled[pairs.pooled], alone & one_of_several])

    @cached_property
    def listed(self) -> Mask:
        """The pairs with the reference, or, where all pairs count, with the most selected group."""
        subgroups, within = self.subgroups, self._within
        order = np.lexsort((-self.estimates.plain.rate, ~self.judged_subgroups, subgroups.block))
        base = np.where(subgroups.all_pairs, order[subgroups.leader], subgroups.leader)[within.first]
        listed = (within.first == base) | (within.second == base)
        if self.pooling is None:
            return listed
        return np.concatenate([self.pooling.total(listed | subgroups.all_pairs[within.first]) > 0, listed])

    @cached_property
    def summarized(self) -> Mask:
        """The pairs that a test's largest gap is taken from."""
        covered = self.leading & (self.listed | self.subgroups.all_pairs[self.pairs.first])
        summarized = covered
        for better in (self.leading & self.judged, covered & self.judged):
            summarized = np.where(self.tests.any(better)[self.tests.of], better, summarized)
        return summarized

    def largest_at(self, rate: Floats) -> float:
        """One test's largest gap, if the subgroups had these rates."""
        gap = rate[self._within.first] - rate[self._within.second]
        gap = gap if self.pooling is None else self.pooling.mean(gap)
        return float(np.abs(gap[self.summarized[self.leading]]).max())

    def sides(self) -> tuple[Matrix, Ints, Ints]:
        """The rates that those pairs compare, as weights on the subgroups, and each pair's two of them.

        The reference's comes first.
        """
        kept = np.flatnonzero(self.summarized[self.leading])
        if self.pooling is None:
            return (
                diagonal(np.ones(len(self.subgroups.mass))),
                self._within.first[kept],
                self._within.second[kept],
            )
        weights = sparse.vstack([side[kept] for side in self.pooling.sides()]).tocsr()
        return weights, np.arange(len(kept)), len(kept) + np.arange(len(kept))

    @cached_property
    def not_judged(self) -> list[str]:
        """The groups of one test that are too small to be judged."""
        return list(dict.fromkeys(self.subgroups.places.group[~self.judged_subgroups]))

    @property
    def most_selected(self) -> list[list[str]]:
        """Per test and attribute, over all strata, under the criterion's first label."""
        subgroups, rates = self.subgroups, self.estimates.plain
        rate = (
            np.bincount(subgroups.overall, rates.mass * rates.rate)
            / np.bincount(subgroups.overall, rates.mass)
        )[subgroups.overall]
        order = np.lexsort((-rate, ~self.judged_subgroups, subgroups.overall_block))
        highest = order[starts_of_runs(subgroups.attribute[order])]
        return self.subgroup_tests.take(highest).lists(subgroups.places.group[highest])

    @cached_property
    def pooled_share(self) -> Floats:
        """The share of each test's alpha that goes to the gaps between whole groups."""
        return np.where(self.tests.any(self.judged & ~self.leading), POOLED_SHARE, 1.0)

    @property
    def _sums_strata(self) -> bool:
        """Exact parity has a sum of its own, and clusters can tie strata together."""
        return not self.estimates.design.clustered and not self.hypothesis.exact_parity

    def summed_pvalues(self) -> Floats:
        """Per test, of the excess that strata show together. It has half of what the pooled gap leaves."""
        single = self.judged & ~self.leading
        if not (self._sums_strata and single.any()):
            return np.ones(self.tests.count)
        pairs = self.pairs.take(single).both_ways(self.either_way[single])
        overall = self.subgroups.overall.astype(np.int64)
        key = overall[pairs.first] * len(overall) + overall[pairs.second]
        _, one, pair = np.unique(key, return_index=True, return_inverse=True)
        pvalues = summed_excess(self.limit.likelihood_ratio(pairs.a, pairs.b), pair)
        tests = self.subgroup_tests.take(pairs.first[one])
        count = tests.total(np.ones(len(one)))[tests.of]
        return tests.reduce(np.minimum, pvalues * count * 2 / (1 - POOLED_SHARE), 1.0)

    @property
    def strata_pooled(self) -> Ints:
        """Per pair, how many strata it stands for."""
        ones = np.ones(len(self._within), int)
        return ones if self.pooling is None else np.append(np.bincount(self.pooling.target), ones)

    @property
    def shortfall(self) -> Floats:
        """Per pair, how many favorable decisions the second group lacks of its share of both groups'."""
        within = self._within
        people = within.share_of_first * within.b.mass
        return self.pairs.gap * (
            people if self.pooling is None else np.append(self.pooling.total(people), people)
        )

    def shares(self, among: Mask) -> Floats:
        """Per pair, its share of alpha among these pairs of its test."""
        return shares_of_alpha((self.pairs.a_rows, self.pairs.b_rows), among, self.tests)

    def pvalues(self, spared: Floats | float = 0, wanted: Mask | bool = True) -> Floats:
        """Per pair, after a weighted Bonferroni correction within its test; 1 where it is not `wanted`.

        `spared` of each test's pairs cannot be true nulls.
        """
        tests, leading = self.tests, self.judged & self.leading
        shares = self.shares(leading)
        unspared = 1 - spared * tests.take(leading).reduce(np.minimum, shares[leading], 1)
        of_leading = np.maximum(unspared[tests.of] / shares, 1) / self.pooled_share[tests.of]
        of_single = tests.total(self.judged & ~leading) / (1 - POOLED_SHARE) * (2 if self._sums_strata else 1)
        multiplier = np.where(leading, of_leading, of_single[tests.of])
        pvalues, asked = np.ones(len(multiplier)), self.judged & wanted
        pairs = self.pairs.take(asked)
        pvalues[asked] = pair_pvalues(
            pairs.a, pairs.b, self.limit, self.either_way[asked], multiplier[asked], tests.take(asked)
        )
        return pvalues


def batches(tests: Sequence[Gaps | None]) -> list[list[int]]:
    """The tests that have gaps, in lists that can be joined and are not too large."""
    lists: dict[tuple[int, int], list[int]] = defaultdict(list)
    pairs: Counter[int] = Counter()
    for index, gaps in enumerate(tests):
        if gaps is not None:
            kind = id(gaps.hypothesis if gaps.estimates.joinable else gaps)
            pairs[kind] += len(gaps.subgroups.mass) ** 2
            lists[kind, pairs[kind] // _PAIRS_AT_ONCE].append(index)
    return list(lists.values())
