"""What a regression's gaps prove: their p-values, intervals and rows, for one question of a test."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from fairot_spark.analyses.gaps.regressions import Regressed, pairs_of
from fairot_spark.analyses.gaps.subjects import Subject
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.stats.differences import Differences
from fairot_spark.stats.gaps import large_enough, shares_of_alpha
from fairot_spark.stats.intervals import Interval
from fairot_spark.stats.partition import Partition
from fairot_spark.tables.intervals import interval_columns
from fairot_spark.tables.rows import Columns, Record, records


@dataclass(frozen=True)
class RegressionClaims:
    """Arrays are per pair."""

    subject: Subject
    answer: Regressed

    @property
    def gaps(self) -> Differences:
        return self.answer.gaps.flexible

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        return pairs_of(self.subject)

    @cached_property
    def large_enough(self) -> Mask:
        """Per group."""
        return large_enough(self.answer.people, np.zeros(len(self.answer.people), int))

    @cached_property
    def judged(self) -> Mask:
        return self.large_enough[self.pairs[0]] & self.large_enough[self.pairs[1]] & self.gaps.measurable

    @cached_property
    def shares(self) -> Floats:
        """Of the test's alpha."""
        first, second = (self.answer.people[side] for side in self.pairs)
        shares = shares_of_alpha((first, second), self.judged, Partition.in_turn([len(first)]))
        return shares * self.answer.question.share

    def _corrected(self, gaps: Differences) -> Floats:
        return np.where(self.judged, np.fmin(gaps.pvalues(self.answer.bounds) / self.shares, 1), 1)

    @cached_property
    def regression_pvalues(self) -> Floats:
        return self._corrected(self.gaps)

    @cached_property
    def complete_pvalues(self) -> Floats:
        """Among the rows that have every control, where those were measured."""
        if (complete := self.answer.complete) is None:
            return self.regression_pvalues
        return np.where(complete.measurable, self._corrected(complete), self.regression_pvalues)

    @cached_property
    def pvalues(self) -> Floats:
        """Blanks in a control can make a gap, and regression on probabilities can overstate one.

        So the complete rows must agree, and for a limit the weighted gap too.
        """
        pvalues = np.maximum(self.regression_pvalues, self.complete_pvalues)
        if self.answer.weighted is None or self.subject.hypothesis.exact_parity:
            return pvalues
        return np.maximum(pvalues, self._corrected(self.answer.weighted))

    def hangs_on_blanks(self, level: float) -> bool:
        return bool(((self.regression_pvalues < level) != (self.complete_pvalues < level)).any())

    def within_bounds(self, alpha: float) -> bool:
        measured = filter(None, (self.gaps, self.answer.complete))
        return all(gaps.within(self.answer.bounds, alpha).all() for gaps in measured)

    def _comparable_means(self, groups: Ints) -> Floats:
        return self.answer.gaps.means[groups, np.arange(len(groups))]

    def _sides(self, turned: Mask) -> tuple[Ints, Ints]:
        first, second = self.pairs
        return np.where(turned, second, first), np.where(turned, first, second)

    def _interval(self, gaps: Differences, turned: Mask, level: Floats | float) -> Interval:
        interval = replace(gaps, value=np.where(turned, -gaps.value, gaps.value)).interval(level)
        return Interval(*map(self.answer.question.shown, (interval.value, interval.low, interval.high)))

    def _named(self, turned: Mask) -> Columns:
        (first, second), names = self._sides(turned), np.array(self.subject.names, object)
        return {
            "attribute": [self.subject.hypothesis.attribute] * len(first),
            "group": names[second],
            "reference": names[first],
            "condition": [self.answer.question.condition] * len(first),
            "n": self.answer.people[second].round(),
            "reference_n": self.answer.people[first].round(),
        }

    def findings(self, level: float, proven: Mask) -> Iterator[Record]:
        """Each judged pair, with the group that is behind second where either may be."""
        turned = (self.gaps.value < 0) & (self.answer.bounds.lower > -np.inf)
        (first, second), means = self._sides(turned), self._means
        gap = self._interval(self.gaps, turned, level * self.shares)
        columns = {**self._named(turned), "rate": means[second], "reference_rate": means[first]}
        columns |= interval_columns("gap", gap) | {"proven": proven}
        columns["pooled"] = np.full(len(first), self.subject.leaves.design.stratified)
        if self.answer.question.is_decision:
            with np.errstate(divide="ignore", invalid="ignore"):
                rate = self._comparable_means(first).clip(0, 1)
                ends = (np.maximum(1 - end / rate, 0) for end in (gap.value, gap.high, gap.low))
                columns |= interval_columns("ratio", Interval(*ends))
        rows = (row | {"label": self.answer.question.label} for row in records(columns))
        return (row for row, judged in zip(rows, self.judged) if judged)

    @property
    def _means(self) -> Floats:
        return np.exp(self.answer.means) if self.answer.question.logarithmic else self.answer.means

    def gap_rows(self, alpha: float, proven: Mask) -> list[Record]:
        gaps, turned = self.answer.gaps, (self.gaps.value < 0) & self.subject.all_pairs
        first, second = self._sides(turned)
        columns = {**self._named(turned), "mean": self._means[second], "reference_mean": self._means[first]}
        columns |= interval_columns("gap", self._interval(self.gaps, turned, alpha))
        columns |= interval_columns("raw_gap", self._interval(gaps.raw, turned, alpha))
        columns |= {"judged": self.judged, "proven": proven}
        shared: Record = {"unit": self.subject.about["unit"]}
        if self.subject.proxy is None and (
            self.subject.hypothesis.controlled or self.subject.leaves.design.stratified
        ):
            columns["not_comparable"] = gaps.alone[second, first]
        if self.answer.question.is_decision:
            columns["comparable_rate"] = self._comparable_means(first).clip(0, 1)
        if self.answer.complete is not None:
            columns |= interval_columns("complete_gap", self._interval(self.answer.complete, turned, alpha))
        if self.subject.hypothesis.controlled:
            direction = np.where(turned, -1, 1)
            columns |= {"textbook_gap": direction * gaps.textbook, "textbook_se": gaps.textbook_error}
            columns |= self._odds_ratios(direction, alpha)
            shared |= dict(zip(("textbook_explained", "explained"), gaps.explained))
        return [row | shared for row in records(columns)]

    def _odds_ratios(self, direction: Ints, alpha: float) -> dict[str, Floats]:
        if (odds := self.answer.odds) is None:
            return {}
        design, value = self.subject.leaves.design, direction * odds.value
        error = np.full(len(value), np.nan) if design.sampled or design.clustered else odds.error
        reach = -special.ndtri(alpha / 2) * error
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            interval = Interval(*np.exp([value, value - reach, value + reach]))
            pvalue = 2 * special.ndtr(-np.abs(value) / error)
        return interval_columns("odds_ratio", interval) | {"odds_ratio_p_value": pvalue}
