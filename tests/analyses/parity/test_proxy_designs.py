"""Probabilities with strata, sampling weights and clusters, against the row-by-row LP and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_same_results
from proxy_rows import assert_fair, config, full_lp, names, people, phi_of

from fairot_spark import audit, projection_test
from fairot_spark.base import limits

PARITY = {"criteria": "statistical_parity"}
EVERYTHING = {"strata": "office", "sampling_weight": "survey", "cluster": "tract"}


def rows(size=600, groups=3, seed=0, **options):
    data, rng = people(size, groups, seed, **options), np.random.default_rng(seed + 1)
    office = np.digitize(data.g0 + rng.normal(0, 0.3, size), [0.3, 0.7])
    tract = rng.integers(0, 40, size)
    score = data.score + 0.5 * office - 0.5 + rng.normal(0, 0.6, 40)[tract]
    return data.assign(office=office, tract=tract, score=score, survey=rng.lognormal(0, 0.5, size))


@pytest.mark.parametrize("keys", [{"strata": "office"}, {"sampling_weight": "survey"}, EVERYTHING])
@pytest.mark.parametrize("criterion", ["statistical_parity", "equalized_odds"])
def test_the_plan_solves_the_row_by_row_lp(keys, criterion):
    data = rows()
    result = audit(data, config(3, criteria=criterion, reference="g0", plan=True, id="id", **keys))
    weight = (
        (data.survey / data.survey.mean()).to_numpy() if "sampling_weight" in keys else np.ones(len(data))
    )
    strata = data.office if "strata" in keys else 0 * data.office
    phi = np.hstack(
        [
            phi_of(data, 3, criterion, weight=weight * inside) * inside[:, None]
            for inside in np.eye(strata.max() + 1)[strata].T
        ]
    )
    decision = data.score >= 0
    assert result.tests.statistic[0] == pytest.approx(
        full_lp(decision, data.score.abs(), phi, (0, 0), weight), rel=1e-6
    )
    plan = result.plan_table().to_pandas()
    share = np.bincount(plan.id.astype(int), plan.share, len(data))
    assert_fair(decision, share, phi, (0, 0), weight)
    assert result.tests.rows_moved[0] == pytest.approx(share.sum())
    arrays = {
        "strata": strata if "strata" in keys else None,
        "sampling_weight": data.survey if "sampling_weight" in keys else None,
    }
    arrays |= {"cluster": data.tract if "cluster" in keys else None, "probabilities": data[names(3)]}
    twin = projection_test(decision, data.score.abs(), None, data.label, criterion, "g0", **arrays)
    assert (twin.statistic, twin.pvalue) == pytest.approx(
        (result.tests.statistic[0], result.tests.p_value[0]), rel=1e-6
    )


def test_the_regression_within_strata_is_least_squares_with_fixed_effects():
    data = rows(3000)
    result = audit(data, config(3, reference="g0", **PARITY, **EVERYTHING))
    design = np.column_stack([data[["g1", "g2"]], np.eye(3)[data.office]])
    fit = sm.WLS((data.score >= 0) * 1.0, design, data.survey).fit(
        cov_type="cluster", cov_kwds={"groups": data.tract}
    )
    pooled = result.comparisons[result.comparisons.pooled].set_index("group").loc[["g1", "g2"]]
    np.testing.assert_allclose(pooled.regression_gap, -fit.params[:2], rtol=1e-7)
    error = (pooled.regression_gap_high - pooled.regression_gap_low).to_numpy() / 4
    assert (error > 0.95 * fit.bse[:2].to_numpy()).all() and (error < 1.4 * fit.bse[:2].to_numpy()).all()


def test_a_gap_that_only_the_strata_make_is_no_gap_within_them():
    data = rows(20_000, 2, gap=0)
    assert audit(data, config(2, **PARITY, cluster="tract")).tests.p_value[0] < 1e-6
    assert audit(data, config(2, **PARITY, strata="office")).tests.p_value[0] > 0.01


def test_strata_that_fix_the_probabilities_leave_nothing_to_test():
    data = rows(groups=2).assign(g0=lambda data: 0.2 + 0.3 * data.office, g1=lambda data: 1 - data.g0)
    test = audit(data, config(2, **PARITY, strata="office")).tests.iloc[0]
    assert test.verdict == "untestable" and "same in every row of a stratum" in test.note


def test_repeating_each_person_adds_no_evidence():
    data = rows(1000, 2, gap=0.4)
    once = audit(data, config(2, **PARITY)).tests.p_value[0]
    repeated = pd.concat([data] * 5)
    assert audit(repeated, config(2, **PARITY)).tests.p_value[0] < once**3
    assert once**1.1 < audit(repeated, config(2, **PARITY, cluster="id")).tests.p_value[0] < once**0.9


def test_sure_probabilities_give_the_pooled_gaps_of_known_groups():
    data = rows()
    data[names(3)] = np.eye(3)[data.true]
    known = data.assign(race=np.array(names(3))[data.true])
    ours = audit(data, config(3, **EVERYTHING))
    theirs = audit(known, config(3, **EVERYTHING) | {"groups": "race"})
    np.testing.assert_allclose(
        ours.tests[["gap", "statistic", "n"]], theirs.tests[["gap", "statistic", "n"]], rtol=1e-6
    )


def test_very_many_strata_are_tested_without_the_least_change(monkeypatch):
    monkeypatch.setattr(limits, "ROW_PROBLEMS", 2)
    test = audit(rows(3000), config(3, **PARITY, strata="office", plan=True)).tests.iloc[0]
    assert test.verdict == "fail" and np.isnan(test.statistic) and "not worked out" in test.caveats[0]


def test_the_engines_agree_with_every_feature_on(spark):
    data = rows().assign(
        other=lambda data: data.score + data.g2, g0=lambda data: data.g0.mask(data.id % 50 == 0)
    )
    keys = config(
        3,
        beside=["sex"],
        criteria="equal_opportunity",
        challengers=["other"],
        plan=True,
        id="id",
        **EVERYTHING,
    )
    results = [audit(data, keys | {"engine": engine}) for engine in ("local", "spark")]
    assert_same_results(*results)
    assert "Groups estimated from probabilities" in results[0].report()._repr_html_()


def test_the_report_gives_the_gaps_over_all_strata_and_a_thin_stratum_raises_no_doubt():
    data = rows(20_000, 2).assign(score=np.random.default_rng(5).normal(size=20_000))
    data.loc[data.g0.between(0.49, 0.51), "office"] = -1
    result = audit(data, config(2, **PARITY, strata="office"))
    pooled = result.comparisons.query("pooled").iloc[0]
    page = result.report()._repr_html_()
    assert result.tests.verdict[0] == "pass" and "too little information" not in page
    assert f"{100 * pooled.regression_gap_low:.1f} to {100 * pooled.regression_gap_high:.1f}" in page.replace(
        "−", "-"
    )
