"""The score test of a hypothesis's gaps. It uses decisions only, never distances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairot_spark.base.arrays import starts_of_runs
from fairot_spark.base.dtypes import Ints, Mask
from fairot_spark.stats.gaps import POOLED_SHARE, TINY_SHARE, Gaps, batches, is_tiny
from fairot_spark.stats.laws import Score, chi_square, largest_square
from fairot_spark.stats.pearson import Pearson
from fairot_spark.stats.strata import Counts, mantel_haenszel, pooled_test, summed_test

_TINY_REFERENCE = (
    "The reference has under 5 people, so no group can be judged. Name another, or use --compare all."
)
_ONE_CLUSTER = (
    "No two groups have enough clusters to be judged. Check that --cluster names a person or a branch."
)
_BY_CMH = "The p-value is from the Cochran-Mantel-Haenszel test of the pooled gap."
_WITHOUT_TINY = "The test is run with the tiny groups and without them, and the two share alpha."


def score_tests(tests: Sequence[Gaps]) -> list[Score]:
    """Tests of one hypothesis share the work where they can."""
    scores: dict[int, Score] = {}
    for batch in batches([gaps if _joins(gaps) else None for gaps in tests]):
        joined = Gaps.joined([tests[index] for index in batch])
        scores.update(zip(batch, _largest_z(joined) if _by_pairs(joined) else _pearson_tests(joined)))
        joined.forget()
    for index, gaps in enumerate(tests):
        scores[index] = scores.get(index) or _score_test(gaps)
        gaps.forget()
    return [scores[index] for index in range(len(tests))]


def _joins(gaps: Gaps) -> bool:
    if not gaps.estimates.joinable:
        return False
    return _by_pairs(gaps) or not (gaps.pooling or gaps.hypothesis.joint or _diluting(gaps).any())


def _diluting(gaps: Gaps) -> Mask:
    """The subgroups of tiny groups, where they are so many that a chi-square would lose sight of the rest."""
    subgroups, rows = gaps.subgroups, gaps.estimates.rows
    tiny = np.zeros(len(rows), bool)
    if len(rows) < 4 or not is_tiny(rows, np.inf).any():
        return tiny
    whole = np.bincount(subgroups.overall, rows)[subgroups.overall]
    for block in range(subgroups.overall_block.max() + 1):
        members = np.flatnonzero(gaps.judged_subgroups & (subgroups.overall_block == block))
        sizes = np.sort(whole[members[np.unique(subgroups.overall[members], return_index=True)[1]]])
        if len(sizes) > 1 and 2 * is_tiny(sizes, sizes[-2]).sum() >= len(sizes):
            tiny[members] = is_tiny(whole[members], sizes[-2])
    return tiny


def _by_pairs(gaps: Gaps) -> bool:
    return not (gaps.hypothesis.exact_parity and gaps.estimates.has_parity_test)


def _compared(gaps: Gaps, kept: Mask) -> Mask:
    """Those of these subgroups that share a block with another."""
    block = gaps.subgroups.block
    return kept & (np.bincount(block, kept)[block] > 1)


def _blocks(gaps: Gaps, kept: Mask) -> list[Ints]:
    members = np.flatnonzero(kept)
    return np.split(members, np.flatnonzero(starts_of_runs(gaps.subgroups.block[members]))[1:])


def no_score(reason: str) -> Score:
    return Score(math.nan, math.nan, chi_square(0), reason)


def _nobody_judged(gaps: Gaps) -> Score:
    return no_score(_ONE_CLUSTER if gaps.estimates.design.clustered else _TINY_REFERENCE)


def _score_test(gaps: Gaps) -> Score:
    judged = gaps.judged_subgroups
    if not (compared := _compared(gaps, judged)).any():
        return _nobody_judged(gaps)
    if obstacle := gaps.estimates.obstacle(_blocks(gaps, compared)):
        return no_score(obstacle)
    if _by_pairs(gaps):
        return _largest_z(gaps)[0]
    of_all, tiny = _parity_test(gaps, judged), _diluting(gaps)
    if not (tiny.any() and _compared(gaps, judged & ~tiny).any()):
        return of_all
    best, share = min(
        (of_all, TINY_SHARE),
        (_parity_test(gaps, judged & ~tiny), 1 - TINY_SHARE),
        key=lambda entry: entry[0].pvalue / entry[1],
    )
    return replace(
        best,
        pvalue=min(best.pvalue / share, 1.0),
        note=f"{best.note} {_WITHOUT_TINY}".strip(),
        df=of_all.df,
        share=of_all.share * TINY_SHARE,
        parts=of_all.parts,
    )


def _parity_test(gaps: Gaps, kept: Mask) -> Score:
    """That these subgroups' rates are equal within each block."""
    attribute, compared = gaps.subgroups.attribute, _compared(gaps, kept)
    if gaps.pooling:
        scores = [_within_strata(gaps, kept & (attribute == index)) for index in np.unique(attribute[kept])]
    else:
        blocks = (_blocks(gaps, compared & (attribute == index)) for index in np.unique(attribute[compared]))
        scores = list(map(gaps.estimates.parity_test, blocks))
    if len(scores) == 1:
        return scores[0]
    best = min(scores, key=lambda score: score.pvalue)
    return replace(
        best,
        pvalue=min(len(scores) * best.pvalue, 1.0),
        note=f"{best.note} Each attribute is tested alone, and Bonferroni's bound joins them.".strip(),
        df=max(score.df for score in scores),
        share=best.share / len(scores),
        parts={},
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
    return [_of_largest_z(gaps, *figures) for figures in zip(*(column.tolist() for column in columns))]


def _of_largest_z(gaps: Gaps, count: int, z: float, pvalue: float, summed: float, share: float) -> Score:
    if not count:
        return _nobody_judged(gaps)
    notes = ["Gaps are pooled over strata by Mantel-Haenszel weights."] if gaps.pooling else []
    if count > 1:
        notes.append(f"The p-value is the worst of {count:,} comparisons', with a weighted Bonferroni bound.")
    if summed < pvalue:
        notes = ["The evidence is in single strata: the p-value is from the sum of their excesses."]
    law = largest_square(count * (2 if gaps.hypothesis.exact_parity else 1))
    return Score(z * z, min(pvalue, summed), law, " ".join(notes), share=share, in_strata=summed < pvalue)


def _pearson_tests(gaps: Gaps) -> list[Score]:
    members = np.flatnonzero(_compared(gaps, gaps.judged_subgroups))
    block = np.cumsum(starts_of_runs(gaps.subgroups.block[members])) - 1
    scores = Pearson(gaps.estimates.rates.take(members), block, gaps.subgroup_tests.take(members)).scores()
    return [score if score.df else _nobody_judged(gaps) for score in scores]


def _within_strata(gaps: Gaps, kept: Mask) -> Score:
    subgroups, rates = gaps.subgroups, gaps.estimates.rates
    counts = Counts(
        subgroups.block, subgroups.overall, np.round(rates.mass), np.round(rates.mass * rates.rate)
    )
    labels = [
        counts.take(kept & (subgroups.overall_block == label))
        for label in np.unique(subgroups.overall_block[kept])
    ]
    textbook, textbook_df = np.sum([mantel_haenszel(table) for table in labels], axis=0)
    statistic, df = np.sum([pooled_test(table) for table in labels], axis=0)
    law = chi_square(int(df))
    parts = {"cmh_statistic": textbook, "cmh_p_value": chi_square(int(textbook_df)).sf(textbook)}
    free = len(np.unique(subgroups.overall[kept])) - len(labels)
    if gaps.estimates.design.pooled_only:
        return Score(statistic, law.sf(statistic), law, _BY_CMH, free, parts=parts)
    summed, summed_pvalue = summed_test(counts.take(kept))
    parts |= {"strata_statistic": summed, "strata_p_value": summed_pvalue}
    if len(np.unique(subgroups.block[kept])) == len(labels):
        return Score(
            statistic, law.sf(statistic), law, "Only one stratum has groups to compare.", free, parts=parts
        )
    pooled, single = law.sf(statistic) / POOLED_SHARE, summed_pvalue / (1 - POOLED_SHARE)
    in_strata = single < min(pooled, 1)
    note = (
        "The evidence is in single strata: the p-value is from the sum of their chi-squares."
        if in_strata
        else _BY_CMH
    )
    return Score(statistic, min(pooled, single, 1.0), law, note, free, POOLED_SHARE, parts, in_strata)
