import numpy as np
import pandas as pd
import pytest
from borrowers import PROXY, borrowers, by_group, shortfalls
from scipy import stats

from fairot_spark import InputError, audit

KEYS = {"groups": "race=a", "amounts": "pay"}


def two_groups(a, b):
    return pd.DataFrame({"race": ["a"] * len(a) + ["b"] * len(b), "pay": np.concatenate([a, b])})


@pytest.mark.parametrize("budget", [pytest.param(1_000_000, marks=pytest.mark.spark_too), 2000])
def test_the_figures_are_numpys_and_scipys(engine, budget):
    frame = borrowers(6000, harm=1)
    result = audit(frame, KEYS | {"driver_budget": budget})
    pay = {group: rows.pay for group, rows in frame.groupby("race")}
    for row in result.amounts.itertuples():
        quartiles = [row.lower_quartile, row.median, row.upper_quartile]
        assert quartiles == pytest.approx(np.quantile(pay[row.group], [0.25, 0.5, 0.75]), rel=1e-12)
        assert row.mean == pytest.approx(pay[row.group].mean())
        assert row.wasserstein == pytest.approx(
            stats.wasserstein_distance(pay["a"], pay[row.group]), rel=1e-9 if budget > 6000 else 0.01
        )
    for row in result.gaps.itertuples():
        welch = stats.ttest_ind(pay["a"], pay[row.group], equal_var=False).confidence_interval()
        assert row.gap == pytest.approx(pay["a"].mean() - pay[row.group].mean())
        assert row.gap_high - row.gap_low == pytest.approx(welch.high - welch.low, rel=0.01)
    assert result.tests.statistic.isna().all() and list(result.tests.verdict) == ["fail"]


@pytest.mark.parametrize(
    ("amount", "gap"), [("pay", 20), ("pay=low", -20), ("pay=log", 0.2), ("pay=low,log", -0.2)]
)
def test_a_positive_gap_means_worse_off(amount, gap):
    spread = np.exp(np.linspace(-0.01, 0.01, 50))
    result = audit(two_groups(100 * spread, 80 * spread), KEYS | {"amounts": amount})
    assert result.gaps.gap[0] == pytest.approx(gap, rel=1e-4)
    assert result.tests.lead_group[0] == ("b" if gap > 0 else "a")


@pytest.mark.parametrize(
    ("keys", "verdict", "within"),
    [
        ({"amounts": "pay=high,25"}, "pass", True),
        ({"amounts": "pay=high,20"}, "pass", False),
        ({"tolerance": 15}, "fail", False),
        ({"amounts": {"column": "pay", "log": True, "tolerance": "22%"}}, "pass", True),
        ({"amounts": "pay=log,18%"}, "fail", False),
        ({"amounts": "pay=low", "sided": "one"}, "pass", True),
    ],
)
def test_a_tolerance_is_in_the_gaps_unit(keys, verdict, within):
    spread = np.linspace(-5, 5, 200)
    (test,) = audit(two_groups(100 + spread, 80 + spread), KEYS | keys).tests.itertuples()
    assert (test.verdict, test.within_limit) == (verdict, within)


def test_equal_means_with_unequal_spreads_reach_the_headline():
    spread = stats.norm.ppf(np.linspace(0.01, 0.99, 1000))
    result = audit(two_groups(50 + spread, 50 + 3 * spread), KEYS)
    assert repr(result).startswith("No test failed, but the spread of 'pay' differs by 'race'.")
    assert result.amounts.wasserstein.max() == pytest.approx(2 * np.abs(spread).mean())


def test_equal_amounts_show_no_gap():
    (test,) = audit(two_groups([0.1] * 70, [0.1] * 30), KEYS).tests.itertuples()
    assert (test.verdict, test.gap, test.p_value) == ("pass", 0, 1)


def test_strata_and_weights_are_fixed_effects_and_weighted_least_squares():
    frame = borrowers(harm=1)
    result = audit(frame, KEYS | {"strata": "branch", "sampling_weight": "survey"})
    gaps = by_group(result.gaps)
    gap, error = shortfalls("pay ~ race + C(branch)", frame, "survey", cov_type="HC2")
    assert list(gaps.gap) == pytest.approx(gap)
    assert list(gaps.gap_high - gaps.gap) == pytest.approx(1.96 * error, rel=0.04)
    assert list(gaps.raw_gap) == pytest.approx(shortfalls("pay ~ race", frame, "survey")[0])


@pytest.mark.spark_too
def test_clusters_widen_the_interval_as_statsmodels_does(engine):
    people = borrowers(900)
    frame = people.loc[people.index.repeat(4)]
    gaps = by_group(audit(frame, KEYS | {"cluster": "id"}).gaps)
    _, error = shortfalls("pay ~ race", frame, cov_type="cluster", cov_kwds={"groups": frame.id})
    assert list(gaps.gap_high - gaps.gap) == pytest.approx(1.96 * error, rel=0.02)


def test_a_group_in_one_cluster_gives_no_verdict():
    frame = two_groups(np.arange(100), np.arange(100) + 50).assign(site=lambda f: f.race)
    assert list(audit(frame, KEYS | {"cluster": "site"}).tests.verdict) == ["untestable"]


def test_segments_are_pooled_as_strata():
    frame = borrowers(harm=1)
    result = audit(frame, KEYS | {"segment": "region"})
    pooled = by_group(result.gaps[result.gaps.segment.isna()])
    assert list(pooled.gap) == pytest.approx(shortfalls("pay ~ race + region", frame)[0])
    assert list(result.overall.verdict) == ["fail"] and result.runs.overall_failed[0] == 1


def test_probabilities_show_a_limit_to_hold_only_if_they_are_calibrated():
    keys = {"groups": [PROXY], "amounts": "pay=log,30%"}
    within = [
        audit(borrowers(), keys | {"calibrated": stated}).tests.within_limit[0] for stated in (False, True)
    ]
    assert within == [False, True]


def test_missing_amounts_are_counted_and_doubted_unless_only_the_refused_lack_them():
    frame = borrowers(harm=1)
    frame["pay"] = frame.pay.where(frame.approved == 1)
    alone, beside = (audit(frame, KEYS | keys) for keys in ({}, {"decision": "approved"}))
    assert all(
        f"{frame.pay.isna().sum()} rows have no 'pay'" in " ".join(r.warnings) for r in (alone, beside)
    )
    assert alone.notices.doubt.any() and not beside.notices.doubt.any()
    assert alone.tests.n[0] == frame.pay.count()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"amounts": "tier"}, "use --levels"),
        ({"amounts": "approved=log"}, "no logarithm"),
        ({"amounts": "pay=high,5%"}, "needs log"),
        ({"min_ratio": 0.8}, "COL=log,5%"),
        ({"plan": True}, "none is tested"),
        ({"amounts": None, "decision": "pay"}, "--amount"),
        ({"amounts": None, "levels": "pay"}, "use --amount pay"),
        ({"amounts": None, "score": "pay"}, "--criterion calibration.*--amount"),
    ],
)
def test_a_column_of_the_wrong_kind_is_pointed_to_its_flag(keys, words):
    with pytest.raises(InputError, match=words):
        audit(borrowers(), KEYS | keys)


def test_the_salary_and_chicago_studies(public_data):
    keys = {"input": str(public_data / "salaries.csv"), "groups": "sex", "amounts": "salary"}
    (row,) = audit(
        None, keys | {"controls": ["rank", "discipline", "yrs.since.phd", "yrs.service"]}
    ).gaps.itertuples()
    assert [row.raw_gap, row.textbook_gap, row.textbook_se] == pytest.approx(
        [14088.01, 4783.49, 2395.92], abs=0.01
    )
    controls = ["age", "female", "LTHS", "some.college", "college", "advanced.degree"]
    keys = {"input": str(public_data / "chicago.csv"), "groups": "foreign.born=0", "amounts": "ln.real.wage"}
    result = audit(None, keys | {"controls": controls})
    (row,) = result.gaps.itertuples()
    assert [row.textbook_gap, row.textbook_se] == pytest.approx([0.093352, 0.039592], abs=1e-6)
    assert result.tests.n[0] == 666
    wages = pd.read_csv(keys["input"]).assign(wage=lambda frame: np.exp(frame["ln.real.wage"]))
    means = audit(wages, {"groups": "foreign.born=0", "amounts": "wage"}).amounts["mean"]
    assert list(means) == pytest.approx([17.58282, 14.56725], abs=1e-5)


def test_percentages_stay_in_the_points_that_were_written():
    frame = two_groups(["5.0%", "5.5%"] * 20, ["5.25%", "5.75%"] * 20)
    assert audit(frame, KEYS | {"amounts": "pay=low"}).gaps.gap[0] == pytest.approx(0.25)


def test_a_few_extreme_values_are_doubted():
    frame = borrowers(harm=1)
    frame.loc[:2, "pay"] = 99_999_999
    assert repr(audit(frame, KEYS)).startswith("No test failed, but a few extreme values of 'pay'")


def test_a_price_of_zero_for_the_refused_is_refused():
    frame = borrowers()
    frame, keys = frame.assign(pay=frame.pay * frame.approved), KEYS | {"decision": "approved"}
    with pytest.raises(InputError, match=r"holds 0 for all who were refused.*--unknown pay=0"):
        audit(frame, keys)
    assert audit(frame, keys | {"unknown": "pay=0"}).amounts.n.sum() == frame.approved.sum()


def test_a_tolerance_in_percent_needs_log():
    with pytest.raises(InputError, match="in percent needs log"):
        audit(borrowers(), KEYS | {"tolerance": "5%"})
    assert audit(borrowers(), KEYS | {"tolerance": "5%", "amounts": "pay=log"}).tests.tolerance[0] == 0.05
