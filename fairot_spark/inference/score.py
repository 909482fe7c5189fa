"""The score test of a problem's constraints. It uses decisions only, never distances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.covariance import Contingency, beyond_null, cell_size_sigma, rate_effects
from fairot_spark.inference.gaps import POOLED_SHARE, Gaps, batches
from fairot_spark.inference.laws import Law, chi_square, largest_square, null_law, whitening
from fairot_spark.inference.owners import starts_of_runs
from fairot_spark.inference.pair_tests import deviance
from fairot_spark.inference.pearson import Pearson, clustered_tail, heat, thin_tail, too_thin
from fairot_spark.inference.small_tables import Outcomes, binomial_tail
from fairot_spark.inference.strata import Counts, mantel_haenszel, pooled_test, summed_test
from fairot_spark.projection.problem import Custom, Problem

_THIN = "Some expected counts are small, so the p-value is the small-sample one."
_TINY_REFERENCE = (
    "The reference has under 5 people, so no group can be judged. Name another, or use --compare all."
)
_ONE_CLUSTER = (
    "No two groups have enough clusters to be judged. Check that --cluster names a person or a branch."
)


@dataclass(frozen=True)
class Score:
    statistic: float
    pvalue: float  # NaN if no comparison can be judged
    law: Law  # in large samples
    note: str = ""
    df: int = 0  # of a chi-square that tests all groups at once; 0 if pairs are tested one by one
    share: float = 1.0  # of alpha, that goes to the gaps between whole groups
    parts: dict[str, float] = field(default_factory=dict)  # of a test within strata, by column
    in_strata: bool = False  # the evidence is in single strata, not in the pooled gap

    @property
    def equivalent(self) -> float:
        """The value that has this p-value under `law`: the statistic, unless its tail was corrected."""
        if self.statistic <= 0 or not self.pvalue > 1e-300 or self.pvalue == self.law.sf(self.statistic):
            return self.statistic
        return self.law.isf(self.pvalue)


def score_tests(tables: Sequence[Contingency], gaps: Sequence[Gaps | None]) -> list[Score]:
    """As `score_test` of each, but tests of one hypothesis share the work where they can."""
    scores: dict[int, Score] = {}
    for batch in batches([own if own and _joins(own) else None for own in gaps]):
        joined = Gaps.joined([own for index in batch if (own := gaps[index])])
        scores.update(
            zip(batch, _largest_z(joined) if _by_pairs(joined) else _parity(joined, _compared(joined)))
        )
    return [
        scores.get(index) or score_test(table.problem, table, own)
        for index, (table, own) in enumerate(zip(tables, gaps))
    ]


def _joins(gaps: Gaps) -> bool:
    return _by_pairs(gaps) or not (gaps.problem.stratified or gaps.problem.hypothesis.joint)


def _compared(gaps: Gaps) -> Mask:
    """The judged arms that share a panel with another."""
    return gaps.judged_arms & (np.bincount(gaps.arms.panel, gaps.judged_arms)[gaps.arms.panel] > 1)


def _by_pairs(gaps: Gaps) -> bool:
    problem = gaps.problem
    plain_rows = gaps.clustered is None and not problem.sampling_weights
    return not problem.hypothesis.exact_parity or (problem.stratified and not plain_rows)


def _nobody_judged(gaps: Gaps) -> Score:
    return Score(math.nan, math.nan, chi_square(0), _ONE_CLUSTER if gaps.clustered else _TINY_REFERENCE)


def score_test(problem: Problem, table: Contingency, gaps: Gaps | None) -> Score:
    if gaps is None:
        return _custom_test(problem, table)
    if _by_pairs(gaps):
        return _largest_z(gaps)[0]
    if not (compared := _compared(gaps)).any():
        return _nobody_judged(gaps)
    compared = gaps.judged_arms if problem.stratified else compared
    attributes = [
        compared & (gaps.arms.attribute == index) for index in np.unique(gaps.arms.attribute[compared])
    ]
    if len(attributes) > 1 and not problem.stratified and gaps.clustered is None and gaps.judged_arms.all():
        joint = _quadratic_form(problem, table)
        if not too_thin(table.edge, table.arms.size, joint.pvalue):
            return joint
    scores = [
        _within_strata(gaps, arms) if problem.stratified else _parity(gaps, arms)[0] for arms in attributes
    ]
    if len(scores) == 1:
        return scores[0]
    best = min(scores, key=lambda score: score.pvalue)
    note = f"{best.note} Each attribute is tested alone, and Bonferroni's bound joins them.".strip()
    pvalue = min(len(scores) * best.pvalue, 1.0)
    return Score(
        best.statistic,
        pvalue,
        best.law,
        note,
        max(s.df for s in scores),
        best.share / len(scores),
        in_strata=best.in_strata,
    )


def _largest_z(gaps: Gaps) -> list[Score]:
    """The paper's bound takes every comparison to be at the limit, and goes blind as groups are added."""
    tests, pairs = gaps.tests, gaps.pairs.take(gaps.judged)
    z = gaps.limit.z(pairs.a.rate, pairs.b.rate, (pairs.a.size, pairs.b.size))
    columns = (
        tests.total(gaps.judged & gaps.leading).astype(int),
        tests.take(gaps.judged).reduce(np.maximum, z, 0),
        tests.reduce(np.minimum, gaps.pvalues(), 1),
        gaps.summed_pvalues(),
        gaps.pooled_share,
    )
    return [_of_largest_z(gaps, *own) for own in zip(*(column.tolist() for column in columns))]


def _of_largest_z(gaps: Gaps, count: int, z: float, pvalue: float, summed: float, share: float) -> Score:
    if not count:
        return _nobody_judged(gaps)
    note = (
        f"The p-value is the worst of {count:,} comparisons', with Bonferroni's bound." if count > 1 else ""
    )
    if gaps.problem.stratified:
        note = f"Gaps are pooled over strata by Mantel-Haenszel weights. {note}".strip()
    law = largest_square(count * (2 if gaps.problem.hypothesis.exact_parity else 1))
    if summed < pvalue:
        note = "The evidence is in single strata: the p-value is from the sum of their excesses."
    return Score(z * z, min(pvalue, summed), law, note, share=share, in_strata=summed < pvalue)


def _parity(gaps: Gaps, kept: Mask) -> list[Score]:
    arms = np.flatnonzero(kept)
    starts, tests = starts_of_runs(gaps.arms.panel[arms]), gaps.arm_tests.take(arms)
    found = Pearson(gaps.rates.take(arms), np.cumsum(starts) - 1, tests)
    pvalues = special.chdtrc(found.df, found.statistic)
    bounds = np.searchsorted(tests.of, np.arange(tests.count + 1))

    def panels(test: int) -> list[Ints]:
        own = slice(bounds[test], bounds[test + 1])
        return np.split(arms[own], np.flatnonzero(starts[own])[1:])

    def score(test: int, statistic: float, df: int, free: int, pvalue: float, thin: bool) -> Score:
        if not free:
            return _nobody_judged(gaps)
        law = chi_square(df)
        if statistic < 1e-20:
            return Score(0.0, 1.0, law, df=free)
        pvalue, note = (thin_tail(gaps.rates, panels(test)), _THIN) if thin else (pvalue, "")
        plain = Score(statistic, pvalue, law, note, free)
        if gaps.clustered is None:
            return plain
        return replace(plain, pvalue=clustered_tail(gaps.clustered, panels(test), plain.equivalent))

    columns = (found.statistic, found.df, found.free, pvalues, found.thin(pvalues))
    return [score(test, *own) for test, own in enumerate(zip(*(column.tolist() for column in columns)))]


def _within_strata(gaps: Gaps, kept: Mask) -> Score:
    arms, rates = gaps.arms, gaps.rates
    counts = Counts(arms.panel, arms.overall, np.round(rates.mass), np.round(rates.mass * rates.rate))
    measures = [counts.take(kept & (arms.measure == measure)) for measure in np.unique(arms.measure[kept])]
    textbook, textbook_df = np.sum([mantel_haenszel(own) for own in measures], axis=0)
    statistic, df = np.sum([pooled_test(own) for own in measures], axis=0)
    law = chi_square(int(df))
    summed, summed_pvalue = summed_test(counts.take(kept))
    parts = {"cmh_statistic": textbook, "cmh_p_value": chi_square(int(textbook_df)).sf(textbook)}
    parts |= {"strata_statistic": summed, "strata_p_value": summed_pvalue}
    free = len(np.unique(arms.overall[kept])) - len(measures)
    if len(np.unique(arms.panel[kept])) == len(measures):
        return Score(
            statistic, law.sf(statistic), law, "Only one stratum has groups to compare.", free, parts=parts
        )
    pooled, single = law.sf(statistic) / POOLED_SHARE, summed_pvalue / (1 - POOLED_SHARE)
    in_strata = single < min(pooled, 1)
    note = (
        "The evidence is in single strata: the p-value is from the sum of their chi-squares."
        if in_strata
        else "The p-value is from the Cochran-Mantel-Haenszel test of the pooled gap."
    )
    return Score(statistic, min(pooled, single, 1.0), law, note, free, POOLED_SHARE, parts, in_strata)


def _quadratic_form(problem: Problem, table: Contingency) -> Score:
    bounds = problem.hypothesis.bounds
    law, df = null_law(table.sigma / 2, table.sigma, bounds, problem.n), problem.constraint_count
    if not problem.excess(table.violation).any():
        return Score(0.0, 1.0, law, df=df)
    statistic = float((beyond_null(table.violation, table.sigma / problem.n, bounds)[0] ** 2).sum())
    return Score(statistic, law.sf(statistic), law, df=df)


def _custom_test(problem: Problem, table: Contingency) -> Score:
    assert isinstance(problem.form, Custom)
    score, involved = _quadratic_form(problem, table), problem.phi.any(axis=1)
    # In a one-sided tail skewness does not cancel, so it takes more rows to fade.
    fewest = 5 if problem.hypothesis.exact_parity else 20
    if not score.statistic or not too_thin(
        table.edge[involved], table.cells.size[involved], score.pvalue, fewest
    ):
        return score
    return Score(
        score.statistic, _custom_tail(problem, problem.form, table, score.statistic), score.law, _THIN
    )


def _custom_tail(problem: Problem, form: Custom, table: Contingency, observed: float) -> float:
    """The quadratic form with Sigma held fixed and every constraint binding, which errs on the safe side."""
    cells, rate = table.cells, table.edge
    basis = whitening(table.sigma / problem.n)
    effects = rate_effects(problem, cells) @ basis
    values, vectors = np.linalg.eigh(
        basis.T @ cell_size_sigma(problem, form, cells, rate) @ basis / problem.n
    )
    size_noise = (vectors * np.sqrt(np.maximum(values, 0))).T

    def statistic(outcomes: Outcomes) -> Floats:
        rates = np.column_stack([possible[pick] for possible, pick in outcomes])
        noise = np.random.default_rng(2021).standard_normal((len(rates), len(values))) @ size_noise
        return (((rates - rate) @ effects + noise) ** 2).sum(axis=1)

    pvalue, trusted = binomial_tail(statistic, observed, cells.size, rate, heat(observed, len(values)))
    likelihood_ratio = min(observed, float(deviance(cells.rate, rate) @ cells.size))
    return pvalue if trusted else max(pvalue, float(special.chdtrc(len(values), likelihood_ratio)))
