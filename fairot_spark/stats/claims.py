"""Who is behind whom, by how much, and whether that is proven, given the test's verdict."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fairot_spark.base.arrays import starts_of_runs
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.stats.corrections import Levels
from fairot_spark.stats.gaps import Gaps
from fairot_spark.stats.intervals import Interval, difference, ratio, wilson
from fairot_spark.stats.pairs import Pairs

_STRATA_NAMED = 10


def gap_and_ratio(pairs: Pairs, alpha: Floats | float) -> tuple[Interval, Interval]:
    a, b = wilson(pairs.a, alpha), wilson(pairs.b, alpha)
    return difference(a, b), ratio(b, a)


class Claims:
    """Arrays are per pair of `gaps`, or per test. No gap counts as proven unless its test failed."""

    def __init__(
        self,
        gaps: Gaps,
        levels: Levels,
        failed: Mask | bool,
        in_strata: Mask | bool = False,
        certifiable: Mask | bool = True,
    ) -> None:
        self.gaps, self.pairs, self.tests, self.hypothesis = gaps, gaps.pairs, gaps.tests, gaps.hypothesis
        self.failed, self._in_strata = np.full(self.tests.count, failed), np.full(self.tests.count, in_strata)
        self.levels, self.alpha, self._certifiable = levels, levels.alpha, certifiable

    @cached_property
    def _pvalues(self) -> Floats:
        """Each pair's p-value, or 1 if its test did not fail."""
        gaps, wanted = self.gaps, self.failed[self.tests.of]
        if not self.hypothesis.exact_parity or gaps.pooling:
            return gaps.pvalues(wanted=wanted)
        # Shaffer's step: once some rate differs, it differs from every other in its block.
        in_block = np.bincount(gaps.subgroups.block, gaps.judged_subgroups)[gaps.subgroups.block]
        spared = gaps.subgroup_tests.reduce(np.minimum, (in_block - 1) * gaps.every_pair, np.inf)
        return gaps.pvalues(spared, wanted)

    @cached_property
    def _strongest(self) -> Ints:
        """Each test's pair with the most evidence against it."""
        gaps, pairs = self.gaps, self.pairs
        # The sum over strata also counts cells that are too small to be judged alone.
        counted = gaps.judged_subgroups[pairs.first] & gaps.judged_subgroups[pairs.second]
        evidence = gaps.limit.likelihood_ratio(pairs.a, pairs.b)
        return self.tests.first(-evidence, gaps.leading == self._in_strata[self.tests.of], ~counted)

    @cached_property
    def proven(self) -> Mask:
        if not self.failed.any():
            return np.zeros(len(self.pairs), bool)
        # A segment was picked by failing, so its pairs face the run's correction too.
        proven = self._pvalues < (self.levels.strictest if self.levels.rivals > 1 else self.alpha)
        if not self.hypothesis.exact_parity:
            # A limit fails by its strongest pair, perhaps at a later step of the correction.
            strongest = self._pvalues == self.tests.reduce(np.minimum, self._pvalues, 1)[self.tests.of]
            proven |= strongest & (self._pvalues < self.alpha)
        only_one = self.failed & (self.tests.total(self.gaps.judged) == 1) & ~self._in_strata
        proven[self._strongest[only_one]] = True
        return proven

    @cached_property
    def _shares(self) -> Floats:
        """Per pair, the share of alpha that its interval has."""
        gaps, tests = self.gaps, self.tests
        single = 1 / np.maximum(tests.total(gaps.judged & ~gaps.leading), 1)[tests.of]
        whole = np.where(
            gaps.summarized, gaps.shares(gaps.summarized), gaps.shares(gaps.judged & gaps.leading)
        )
        return np.where(gaps.leading, whole, single)

    def intervals(self, index: Ints | Mask) -> tuple[Interval, Interval]:
        """These pairs' gaps and ratios. The intervals allow for having picked them from all.

        A limit that the test did not reject is a value that the data allow, so a pass's intervals hold it.
        """
        limit, test = self.gaps.limit, self.tests.of[index]
        passed = ~self.failed[test]
        level = self.alpha * self._shares[index] / np.where(passed, 1, self.levels.rivals)
        gap, quotient = gap_and_ratio(self.pairs.take(index), level)
        if not self.hypothesis.min_ratio:
            np.minimum(gap.low, limit.gap, out=gap.low, where=passed)
        if not limit.gap:
            np.maximum(quotient.high, limit.ratio, out=quotient.high, where=passed)
        return gap, quotient

    def largest(self) -> dict[str, Floats]:
        """Per test, the largest gap and the smallest ratio, with their intervals."""
        tests = self.tests.take(self.gaps.summarized)
        gap, quotient = self.intervals(self.gaps.summarized)
        # Against a reference, a ratio is the group's rate over the reference's, whichever is ahead.
        turned = self.reference_second[self.gaps.summarized]
        with np.errstate(divide="ignore"):
            ends = (
                (quotient.value, quotient.value),
                (quotient.low, quotient.high),
                (quotient.high, quotient.low),
            )
            ratios = [np.where(turned, 1 / other, end) for end, other in ends]
        return {
            "gap": tests.reduce(np.maximum, np.abs(gap.value), 0),
            "gap_low": tests.reduce(np.maximum, np.maximum(gap.low, -gap.high), 0),
            "gap_high": tests.reduce(np.maximum, np.maximum(gap.high, -gap.low), -np.inf),
        } | {
            f"ratio{end}": tests.reduce(np.fmin, values, np.nan)
            for end, values in zip(("", "_low", "_high"), ratios)
        }

    @cached_property
    def reference_second(self) -> Mask:
        return (self.pairs.first > self.pairs.second) & ~self.gaps.subgroups.all_pairs[self.pairs.first]

    @cached_property
    def _severity(self) -> Floats:
        pairs = self.pairs
        if not self.hypothesis.min_ratio:
            return pairs.gap
        return np.divide(pairs.gap, pairs.a.rate, out=np.zeros(len(pairs)), where=pairs.a.rate > 0)

    @cached_property
    def widest(self) -> Ints:
        """Per test, the pair behind `largest`; -1 if nobody is behind."""
        severity = np.where(self.gaps.summarized, self._severity, 0)
        widest = self.tests.first(-severity)
        return np.where(severity[widest] > 0, widest, -1)

    @property
    def within_limit(self) -> list[bool | None]:
        """Per test, by one-sided tests that each gap is inside. All must succeed, so none is corrected."""
        if self.hypothesis.exact_parity or self.alpha >= 0.5:
            return [None if self.hypothesis.exact_parity else False] * self.tests.count
        gaps = self.gaps
        covered = gaps.leading | (not gaps.estimates.design.pooled_only)
        both = self.pairs.take(covered).both_ways(gaps.either_way[covered])
        gap, quotient = gap_and_ratio(both, 2 * self.alpha)
        inside = quotient.low > gaps.limit.ratio if self.hypothesis.min_ratio else gap.high < gaps.limit.gap
        whole = np.array([crosstab.omissions.can_certify for crosstab in gaps.crosstabs])
        return (
            whole & self._certifiable & ~self.failed & ~gaps.subgroup_tests.take(both.first).any(~inside)
        ).tolist()

    @property
    def leads(self) -> Ints:
        """The first of each test's `reported` pairs, for the tests that have any."""
        return self.reported[starts_of_runs(self.tests.of[self.reported])]

    @cached_property
    def reported(self) -> Ints:
        """The pairs to tell a reader of, test by test: one for each group with a proven gap; the strata in
        which alone a gap is proven; and the widest gap, proven or not."""
        gaps, test = self.gaps, self.tests.of
        group = gaps.subgroups.overall[self.pairs.second]
        chosen = self._proven_groups(group)
        single = np.flatnonzero(self.proven & ~gaps.leading & ~np.isin(group, group[chosen]))
        if len(single):
            single = single[np.argsort(self._pvalues[single], kind="stable")]
            chosen = np.append(chosen, single[self.tests.take(single).ranks() < _STRATA_NAMED])
        if (unexplained := self.failed & ~np.isin(np.arange(self.tests.count), test[chosen])).any():
            strongest = self._strongest[unexplained]
            chosen = np.append(chosen, strongest[self.pairs.gap[strongest] > 0])
        widest = self.widest[self.widest >= 0]
        chosen = np.append(chosen, widest[~np.isin(group[widest], group[chosen[gaps.leading[chosen]]])])
        return chosen[np.argsort(test[chosen], kind="stable")]

    def _proven_groups(self, group: Ints) -> Ints:
        """A pair for each group that is proven behind, by the harm that its interval is sure of.

        A tiny group's gap is often the widest by chance alone, so the estimate itself does not rank them.
        """
        gaps, index = self.gaps, np.flatnonzero(self.proven & self.gaps.leading & (self.pairs.gap > 0))
        gap, quotient = self.intervals(index)
        sure_harm = (1 - quotient.high if self.hypothesis.min_ratio else gap.low).round(12)
        depth = np.full(group.max() + 1, -np.inf)
        np.maximum.at(depth, group[index], sure_harm)
        index = index[np.lexsort((-sure_harm, ~gaps.summarized[index], -depth[group[index]]))]
        if gaps.crosstabs[0].leaves.vocabulary.references.keys() & set(self.hypothesis.attributes):
            # Other pairs are told only where none with the named reference explains the failure.
            tests, against = self.tests.take(index), gaps.summarized[index]
            index = index[against | ~tests.any(against)[tests.of]]
        return index[np.sort(np.unique(group[index], return_index=True)[1])]
