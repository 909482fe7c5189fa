"""Who is behind whom, by how much, and whether that is proven, given the test's verdict."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.gaps import Gaps
from fairot_spark.inference.intervals import Interval, difference, ratio, wilson
from fairot_spark.inference.pairs import Pairs

_STRATA_NAMED = 10


def gap_and_ratio(pairs: Pairs, alpha: Floats | float) -> tuple[Interval, Interval]:
    a, b = wilson(pairs.a, alpha), wilson(pairs.b, alpha)
    return difference(a, b), ratio(b, a)


class Findings:
    """Arrays are per pair of `gaps`. No gap counts as proven unless its test failed."""

    def __init__(self, gaps: Gaps, alpha: float, failed: bool, in_strata: bool = False) -> None:
        self.gaps, self.pairs, self.alpha, self.failed, self._in_strata = (
            gaps,
            gaps.pairs,
            alpha,
            failed,
            in_strata,
        )
        self.hypothesis = gaps.problem.hypothesis

    @property
    def powered(self) -> Gaps:
        """The estimate whose scale a blind spot is given on."""
        return self.gaps

    @cached_property
    def pvalues(self) -> Floats:
        arms = self.gaps.arms
        if not (self.failed and self.hypothesis.exact_parity) or self.gaps.problem.stratified:
            return self.gaps.pvalues()
        # Shaffer's step: once some rate differs, it differs from every other in its panel.
        return self.gaps.pvalues(spared=int(np.bincount(arms.panel, self.gaps.judged_arms).min()) - 1)

    @cached_property
    def _strongest(self) -> int:
        gaps, pairs = self.gaps, self.pairs
        # The sum over strata also counts cells that are too small to be judged alone.
        counted = gaps.judged_arms[pairs.first] & gaps.judged_arms[pairs.second]
        evidence = gaps.limit.likelihood_ratio(pairs.a, pairs.b)
        return int(np.lexsort((-evidence, gaps.leading == self._in_strata, ~counted))[0])

    @cached_property
    def proven(self) -> Mask:
        if not self.failed:
            return np.zeros(len(self.pairs), bool)
        proven = self.pvalues < self.alpha
        if self.gaps.judged.sum() == 1 and not self._in_strata:
            proven[self._strongest] = True
        return proven

    def intervals(self, index: Ints | Mask) -> tuple[Interval, Interval]:
        """These pairs' gaps and ratios. The intervals allow for having picked them from all.

        A limit that the test did not reject is a value that the data allow, so a pass's intervals hold it.
        """
        gaps, limit = self.gaps, self.gaps.limit
        count = np.where(
            gaps.leading, self.gaps.summarized.sum(), max((gaps.judged & ~gaps.leading).sum(), 1)
        )
        gap, quotient = gap_and_ratio(self.pairs.take(index), self.alpha / count[index])
        if self.failed:
            return gap, quotient
        if not self.hypothesis.min_ratio:
            gap = Interval(gap.value, np.minimum(gap.low, limit.gap), gap.high)
        if not limit.gap:
            quotient = Interval(quotient.value, quotient.low, np.maximum(quotient.high, limit.ratio))
        return gap, quotient

    def largest(self) -> dict[str, float]:
        """The largest gap and the smallest ratio, with their intervals."""
        gap, quotient = self.intervals(self.gaps.summarized)
        # Against a reference, a ratio is the group's rate over the reference's, whichever is ahead.
        turned = self.reference_second[self.gaps.summarized]
        with np.errstate(divide="ignore"):
            ends = (
                (quotient.value, quotient.value),
                (quotient.low, quotient.high),
                (quotient.high, quotient.low),
            )
            ratios = [np.where(turned, 1 / other, own) for own, other in ends]
        return {
            "gap": float(np.abs(gap.value).max()),
            "gap_low": float(max(np.maximum(gap.low, -gap.high).max(), 0)),
            "gap_high": float(np.maximum(gap.high, -gap.low).max()),
        } | {
            f"ratio{end}": float(np.fmin.reduce(values)) for end, values in zip(("", "_low", "_high"), ratios)
        }

    @cached_property
    def reference_second(self) -> Mask:
        return (self.pairs.first > self.pairs.second) & ~self.gaps.arms.all_pairs[self.pairs.first]

    @cached_property
    def _severity(self) -> Floats:
        pairs = self.pairs
        if not self.hypothesis.min_ratio:
            return pairs.gap
        return np.divide(pairs.gap, pairs.a.rate, out=np.zeros(len(pairs)), where=pairs.a.rate > 0)

    @property
    def widest(self) -> int | None:
        """The pair behind `largest`, if anybody is behind."""
        severity = np.where(self.gaps.summarized, self._severity, 0)
        return int(np.argmax(severity)) if severity.max() > 0 else None

    @property
    def within_limit(self) -> bool | None:
        """One-sided tests that each gap is inside the limit. All must succeed, so none is corrected."""
        if self.hypothesis.exact_parity:
            return None
        if self.failed or self.gaps.problem.omissions.left_out or self.alpha >= 0.5:
            return False
        limit, both = self.gaps.limit, self.pairs.both_ways(self.gaps.either_way)
        gap, quotient = gap_and_ratio(both, 2 * self.alpha)
        return bool(
            (quotient.low > limit.ratio).all() if self.hypothesis.min_ratio else (gap.high < limit.gap).all()
        )

    def reported(self) -> Ints:
        """The pairs to tell a reader of, in order: one for each group with a proven gap, furthest behind
        first; the strata in which alone a gap is proven; and the group furthest behind, proven or not."""
        gaps, proven = self.gaps, self.proven
        group = gaps.arms.overall[self.pairs.second]
        behind = np.flatnonzero(gaps.leading & gaps.judged & (self.pairs.gap > 0))
        depth = np.zeros(group.max() + 1)
        np.maximum.at(depth, group[behind], self._severity[behind])
        keys = (-self._severity, ~gaps.listed, ~proven, group, -depth[group].round(12))
        order = behind[np.lexsort([key[behind] for key in keys])]
        each = order[np.diff(group[order], prepend=-1) != 0]

        chosen = each[proven[each]].tolist()
        single = np.flatnonzero(proven & ~gaps.leading & ~np.isin(group, group[chosen]))
        if len(single):
            chosen += single[np.argsort(self.pvalues[single], kind="stable")[:_STRATA_NAMED]].tolist()
        if self.failed and not chosen and self.pairs.gap[self._strongest] > 0:
            chosen.append(self._strongest)
        if len(each) and not (gaps.leading[chosen] & (group[chosen] == group[each[0]])).any():
            chosen.append(each[0])
        return np.array(chosen, int)
