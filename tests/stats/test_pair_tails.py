"""Which tail a pair of rates gets, and its value by enumeration or by the normal law."""

import numpy as np
import pytest
from by_hand import likeliest, score_pvalue, score_z
from scipy import stats

from fairot_spark.stats.pair_tests import Limit, pair_pvalues, quantile, upper_tail
from fairot_spark.stats.partition import Partition
from fairot_spark.stats.rates import Rates
from fairot_spark.stats.small_tables import pair_tail


def rates_of(cells, df=np.inf):
    hits, size = np.array(cells, float).T
    return Rates(size, hits / size, size, np.full(len(size), df))


def pvalues(*pairs, either_way=False, multiplier=1.0, df=np.inf, **limit):
    a, b = (rates_of(side, df) for side in zip(*pairs))
    each = (np.full(len(pairs), value) for value in (either_way, multiplier))
    return pair_pvalues(a, b, Limit(**limit), *each, Partition.in_turn([len(pairs)]))


def mid_p(a, b, ratio=1.0, two_sided=False):
    """Over every table. The rates under the null are the smaller root of a quadratic."""
    n, m = a[1], b[1]
    x, y = np.arange(min(n, 400) + 1)[:, None], np.arange(min(m, 400) + 1)
    middle = n + y + ratio * (m + x)
    p = (middle - np.sqrt(np.abs(middle**2 - 4 * ratio * (n + m) * (x + y)))) / (2 * ratio * (n + m))
    variance = ratio**2 * p * (1 - p) / n + ratio * p * (1 - ratio * p) / m
    z = (ratio * x / n - y / m) / np.sqrt(np.maximum(variance, 1e-30))
    z, null = np.abs(z) if two_sided else z, likeliest(a, b, ratio)[0]
    chance, beyond = stats.binom.pmf(x, n, null[0]) * stats.binom.pmf(y, m, null[1]), z - z[a[0], b[0]]
    return chance[beyond > 1e-9].sum() + chance[np.abs(beyond) <= 1e-9].sum() / 2


def near(expected, rel=1e-4):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("a", "b", "ratio", "enumerated"),
    [
        ((7, 100), (2, 100), 1, True),  # 4.5 expected
        ((98, 100), (93, 100), 1, True),  # and so many misses
        ((8, 100), (3, 100), 1, False),  # 5.5
        ((5, 20), (35, 180), 1, True),  # 4 in one group, and 36 in the other
        ((7, 20), (3, 20), 1, False),  # just 5
        ((30, 100), (14, 100), 0.8, True),  # 19.5, where a limit needs 20
        ((31, 100), (15, 100), 0.8, False),  # 20.4
    ],
)
def test_few_expected_rows_get_the_binomial_tail(a, b, ratio, enumerated):
    exact, normal = mid_p(a, b, ratio), score_pvalue(a, b, ratio=ratio)
    assert exact != near(normal, 1e-3)
    assert pvalues((a, b), ratio=ratio)[0] == near(exact if enumerated else normal)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ((60, 100), (48, 200)),
        ((44, 60), (156, 440)),
        ((25, 40), (95, 360)),
        ((24, 40), (96, 360)),
        ((26, 40), (94, 360)),
        ((23, 40), (97, 360)),
        ((14, 100), (49, 1100)),
        ((14, 100), (60, 1100)),
        ((14, 100), (64, 1100)),
        ((14, 100), (68, 1100)),
        ((395, 1000), (445, 1800)),  # z counts up to 7
        ((20, 100), (117, 1100)),  # just over the bar
        ((13, 100), (50, 1100)),
        ((12, 100), (51, 1100)),
        ((11, 100), (52, 1100)),
        ((35, 100), (45, 200)),
        ((40, 200), (20, 400)),
        ((36, 200), (24, 400)),
        ((37, 200), (23, 400)),
        ((52, 200), (8, 220)),
    ],
)
def test_a_skewed_far_tail_is_enumerated_where_edgeworths_term_would_double_it(a, b):
    rate, z = (a[0] + b[0]) / (a[1] + b[1]), score_z(a, b)
    (va, sa), (vb, sb) = (stats.binom.stats(size, rate, moments="vs") for size in (a[1], b[1]))
    va, vb = va / a[1] ** 2, vb / b[1] ** 2
    skew = abs(sa * va**1.5 - sb * vb**1.5) / (va + vb) ** 1.5
    doubled = np.exp(skew * min(z, 7) ** 3 / 6) > 2
    normal = stats.norm.sf(z)
    (found,) = pvalues((a, b))
    # Hundreds of rows are enumerated on a grid, which costs a few percent.
    assert found == (near(mid_p(a, b), 0.04) if doubled else near(normal))
    assert (found != near(normal)) == doubled


def by_deviance(a, b):
    return max(score_pvalue(a, b), stats.norm.sf(np.sqrt(likeliest(a, b)[1])))


def test_the_24_strongest_thin_pairs_are_enumerated_and_the_deviance_guards_the_rest():
    strong, weak = ((4, 10), (6, 100)), ((3, 10), (7, 100))
    found = pvalues(weak, *[strong] * 24)
    assert found == near([by_deviance(*weak), *[mid_p(*strong)] * 24])
    # What counts is the p-value after its correction.
    found = pvalues(weak, *[strong] * 24, multiplier=np.append(1, np.full(24, 20.0)))
    assert found[0] == near(mid_p(*weak))


def test_a_thin_pair_beside_a_full_one_keeps_its_tail():
    thin, full = ((7, 100), (2, 100)), ((60, 100), (45, 100))
    assert pvalues(thin, full) == near([mid_p(*thin), score_pvalue(*full)])
    assert pvalues(thin, full, multiplier=1000.0).tolist() == [1, 1]


def test_a_thin_pair_past_the_reach_of_enumeration_gets_the_deviances_tail():
    pair = (20, 20), (10, 1000)
    assert pvalues(pair)[0] == near(by_deviance(*pair))


def test_a_corrected_thin_pair_is_enumerated_though_its_guard_is_over_one():
    pair = (6, 100), (0, 100)
    multiplier = 1.05 / by_deviance(*pair)
    assert pvalues(pair, multiplier=multiplier)[0] == near(mid_p(*pair) * multiplier)
    assert mid_p(*pair) * multiplier < 1


def test_clusters_widen_an_enumerated_tail_as_they_do_the_normal_one():
    pair = (7, 100), (2, 100)
    z = score_z(*pair)
    assert pvalues(pair, df=6.0)[0] == near(mid_p(*pair) * stats.t.sf(z, 6) / stats.norm.sf(z))


def test_either_way_adds_the_chance_of_passing_the_opposite_limit():
    a, b, gap = (40, 300), (300, 3000), 0.01
    (p, q), z = likeliest(a, b, gap=gap)[0], score_z(a, b, gap=gap)
    spread = np.sqrt(p * (1 - p) / a[1] + q * (1 - q) / b[1])
    thin = (4, 12), (6, 100)
    assert pvalues(thin, either_way=True)[0] == near(mid_p(*thin, two_sided=True))
    expected = stats.norm.sf(z) + stats.norm.sf(z + 2 * gap / spread)
    assert pvalues((a, b), either_way=True, gap=gap)[0] == near(expected)


@pytest.mark.parametrize("limit", [{}, {"ratio": 0.8}, {"gap": 0.1}])
def test_z_and_the_likelihood_ratio_are_those_of_a_search(limit):
    a, b = [(60, 100), (30, 100), (55, 100)], [(20, 70), (40, 70), (35, 70)]
    first, second = rates_of(a), rates_of(b)
    z = np.array([score_z(*pair, **limit) for pair in zip(a, b)])
    deviance = np.array([likeliest(*pair, **limit)[1] for pair in zip(a, b)])
    assert Limit(**limit).z(first.rate, second.rate, (first.size, second.size)) == near(z)
    assert Limit(**limit).likelihood_ratio(first, second) == near(deviance * (z > 0))
    assert pvalues(*zip(a, b), **limit)[z < 0].tolist() == [1] * (z < 0).sum()


def test_finite_and_infinite_degrees_of_freedom_side_by_side():
    df = np.array([3, np.inf])
    assert quantile(0.025, df[1:]) == near([stats.norm.isf(0.025)])
    assert upper_tail(np.full(2, 2.0), df) == near([stats.t.sf(2, 3), stats.norm.sf(2)])
    assert quantile(0.025, df) == near([stats.t.isf(0.025, 3), stats.norm.isf(0.025)])


def test_a_count_that_is_not_whole_lies_between_the_tails_of_its_neighbors():
    """A quarter of the way, on the scale of logarithms. All three tables' tails are under one null."""
    x, y = np.indices((31, 21))
    chance = stats.binom.pmf(x, 30, 0.2) * stats.binom.pmf(y, 20, 0.2)
    tails = [chance[2 * x - 3 * y > k].sum() + chance[2 * x - 3 * y == k].sum() / 2 for k in (13, 15)]
    found = pair_tail(lambda a, b, _: a - b, (8.25 / 30, 1 / 20), (0.2, 0.2), (30, 20), 2.0)
    assert found == near(tails[0] ** 0.75 * tails[1] ** 0.25)
