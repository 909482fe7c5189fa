"""How pairs, strata and tests share alpha, and what is then claimed, worked by hand from docs/method.md."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from by_hand import leaves_of, likeliest, measured, score_pvalue, score_z, tables
from scipy import optimize, stats
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

from fairot_spark import projection_test
from fairot_spark.stats.claims import Claims
from fairot_spark.stats.corrections import Correct, Levels, correct_together, pooled_weight
from fairot_spark.stats.gaps import Gaps
from fairot_spark.stats.omissions import Omissions
from fairot_spark.stats.score import score_tests
from fairot_spark.stats.verdicts import verdict_of

BEHIND = {"tolerance": 0.02, "sided": "one", "compare": "reference"}
LEVELS = Levels(0.05, 0.05)


def near(expected, rel=1e-5):
    return pytest.approx(expected, rel=rel, abs=0)


def gaps_in(*strata, **limit):
    return measured(tables(*strata), **limit).gaps


def score_of(*strata, **limit):
    return score_tests([gaps_in(*strata, **limit)])[0]


def shares_of(pairs):
    information = np.array([1 / (1 / a[1] + 1 / b[1]) for a, b in pairs])
    return 0.8 * information / information.sum() + 0.2 / len(pairs)


def pearson(table):
    return stats.chi2_contingency([(hits, size - hits) for hits, size in table], correction=False)


def newcombe(a, b, alpha):
    return confint_proportions_2indep(*a, *b, method="newcomb", alpha=alpha)


@pytest.mark.parametrize(("last", "tiny"), [(99, True), (100, False)])
def test_pairs_share_alpha_by_size_and_tiny_groups_get_35_percent_at_most(last, tiny):
    reference, *others = [(600, 1000), (250, 500), *((30 + k, 90 + k) for k in range(5)), (40, last)]
    others.sort(key=lambda cell: -cell[1])
    shares = shares_of([(reference, other) for other in others])
    small = np.arange(len(others)) >= (1 if tiny else 2)
    assert shares[small].sum() > 0.35
    shares *= np.where(small, 0.35 / shares[small].sum(), 0.65 / shares[~small].sum())
    expected = [score_pvalue(reference, other, gap=0.02) for other in others] / shares
    assert gaps_in([reference, *others], **BEHIND).pvalues() == near(expected)
    assert score_of([reference, *others], **BEHIND).pvalue == near(expected.min())


def test_a_group_too_small_to_judge_takes_no_share():
    a, b, c = (600, 1000), (250, 500), (30, 70)
    expected = [score_pvalue(a, other, gap=0.02) for other in (b, c)] / shares_of([(a, b), (a, c)])
    assert gaps_in([a, b, c, (0, 4)], **BEHIND).pvalues() == near([*expected, 1])


@pytest.mark.parametrize(
    ("large", "small", "diluting"),
    [
        ([(560, 1000), (400, 800)], [(45, 90), (40, 80)], True),
        ([(500, 1000), (400, 800)], [(30, 90), (50, 80)], True),
        ([(560, 1000), (400, 800)], [(33, 90), (50, 80)], True),
        ([(545, 1000), (400, 800)], [(38, 90), (40, 80)], True),
        ([(560, 1000), (400, 800), (300, 600)], [(45, 90), (40, 80)], False),
        ([(560, 1000), (400, 800)], [(45, 90)], False),
        ([(560, 1000), (200, 400)], [(45, 90), (40, 80)], False),  # a fifth of the second largest
    ],
)
def test_where_half_the_groups_are_tiny_parity_is_tested_with_and_without_them(large, small, diluting):
    of_all = pearson(large + small).pvalue
    score = score_of(large + small)
    assert score.pvalue == near(min(of_all / 0.35, pearson(large).pvalue / 0.65) if diluting else of_all)
    assert (score.df, score.share) == (len(large + small) - 1, 0.35 if diluting else 1)


def test_no_split_of_alpha_gives_a_p_value_over_one():
    assert score_of([(500, 1000), (400, 800), (45, 90), (40, 80)]).pvalue == 1
    assert score_of([(50, 100), (40, 80)], [(30, 100), (24, 80)]).pvalue == 1


@pytest.mark.parametrize("second", [[(70, 120), (40, 100)], [(45, 120), (60, 100)]])
def test_the_pooled_gap_gets_four_fifths_and_the_stratas_sum_one(second):
    strata = [(120, 200), (70, 150)], second
    cmh = StratifiedTable([[(hits, size - hits) for hits, size in table] for table in strata])
    rows = [sum(size for _, size in table) for table in strata]
    summed = sum(pearson(table).statistic * (n - 1) / n for table, n in zip(strata, rows))
    pooled, single = cmh.test_null_odds(correction=False).pvalue / 0.8, stats.chi2.sf(summed, 2) / 0.2
    score = score_of(*strata)
    assert (score.pvalue, score.in_strata, score.df) == (near(min(pooled, single)), single < pooled, 1)
    assert gaps_in(*strata).pairs.odds[0] == near(min(cmh.oddsratio_pooled, 1 / cmh.oddsratio_pooled))


def given_totals(table):
    """A stratum's gap varies N / (N - 1) times as much."""
    factor = 1 - 1 / sum(size for _, size in table)
    return [(hits * factor, size * factor) for hits, size in table]


def test_under_a_limit_single_strata_and_their_sum_get_a_tenth_each():
    strata = [(130, 200), (70, 150)], [(75, 120), (42, 100)], [(200, 500), (240, 400)]
    cells = list(map(given_totals, strata))
    gaps = gaps_in(*strata, **BEHIND)
    single = [score_pvalue(*table, gap=0.02) * 3 / 0.1 for table in cells[:2]]
    assert gaps.pvalues() == near([1, *single, 1])
    # A normal's positive part, squared, has the cumulants 1/2, 5/4 and 11/2. Thin tables get half more.
    mean, variance, third = 3 * 1.5 * np.array([0.5, 1.25, 5.5])
    excess = sum(likeliest(*table, gap=0.02)[1] for table in cells[:2])
    summed = stats.pearson3.sf(excess, third / variance**1.5, mean, variance**0.5) / 0.1
    assert gaps.summed_pvalues() == near([summed])
    score = score_of(*strata, **BEHIND)
    assert (score.pvalue, score.in_strata) == (near(min(summed, *single)), summed < min(single))
    assert score.statistic == near(max(score_z(*table, gap=0.02) for table in cells) ** 2)
    assert gaps_in(*strata, tolerance=0.02).summed_pvalues() <= 2 * summed


def test_under_exact_parity_single_strata_share_a_fifth():
    strata = [(130, 200), (70, 150)], [(75, 120), (42, 100)], [(3, 5), (1, 5)], [(3, 9), (1, 4)]
    expected = [2 * score_pvalue(*given_totals(table)) * 3 / 0.2 for table in strata[:2]]
    gaps = gaps_in(*strata)
    assert gaps.judged.tolist() == [True, True, True, True, False]
    assert gaps.pvalues()[1:3] == near(expected) and gaps.summed_pvalues() == 1


@pytest.mark.parametrize("rivals", [1, 2])
def test_a_pair_is_proven_after_shaffers_step(rivals):
    table = [(600, 1000), (440, 800), (300, 600), (230, 400)]
    pairs = [(table[i], table[j]) for j in range(4) for i in range(j)]
    shares = shares_of(pairs)
    pvalues = np.array([pearson(pair).pvalue for pair in pairs]) * (1 - 3 * shares.min()) / shares
    gaps = gaps_in(table)
    for level in np.outer(pvalues[pvalues < 0.4], [0.999, 1.001]).ravel():
        levels = Levels(level * rivals, level / (3 - rivals), rivals)
        assert Claims(gaps, levels, True).proven.tolist() == (pvalues < level).tolist()
    assert not Claims(gaps, LEVELS, False).proven.any()


def test_a_failed_limit_proves_its_strongest_pair_at_alpha_and_the_rest_at_the_strictest_level():
    a, b, c = (600, 1000), (410, 800), (308, 600)
    pvalues = [score_pvalue(a, other, gap=0.02) for other in (b, c)] / shares_of([(a, b), (a, c)])
    gaps = gaps_in([a, b, c], **BEHIND)
    assert 0.001 < pvalues[0] < pvalues[1] < 0.05
    assert Claims(gaps, Levels(0.05, 0.001, 50), True).proven.tolist() == [True, False]
    assert Claims(gaps, Levels(0.05, 0.001), True).proven.tolist() == [True, True]
    assert Claims(gaps, Levels(0.001, 0.001), True).proven.tolist() == [False, False]


@pytest.mark.parametrize(("failed", "rivals"), list(itertools.product([False, True], [1, 4])))
def test_the_largest_gaps_interval_is_newcombes_at_its_share(failed, rivals):
    a, *others = (600, 1000), (440, 800), (330, 600)
    levels = 0.05 * shares_of([(a, other) for other in others]) / (rivals if failed else 1)
    ends = np.array([newcombe(a, other, level) for other, level in zip(others, levels)])
    largest = Claims(gaps_in([a, *others], **BEHIND), Levels(0.05, 0.05 / rivals, rivals), failed).largest()
    assert [largest[key][0] for key in ("gap", "gap_low", "gap_high")] == near(
        [0.05, max(ends[:, 0].max(), 0), ends[:, 1].max()]
    )


def test_single_strata_share_their_intervals_alpha_evenly():
    strata = [(130, 200), (70, 150)], [(75, 120), (42, 100)]
    gap, _ = Claims(gaps_in(*strata), LEVELS, True).intervals(np.array([1, 2]))
    assert np.column_stack([gap.low, gap.high]) == near(
        np.array([newcombe(*given_totals(table), 0.025) for table in strata])
    )


def test_the_intervals_of_a_pass_hold_the_limit_that_it_did_not_reject():
    table = [(600, 1000), (300, 800)]
    for limit, key, end in (({"tolerance": 0.1}, "gap_low", 0.1), ({"min_ratio": 0.8}, "ratio_high", 0.8)):
        passed, failed = (Claims(gaps_in(table, **limit), LEVELS, f).largest() for f in (False, True))
        assert [name for name in passed if passed[name] != failed[name]] == [key] and passed[key] == end


def test_a_gap_is_within_a_limit_just_when_its_one_sided_interval_is():
    a, b = (600, 1000), (460, 800)
    high = newcombe(a, b, 0.1)[1]

    def within(tolerance, alpha=0.05, failed=False):
        return Claims(gaps_in([a, b], tolerance=tolerance), Levels(alpha, alpha), failed).within_limit[0]

    assert within(high + 1e-6) and not within(high - 1e-6) and not within(0.5, failed=True)
    assert within(0.5, alpha=0.4) is True and within(0.5, alpha=0.5) is False and within(None) is None


@pytest.mark.parametrize(
    ("correction", "expected"), [("holm", [0.035, 0.048, 0.05]), ("bh", [0.028, 0.04, 0.35 / 3])]
)
def test_a_weighted_correction_by_hand(correction, expected):
    """Per unit of weight the p-values are 0.005, 0.008 and 0.05, and the weights sum to 7."""
    requests = [Correct(np.array([0.005, np.nan])), Correct(np.array([0.04]), 5), Correct(np.array([0.05]))]
    first, second, third = correct_together(requests, correction)
    found = [first.pvalues[0], *second.pvalues, *third.pvalues]
    assert found == near(expected) and first.tested == 7 and np.isnan(first.pvalues[1])


def test_the_levels_of_a_run():
    assert [pooled_weight(segments) for segments in (2, 4, 10)] == [1, 1, 2.5]
    assert Levels.of(0.05, "holm", 5) == Levels(0.05, 0.01, 1)
    assert Levels.of(0.05, "none", 5, segmented=True) == Levels(0.05, 0.05, 5)
    assert Levels.of(0.05, "holm", 0, segmented=True) == Levels(0.05, 0.05, 1) == LEVELS


@pytest.mark.parametrize(("pvalue", "verdict"), [(0.0499, "fail"), (0.05, "pass"), (np.nan, "untestable")])
def test_a_test_fails_only_under_alpha(pvalue, verdict):
    assert verdict_of(pvalue, LEVELS, Omissions(), None) == verdict


def test_a_ratio_is_within_a_limit_just_when_newcombes_interval_for_its_contrast_is():
    a, b = (600, 1000), (440, 800)
    high, low = proportion_confint(*a, 0.1, "wilson")[1], proportion_confint(*b, 0.1, "wilson")[0]
    least = optimize.brentq(lambda t: 0.55 - t * 0.6 - np.hypot(0.55 - low, t * (high - 0.6)), 0.5, 1)
    found = [Claims(gaps_in([a, b], min_ratio=least + step), LEVELS, False) for step in (-1e-6, 1e-6)]
    assert [claims.within_limit for claims in found] == [[True], [False]]


def test_a_ratio_is_to_a_named_reference_even_if_that_is_behind():
    table = [(300, 1000), (480, 800), (360, 400)]
    largest = Claims(gaps_in(table), LEVELS, True).largest()
    assert [largest["gap"][0], largest["ratio"][0]] == near([0.6, 2])
    assert largest["ratio_low"] < 2 < largest["ratio_high"] < 2.5
    assert Claims(gaps_in(table, min_ratio=0.8), LEVELS, True).largest()["ratio"] == near([1 / 3])


def test_the_widest_pair_is_by_the_limits_own_measure():
    strata = [(900, 1000), (600, 800)], [(100, 1000), (40, 800)]
    group, side, label = np.indices((2, 2, 2)).reshape(3, -1)
    hits, size = np.array(strata)[1 - label, group].T
    leaves = leaves_of(group, side, np.where(side, hits, size - hits), label=label)
    for limit, gap in (({"tolerance": 0.01}, 0.15), ({"min_ratio": 0.9}, 0.05)):
        claims = Claims(measured(leaves, "equalized_odds", **limit).gaps, LEVELS, False)
        assert claims.pairs.gap[claims.widest] == near([gap]) and claims.reported == claims.widest
    assert Claims(gaps_in([(50, 100), (40, 80)]), LEVELS, False).widest == -1


def test_a_failed_test_of_one_pair_proves_that_pair():
    gaps = gaps_in([(52, 100), (40, 80), (0, 4)])
    assert Claims(gaps, LEVELS, True).proven.tolist() == [True, False, False]


def test_a_limit_must_hold_in_every_stratum_unless_those_have_tests_of_their_own():
    leaves = tables([(5000, 10_000), (4000, 8000)], [(30, 50), (10, 40)])
    pooled = replace(leaves, design=replace(leaves.design, pooled_only=True))
    for own, alone in ((leaves, True), (pooled, False)):
        gaps = measured(own, tolerance=0.05).gaps
        assert gaps.judged.tolist() == [True, alone, alone]
        assert Claims(gaps, LEVELS, False).within_limit == [not alone]


def test_each_pair_of_groups_is_pooled_and_summed_apart():
    strata = np.array(
        [[(130, 200), (70, 150), (70, 110), (60, 100)], [(75, 120), (42, 100), (60, 90), (50, 80)]]
    )
    gaps = gaps_in(*strata, min_ratio=0.95)
    expected, shortfalls = [], []
    for first, second in itertools.combinations(range(4), 2):
        (x, n), (y, m) = strata[:, first].T, strata[:, second].T
        expected.append(abs(np.average(x / n - y / m, weights=n * m / (n + m))))
        shortfalls.append(abs((m * (x + y) / (n + m) - y).sum()))
    assert gaps.pairs.gap[gaps.leading] == near(expected)
    assert gaps.shortfall[gaps.leading] == near(shortfalls)
    assert gaps.largest_at(gaps.estimates.plain.rate) == near(max(expected))
    two = gaps_in(*strata[:, :2], **BEHIND).summed_pvalues()
    assert gaps_in(*strata, **BEHIND).summed_pvalues() == near(3 * two)


def test_a_stratum_that_is_the_pooled_gap_is_not_judged_again():
    gaps = gaps_in([(130, 200), (70, 150)], [(75, 120)], **BEHIND)
    assert gaps.judged.tolist() == [True, False] and gaps.pooled_share == 1


def test_the_two_largest_groups_are_judged_however_small():
    assert gaps_in([(4, 4), (0, 3), (0, 2)]).not_judged == ["2"]
    assert gaps_in([(4, 4), (0, 1)]).not_judged == []


def test_a_joint_test_within_strata_joins_its_attributes_by_bonferroni():
    decision, cell = np.tile(np.arange(100), 8), np.repeat(np.arange(8), 100)
    first, second, stratum = np.unravel_index(cell, (2, 2, 2))
    decision = decision < 40 + 9 * first + 3 * second + 5 * stratum
    counts = [
        stats.contingency.crosstab(first[own], decision[own]).count for own in (stratum == 0, stratum == 1)
    ]
    cmh = StratifiedTable(counts).test_null_odds(correction=False).pvalue
    groups = {"a": first, "b": second}
    joint = projection_test(decision, None, groups, None, "statistical_parity", strata=stratum)
    assert joint.pvalue == near(2 * cmh / 0.8)
    fair = projection_test(np.arange(800) % 2, None, groups, None, "statistical_parity", strata=stratum)
    assert fair.pvalue == 1


def test_a_pooled_gap_has_the_hypergeometric_variance_but_for_a_quarter_of_a_decision():
    strata = np.array([[(4, 6), (1, 3)], [(2, 4), (0, 3)], [(5, 5), (1, 2)]])
    (x, n), (y, m) = strata.transpose(1, 2, 0)
    pairs, total = gaps_in(*strata).pairs, (n * m / (n + m)).sum()
    weight = n * m / (n + m) / total
    units = np.array([weight**2 @ (1 / n), weight**2 @ (1 / m)])
    rate = np.average([weight @ (x / n), weight @ (y / m)], weights=1 / units)
    conditional = stats.hypergeom.var(n + m, x + y, n).sum() / total**2
    quarter = 1 / total**2 / 4
    factor = (rate * (1 - rate) * units.sum() + quarter) / (conditional + quarter)
    assert [pairs.a.size[0], pairs.b.size[0]] == near(factor / units)


def test_strata_well_inside_a_limit_are_no_evidence():
    assert score_of([(50, 100), (40, 80)], [(30, 100), (24, 80)], **BEHIND).pvalue == 1


def test_a_limit_takes_no_step_of_shaffers():
    a, b, c = (600, 1000), (410, 800), (308, 600)
    pvalue = score_pvalue(a, c, gap=0.02) / shares_of([(a, b), (a, c)])[1]
    claims = Claims(gaps_in([a, b, c], **BEHIND), Levels(0.999 * pvalue, 0.999 * pvalue), True)
    assert claims.proven.tolist() == [True, False]


def test_a_test_that_passed_beside_one_that_failed_takes_nothing_from_its_proof():
    gaps = gaps_in([(600, 1000), (300, 800)])
    assert Claims(Gaps.joined([gaps, gaps]), LEVELS, np.array([False, True])).proven.tolist() == [False, True]


def test_a_group_that_is_ahead_of_the_reference_has_its_gap_counted_by_size():
    a, b = (500, 1000), (480, 800)
    largest = Claims(gaps_in([a, b], **BEHIND), LEVELS, False).largest()
    assert largest["gap_high"] == near([newcombe(b, a, 0.05)[1]])


@pytest.mark.parametrize("limit", [{"tolerance": 0.01, "sided": "one"}, {"min_ratio": 0.95}])
def test_proven_groups_are_ranked_by_the_harm_that_is_sure(limit):
    gaps = gaps_in([(6000, 10_000), (3600, 8000), (1500, 5000), (40, 100)], **limit)
    claims = Claims(gaps, LEVELS, True)
    assert claims.pairs.gap[claims.reported] == near([0.3, 0.15, 0.2])


def test_each_label_has_its_own_two_largest_groups_and_its_own_tiny_ones():
    def both(positive, negative):
        cells = [
            (group, side, count, label)
            for label, table in ((1, positive), (0, negative))
            for group, (hits, size) in enumerate(table)
            for side, count in enumerate((size - hits, hits))
        ]
        group, side, rows, label = map(np.array, zip(*cells))
        return measured(leaves_of(group, side, rows, label=label), "equalized_odds").gaps

    assert both([(50, 100), (40, 80)], [(3, 4), (1, 3)]).not_judged == []
    positive, negative = (
        [(500, 1000), (400, 800), (300, 600), (250, 500)],
        [(560, 1000), (400, 800), (45, 90), (40, 80)],
    )
    statistic = pearson(positive).statistic + pearson(negative[:2]).statistic
    assert score_tests([both(positive, negative)])[0].pvalue == near(stats.chi2.sf(statistic, 4) / 0.65)


def test_no_corrected_p_value_is_over_one():
    assert correct_together([Correct(np.array([0.6, 0.7]))], "holm")[0].pvalues.tolist() == [1, 1]
