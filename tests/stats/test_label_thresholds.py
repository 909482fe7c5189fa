"""When labels count as uneven, and the test that allows for them, from small tables of counts."""

import numpy as np
import pytest
from by_hand import leaves_of, measured, score_pvalue
from statsmodels.stats.contingency_tables import StratifiedTable

from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.stats.corrections import Levels
from fairot_spark.stats.grouping import grouping_of
from fairot_spark.stats.labels import UnevenLabels, _within_strata
from fairot_spark.stats.score import score_tests


def labeled(*groups, label=1):
    """Each group has (labeled, all) for its refused rows, and then for its approved ones."""
    cells = [
        (group, side, count, kind)
        for group, sides in enumerate(groups)
        for side, (known, size) in enumerate(sides)
        for count, kind in ((known, label), (size - known, -1))
        if count
    ]
    group, side, rows, kind = map(np.array, zip(*cells))
    return leaves_of(group, side, rows, label=kind)


def uneven_of(leaves):
    return UnevenLabels.of(leaves, [grouping_of(leaves, ("g",))])


def z_of(*strata):
    tables = [[(known, size - known) for known, size in sides] for sides in strata]
    return np.sqrt(StratifiedTable(tables).test_null_odds(correction=False).statistic)


def test_the_shares_of_labels_are_compared_by_cmh():
    strata = [(12, 30), (20, 25)], [(9, 20), (30, 40)]
    cells = [
        (side, count, label, stratum)
        for stratum, sides in enumerate(strata)
        for side, (known, size) in enumerate(sides)
        for count, label in ((known - 5, 1), (5, 0), (size - known, -1))
    ]
    # A stratum with one decision has no say, and nor has a row in no group.
    side, rows, label, stratum = map(np.array, zip(*cells, (1, 7, -1, 2), (0, 50, -1, 0)))
    group = np.append(np.ones(13, int), 0)
    z = _within_strata(leaves_of(group, side, rows, label=label, stratum=stratum), group)[1]
    assert z == pytest.approx([z_of(*strata)] * 2)


@pytest.mark.parametrize("label", [0, 1])
@pytest.mark.parametrize(("known", "uneven"), [(85, False), (86, True)])
def test_everyones_labels_are_uneven_past_three_standard_deviations(known, uneven, label):
    assert (z_of([(147, 200), (2 * known, 200)]) > 3) == uneven
    found = uneven_of(labeled([(73, 100), (known, 100)], [(74, 100), (known, 100)], label=label))
    assert found.uneven.tolist() == [True, False, False] if uneven else found is None


@pytest.mark.parametrize(("known", "uneven"), [(85, False), (86, True)])
def test_one_groups_labels_are_uneven_past_four(known, uneven):
    own = [(60, 100), (known, 100)]
    assert (z_of(own) > 4) == uneven
    found = uneven_of(labeled([(4000, 5000)] * 2, own))
    assert (found.uneven.tolist(), found.lopsided) == ([False, False, True], True) if uneven else not found


@pytest.mark.parametrize(("missing", "uneven"), [(2, False), (3, True)])
def test_two_missing_labels_are_never_uneven(missing, uneven):
    own = [(50 - missing, 50), (5000, 5000)]
    assert z_of(own) > 4 and (uneven_of(labeled(own)) is not None) == uneven


@pytest.mark.parametrize(("known", "lopsided"), [(599, True), (601, False)])
def test_labels_are_lopsided_under_three_quarters(known, lopsided):
    found = uneven_of(labeled([(known, 1000), (800, 1000)], [(5, 10), (10, 10)], [(10, 10), (5, 10)]))
    assert (found.lopsided, found.one_sided) == (lopsided, False)


def test_a_decision_with_no_label_is_uneven_however_few_its_rows():
    assert uneven_of(labeled([(0, 1), (5, 10)], [(0, 1), (5, 10)])).one_sided
    assert uneven_of(labeled([(0, 5), (0, 10)], [(0, 5), (0, 10)])) is None


@pytest.mark.parametrize("label", [0, 1])
def test_each_labeled_row_stands_for_those_of_its_group_and_decision(label):
    leaves = labeled([(100, 400), (300, 600)], [(0, 200), (100, 100)], [(0, 0), (20, 30)], label=label)
    again = uneven_of(leaves).reweighted()
    factor = np.array([4, 0, 2, 0, 0, 0, 1, 0])
    assert again.mass == pytest.approx(leaves.rows * factor)
    assert again.mass2 == pytest.approx(leaves.rows * factor**2)


def test_with_probabilities_a_row_stands_for_those_of_its_decision():
    side, place = np.divmod(np.arange(200), 100)
    known, chance = place < np.where(side, 80, 25), np.linspace(0.1, 0.9, 200)
    leaves = leaves_of(None, side, label=2 * known - 1, chances=np.column_stack([chance, 1 - chance]))
    factor = np.repeat(known * np.where(side, 1.25, 4), 2)[:, None]
    again = uneven_of(leaves).reweighted().probabilities
    assert again.mass == pytest.approx(leaves.probabilities.mass * factor)
    assert again.mass2 == pytest.approx(leaves.probabilities.mass2 * factor**2)


def test_the_larger_p_value_counts_and_the_smaller_forbids_a_pass():
    """Both groups approve 60%. Their labeled rows show 65% and 60%."""
    made_up = measured(
        labeled([(3200, 4000), (6000, 6000)], [(4000, 4000), (6000, 6000)]), "equal_opportunity"
    )
    (score,) = score_tests([made_up.gaps])
    assert score.pvalue == pytest.approx(2 * score_pvalue((6000, 9200), (6000, 10_000)), rel=1e-4, abs=0)
    assert made_up.guarded(score).pvalue == pytest.approx(1) and made_up.dispute(0.05) is None

    hidden = measured(
        labeled([(4000, 5000), (6000, 6000)], [(4000, 4000), (6000, 6000)]), "equal_opportunity"
    )
    (score,) = score_tests([hidden.gaps])
    assert hidden.guarded(score).pvalue == 1 and hidden.dispute(0.05).kind == "labels_disagree"
    assert [len(list(hidden.caveats(verdict, 0.05))) for verdict in ("fail", "untestable")] == [0, 1]


@pytest.mark.parametrize("calibration", ["none", "pool", "stated"])
@pytest.mark.parametrize("within", [None, "labels", "strata"])
def test_probabilities_certify_only_where_they_are_calibrated(calibration, within):
    chance = np.linspace(0.05, 0.95, 40)
    options = {"chances": np.column_stack([chance, 1 - chance]), "calibration": calibration}
    leaves = leaves_of(
        None, np.arange(40) % 2, stratum=np.arange(40) % 3 if within == "strata" else None, **options
    )
    found = measured(
        leaves, "equal_opportunity" if within == "labels" else "statistical_parity", tolerance=0.5
    )
    right = calibration == "stated" or (calibration, within) == ("pool", None)
    assert found.certifiable(Levels(0.05, 0.05)) == right
    assert [notice.kind for notice in found.caveats("pass", 0.05)] == ["not_calibrated"] * (not right)


def test_a_regression_that_is_beyond_a_limit_forbids_a_pass():
    rng = np.random.default_rng(0)
    chances = rng.dirichlet([3, 2, 2], 3000)
    leaves = leaves_of(None, chances[:, 1] < 0.3, chances=chances)
    limited = measured(leaves, tolerance=0.4)
    assert limited.gaps.pvalues().min() == 1 and limited.dispute(0.05).kind == "estimates_disagree"
    assert measured(leaves).dispute(0.05) is None


@pytest.mark.parametrize(
    ("limit", "pairs"),
    [
        ({}, "01 02 10 12 20 21"),
        ({"min_ratio": 0.8}, "01 02 10 12 20 21"),
        ({"tolerance": 0.1}, "01 02 10 20"),
        ({"tolerance": 0.1, "sided": "one", "compare": "reference"}, "01 02"),
    ],
)
def test_the_excess_is_bounded_over_every_way_to_fill_in_the_labels(limit, pairs):
    groups = [(200, 300), (290, 300)], [(20, 30), (300, 320)], [(150, 200), (90, 95)], [(4, 4), (0, 0)]
    rates = [
        np.array(
            [
                (hits + up) / (hits + up + misses + down)
                for up in (0, approved - hits)
                for down in (0, refused - misses)
            ]
        )
        for (misses, refused), (hits, approved) in groups
    ]
    ends = np.array(
        [
            np.subtract.outer(limit.get("min_ratio", 1) * rates[int(a)], rates[int(b)]).ravel()
            for a, b in pairs.split()
        ]
    ) - limit.get("tolerance", 0)
    found = uneven_of(labeled(*groups)).excess(Hypothesis("equal_opportunity", ("g",), **limit))
    assert found == pytest.approx((ends.min(axis=1).max(), ends.max()))


def test_labels_that_leave_no_two_groups_to_compare_prove_no_gap():
    found = measured(labeled([(900, 1000), (9000, 9000)], [(0, 3), (500, 500)]), "equal_opportunity")
    (score,) = score_tests([found.gaps])
    assert score.pvalue < 1e-6 and found.guarded(score).pvalue == 1
