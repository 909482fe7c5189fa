"""Which law exact parity's statistic gets, and the small-sample one by enumeration."""

import numpy as np
import pytest
from by_hand import measured, tables
from scipy import special, stats

from fairot_spark.stats.laws import THIN_NOTE
from fairot_spark.stats.score import score_tests


def score_of(*strata):
    return score_tests([measured(tables(*strata)).gaps])[0]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("sizes", [(100, 900), (300, 700), (100, 450, 450)])
def test_a_far_tail_is_thin_where_a_groups_skewness_would_double_it(sizes, turned):
    sizes, seen = np.array(sizes), set()
    for excess in range(0, 40, 2):
        hits = np.round(0.06 * sizes + excess * (np.eye(len(sizes))[0] - sizes / 1000))
        table = np.column_stack([hits, sizes - hits])
        pvalue = stats.chi2_contingency(table, correction=False).pvalue
        skew = stats.binom.stats(sizes[0], hits.sum() / 1000, moments="s")
        skew *= abs(sizes[0] - sizes[1]) / 1000 if len(sizes) == 2 else 1
        thin = 1e-9 < pvalue < 0.005 and np.cosh(skew * stats.norm.isf(pvalue / 2) ** 3 / 6) > 2
        score = score_of(list(zip(table[:, int(turned)], sizes)))
        assert score.note == THIN_NOTE if thin else score.pvalue == pytest.approx(pvalue, rel=1e-9, abs=0)
        seen.add(thin)
    assert seen == {False, True}


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("hits", "sizes", "by_pearson"),
    [((2, 5, 4), (40, 30, 6), False), ((2, 5, 4), (40, 30, 8), True), ((9, 1), (40, 30), True)],
)
def test_under_one_expected_row_the_deviance_takes_pearsons_place(hits, sizes, by_pearson, turned):
    hits, sizes = np.array(hits), np.array(sizes)
    every = np.indices(sizes + 1).reshape(len(sizes), -1).T

    def statistic(counts):
        mean = sizes * counts.sum(axis=-1, keepdims=True) / sizes.sum()
        if by_pearson:
            return ((counts - mean) ** 2 / np.maximum(mean * (1 - mean / sizes), 1e-300)).sum(axis=-1)
        return (special.rel_entr(counts, mean) + special.rel_entr(sizes - counts, sizes - mean)).sum(axis=-1)

    chance = stats.binom.pmf(every, sizes, hits.sum() / sizes.sum()).prod(axis=1)
    beyond = statistic(every) - statistic(hits)
    mid_p = chance[beyond > 1e-9].sum() + chance[np.abs(beyond) <= 1e-9].sum() / 2
    found = score_of(list(zip(sizes - hits if turned else hits, sizes)))
    assert found.pvalue == pytest.approx(mid_p, rel=1e-3)


def test_five_expected_rows_are_enough_for_the_chi_square():
    expected = stats.chi2_contingency([[8, 92], [3, 97]], correction=False).pvalue
    assert score_of([(8, 100), (3, 100)]).pvalue == pytest.approx(expected)
