import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from borrowers import PROXY, borrowers, by_group, shortfalls
from helpers import assert_same_results, rows_of
from regression_study import corner, cutoffs, job_titles
from scipy.optimize import linprog

from fairot_spark import InputError, audit

KEYS = {"groups": "race=a", "decision": "approved", "controls": ["fico", "debt", "product"]}
STRAIGHT = ["fico=linear", "debt=linear", "product"]


def frame_of(policy, rows, seed=1, **options):
    group, controls, outcome = policy(np.random.default_rng(seed), rows, **options)
    return pd.DataFrame({"race": np.array(["a", "b"])[group], "outcome": outcome, **controls})


@pytest.mark.spark_too
def test_the_textbook_figures_are_statsmodels(engine):
    frame = borrowers(harm=0.5)
    gaps = by_group(audit(frame, KEYS).gaps)
    formula = "approved ~ race + fico + debt + product"
    gap, error = shortfalls(formula, frame, cov_type="HC1")
    assert list(gaps.textbook_gap) == pytest.approx(gap)
    assert list(gaps.textbook_se) == pytest.approx(error)
    assert list(gaps.raw_gap) == pytest.approx(shortfalls("approved ~ race", frame)[0])
    logit, names = smf.logit(formula, frame).fit(disp=False), ["race[T.b]", "race[T.c]"]
    assert list(gaps.odds_ratio) == pytest.approx(np.exp(logit.params[names]), rel=1e-5)
    assert list(gaps.odds_ratio_p_value) == pytest.approx(logit.pvalues[names], rel=0.02)


def test_with_straight_lines_the_gap_is_least_squares_and_its_error_at_least_hc2():
    frame = borrowers(600)
    gaps = by_group(audit(frame, KEYS | {"controls": STRAIGHT}).gaps)
    gap, error = shortfalls("approved ~ race + fico + debt + product", frame, cov_type="HC2")
    assert list(gaps.gap) == pytest.approx(gap)
    ratio = (gaps.gap_high - gaps.gap) / (1.96 * error)
    assert ((ratio >= 1) & (ratio < 1.05)).all()


def test_a_blind_policy_with_cutoffs_passes_where_the_textbook_convicts_it():
    result = audit(
        frame_of(cutoffs, 40_000),
        {"groups": "race", "decision": "outcome", "controls": ["fico", "dti", "ltv"]},
    )
    (row,) = result.gaps.itertuples()
    assert list(result.tests.verdict) == ["pass"]
    assert row.raw_gap > 0.2 and abs(row.gap) < 0.01 and row.odds_ratio_p_value < 0.05
    assert "what the lines miss is counted into its gap" in repr(result)


def test_harm_beyond_the_controls_is_found_and_sized():
    frame = frame_of(cutoffs, 20_000, harm=0.05)
    result = audit(frame, {"groups": "race", "decision": "outcome", "controls": ["fico", "dti", "ltv"]})
    (row,) = result.gaps.itertuples()
    assert (result.tests.verdict[0], result.tests.lead_group[0]) == ("fail", "b")
    assert row.gap_low < 0.05 < row.gap_high


def least_cost(frame, tolerance=0.0, grant_only=False):
    """The LP over all rows, with phi from statsmodels' residuals."""
    members = (frame.assign(member=1.0 * (frame.race == group)) for group in "bc")
    residuals = np.column_stack(
        [smf.ols("member ~ fico + debt + product", rows).fit().resid for rows in members]
    )
    gaps = np.linalg.solve(residuals.T @ residuals, residuals.T)
    now, change = gaps @ frame.approved, gaps * (1 - 2 * frame.approved.to_numpy())
    most = 1 - frame.approved if grant_only else np.ones(len(frame))
    limits = np.concatenate([tolerance - now, tolerance + now])
    return linprog(
        frame.distance, np.vstack([change, -change]), limits, bounds=np.column_stack([0 * most, most])
    ).fun


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        pytest.param(1500, {}, marks=pytest.mark.spark_too),
        (1500, {"tolerance": 0.03}),
        (1500, {"grant_only": True}),
        (12_000, {"driver_budget": 2000}),
    ],
)
def test_the_statistic_and_the_plan_solve_the_row_lp(engine, rows, keys):
    frame = borrowers(rows, harm=0.7)
    result = audit(
        frame, KEYS | keys | {"controls": STRAIGHT, "distance": "distance", "plan": True, "id": "id"}
    )
    tolerance, plan = keys.get("tolerance", 0.0), result.plan_table().to_pandas()
    assert result.tests.statistic[0] == pytest.approx(least_cost(frame, tolerance), rel=1e-6)
    assert plan.share @ plan.distance == pytest.approx(
        least_cost(frame, tolerance, "grant_only" in keys), rel=1e-6
    )
    assert plan.share.sum() == pytest.approx(result.tests.rows_moved[0])
    moved = frame.astype({"approved": float})
    moved.loc[plan.id.astype(int), "approved"] += (plan.share * (1 - 2 * plan.decision)).to_numpy()
    after, _ = shortfalls("approved ~ race + fico + debt + product", moved)
    assert np.abs(after).max() == pytest.approx(tolerance, abs=1e-7)


def test_rows_that_tie_share_the_plan():
    frame = borrowers(9000, harm=0.7).assign(
        distance=1.0, fico=lambda f: f.fico // 100, debt=lambda f: f.debt // 30
    )
    result = audit(frame, KEYS | {"controls": STRAIGHT, "plan": True, "driver_budget": 2000})
    assert result.tests.statistic[0] == pytest.approx(least_cost(frame), rel=1e-6)
    assert result.plan_table().to_pandas().share.sum() == pytest.approx(least_cost(frame), rel=1e-6)


def test_a_missing_control_keeps_its_row_and_is_counted():
    frame = borrowers()
    frame.loc[:99, "fico"], frame.loc[50:119, "product"] = np.nan, None
    result = audit(frame, KEYS)
    marked = frame.assign(absent=frame.fico.isna()).fillna({"fico": 0, "product": "none"})
    assert result.tests.n[0] == len(frame)
    expected, _ = shortfalls("approved ~ race + fico + absent + debt + product", marked)
    assert list(by_group(result.gaps).textbook_gap) == pytest.approx(expected)
    assert {"100 rows have no 'fico'", "70 rows have no 'product'"} <= {
        w.split(".")[0] for w in result.warnings
    }


def test_collinear_and_constant_controls_change_nothing():
    frame = borrowers().assign(twice=lambda f: 2 * f.fico + 1, same=7, kind=lambda f: f["product"] + "!")
    more = [*STRAIGHT, "twice=linear", "same=linear", "kind"]
    plain, padded = (audit(frame, KEYS | {"controls": controls}).gaps for controls in (STRAIGHT, more))
    pd.testing.assert_frame_equal(plain, padded, rtol=1e-6)


def test_a_thousand_job_titles_are_absorbed():
    frame = frame_of(job_titles, 4000)
    gaps = audit(frame, {"groups": "race=a", "amounts": "outcome=log", "controls": ["title", "tenure"]}).gaps
    numbers = frame.assign(b=1.0 * (frame.race == "b"), log=np.log(frame.outcome))[["b", "tenure", "log"]]
    within = (numbers - numbers.groupby(frame.title).transform("mean")).to_numpy()
    assert gaps.textbook_gap[0] == pytest.approx(-np.linalg.lstsq(within[:, :2], within[:, 2])[0][0])
    alone = frame[frame.race == "b"].title.isin(frame[frame.race == "a"].title)
    assert gaps.not_comparable[0] == pytest.approx(1 - alone.mean(), abs=0.02)


def test_a_stand_in_for_the_group_is_named_in_the_headline_and_stops_a_strict_gate(fairot, tmp_path):
    frame = borrowers().query("race != 'c'")
    mixed = np.random.default_rng(0).random(len(frame)) < 0.04
    frame = frame.assign(area=np.where((frame.race == "b") ^ mixed, "east", "west"))
    frame["approved"] = (frame.area == "west") | (frame.id % 2 == 0)
    result = audit(frame, KEYS | {"controls": ["area"], "output": str(tmp_path)})
    assert "the control 'area' all but reveals 'race'" in repr(result).splitlines()[0]
    assert [fairot("check", tmp_path, *flags)[0] for flags in ([], ["--strict"])] == [0, 5]


def test_a_control_that_is_the_group_gives_no_verdict():
    frame = borrowers().assign(copy=lambda f: f.race + "!")
    assert list(audit(frame, KEYS | {"controls": ["copy"]}).tests.verdict) == ["untestable"]


def test_equalized_odds_is_tested_within_each_label():
    frame = borrowers(harm=0.7)
    result = audit(frame, KEYS | {"controls": STRAIGHT, "label": "repaid", "criteria": "equalized_odds"})
    for label, name in ((1, "positive label"), (0, "negative label")):
        gap, _ = shortfalls("approved ~ race + fico + debt + product", frame[frame.repaid == label])
        assert list(by_group(result.gaps[result.gaps.condition == name]).gap) == pytest.approx(gap)


def test_a_frequency_weight_is_so_many_rows():
    frame = borrowers(harm=0.5)
    weighted = audit(frame, KEYS | {"frequency_weight": "times"})
    repeated = audit(frame.loc[frame.index.repeat(frame.times)], KEYS)
    pd.testing.assert_frame_equal(weighted.gaps, repeated.gaps, rtol=1e-5)
    assert weighted.tests.statistic[0] == pytest.approx(repeated.tests.statistic[0])


def test_estimated_groups_are_regressed_on_their_probabilities():
    frame = borrowers(harm=0.7)
    gaps = by_group(audit(frame, KEYS | {"groups": [PROXY], "controls": STRAIGHT}).gaps)
    gap, error = shortfalls("approved ~ p_b + p_c + fico + debt + product", frame, cov_type="HC1")
    assert [*gaps.gap, *gaps.textbook_se] == pytest.approx([*gap, *error])


def test_the_engines_agree_with_every_feature_on(spark):
    keys = KEYS | {"groups": ["race", PROXY], "segment": "region", "strata": "tier", "cluster": "branch"}
    keys |= {
        "sampling_weight": "survey",
        "amounts": "pay=log",
        "distance": "distance",
        "plan": True,
        "id": "id",
    }
    assert_same_results(*(audit(borrowers(harm=0.7), keys | {"engine": name}) for name in ("local", "spark")))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"controls": ["race"]}, "any model would pass"),
        ({"controls": ["product=linear"]}, "--control product=category"),
        ({"controls": ["fico", "FICO"]}, "listed twice"),
        ({"challengers": "score"}, "without controls"),
        ({"method": "limit"}, "none of these tests"),
        ({"decision": None, "score": "score", "label": "repaid", "criteria": "auc"}, "--control goes with"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        audit(borrowers(200), KEYS | keys)


@pytest.mark.parametrize(
    ("controls", "gap", "error", "odds"),
    [
        (["pirat"], 0.177428, 0.024946, 0.280051),
        (
            ["pirat", "hirat", "lvrat", "phist", "insurance", "selfemp", "chist=category", "mhist=category"],
            0.087294,
            0.022456,
            0.504492,
        ),
    ],
)
def test_the_boston_study(public_data, controls, gap, error, odds):
    keys = {
        "input": str(public_data / "boston.csv"),
        "groups": "afam",
        "decision": "deny=no",
        "controls": controls,
    }
    (row,) = audit(None, keys).gaps.itertuples()
    assert [row.textbook_gap, row.textbook_se, row.odds_ratio] == pytest.approx([gap, error, odds], abs=2e-6)


def test_a_ratio_is_of_the_rates_among_comparable_people():
    """Group b sits in the band where everybody's rate is low, and gets 0.7 of the reference's in both."""
    cells = [
        ("a", "prime", 9000, 0.9),
        ("a", "sub", 1000, 0.3),
        ("b", "prime", 500, 0.63),
        ("b", "sub", 4000, 0.21),
    ]
    entries = [
        (round(people * share), race, band, approved)
        for race, band, people, rate in cells
        for approved, share in ((1, rate), (0, 1 - rate))
    ]
    frame = rows_of(*entries, columns="race band approved")
    result = audit(frame, KEYS | {"controls": "band", "min_ratio": 0.8})
    weights = np.array([9000 * 500 / 9500, 1000 * 4000 / 5000])
    assert result.gaps.comparable_rate[0] == pytest.approx(weights @ [0.9, 0.3] / weights.sum())
    assert (result.tests.verdict[0], result.tests.ratio[0]) == ("fail", pytest.approx(0.7))


def test_a_control_that_is_blank_for_the_refused_gives_no_verdict():
    frame = borrowers(harm=1)
    result = audit(frame.assign(debt=frame.debt.where(frame.approved == 1)), KEYS)
    assert result.tests.verdict[0] == "untestable"
    assert "probably filled in after the decision" in repr(result)


def test_a_control_that_fixes_the_outcome_is_doubted():
    frame = borrowers(harm=1)
    frame["status"] = frame.approved.map({1: "booked", 0: "declined"})
    assert (
        "'status' all but fixes the outcome"
        in repr(audit(frame, KEYS | {"controls": "status"})).split("\n")[0]
    )


@pytest.mark.parametrize(("harm", "verdict"), [(0, "untestable"), (0.05, "fail")])
def test_blanks_in_a_control_do_not_convict_a_blind_policy(harm, verdict):
    frame = frame_of(cutoffs, 20_000, harm=harm)
    frame.loc[::4, "fico"] = np.nan
    keys = {"groups": "race", "decision": "outcome", "controls": ["fico", "dti", "ltv"]}
    result = audit(frame, keys)
    (row,) = result.gaps.itertuples()
    assert row.gap > row.complete_gap and row.complete_gap_low < harm < row.complete_gap_high
    assert result.tests.verdict[0] == verdict


def test_a_corner_in_both_the_policy_and_the_groups_is_followed():
    frame = frame_of(corner, 20_000)
    (row,) = audit(
        frame, {"groups": "race", "decision": "outcome", "controls": ["first", "second"]}
    ).gaps.itertuples()
    assert row.textbook_gap > 0.1 and abs(row.gap) < 0.015


@pytest.mark.parametrize(
    "written", [pytest.param(None, marks=pytest.mark.spark_too), "%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y"]
)
def test_a_date_is_a_number(engine, written):
    frame = borrowers(600)
    hired = pd.Timestamp("2000-01-01") + pd.to_timedelta(20 * (frame.fico - 500), unit="D")
    frame = frame.assign(hired=hired.dt.strftime(written) if written else hired.dt.date)
    gaps = by_group(audit(frame, KEYS | {"controls": "hired=linear"}).gaps)
    assert list(gaps.gap) == pytest.approx(shortfalls("approved ~ race + fico", frame)[0], abs=1e-4)


def test_probabilities_with_controls_never_show_that_a_limit_holds():
    keys = KEYS | {"groups": [PROXY], "calibrated": True, "tolerance": 0.5}
    assert audit(borrowers(), keys | {"controls": []}).tests.within_limit[0]
    (test,) = audit(borrowers(), keys).tests.itertuples()
    assert (test.verdict, test.within_limit) == ("pass", False)
