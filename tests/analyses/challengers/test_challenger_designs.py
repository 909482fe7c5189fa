"""Challengers with clusters and with probabilities, against audits of each score and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import spark_too
from proxy_rows import config, people

from fairot_spark import audit

PARITY = {"criteria": "statistical_parity"}


def rows(size=3000, groups=2):
    data, rng = people(size, groups), np.random.default_rng(1)
    branch = rng.integers(0, 100, size)
    other = (
        data.score + 0.5 * (data.true == groups - 1) + rng.normal(0, 0.7, (100, groups))[branch, data.true]
    )
    return data.assign(
        branch=branch, other=other, patchy=other.mask(data.id % 9 == 0), survey=rng.lognormal(0, 0.5, size)
    )


@pytest.mark.parametrize(
    "keys", [{}, spark_too({"strata": "region", "sampling_weight": "survey", "cluster": "branch"})]
)
def test_each_estimated_gap_is_that_of_an_audit_of_its_score(engine, keys):
    data = rows(900, 3)
    result = audit(data, config(3, criteria="equalized_odds", challengers=["other=0.2", "patchy"], **keys))
    for row in result.alternatives.itertuples():
        scored = data.dropna(subset=row.challenger)
        alone = config(3, criteria="equalized_odds", engine="local", **keys)
        assert row.audited_gap == pytest.approx(audit(scored, alone).tests.gap[0])
        assert row.gap == pytest.approx(
            audit(scored, alone | {"score": row.challenger, "threshold": row.threshold}).tests.gap[0]
        )
    swaps = result.swaps.query("challenger == 'other'").set_index("group")
    assert swaps.swapped_in["g1"] == round(data.g1[(data.other >= 0.2) & (data.score < 0)].sum())


def test_the_intervals_by_cluster_are_the_sandwich_of_the_paired_differences():
    data = rows()
    keys = config(2, **PARITY, challengers="other=0") | {"groups": "true"}
    plain, row = (audit(data, keys | more).alternatives.iloc[0] for more in ({}, {"cluster": "branch"}))
    old, new, by_branch = (
        data.score >= 0,
        data.other >= 0,
        {"cov_type": "cluster", "cov_kwds": {"groups": data.branch}, "use_t": True},
    )
    gap = sm.OLS(new * 1.0 - old, sm.add_constant(1 - data.true)).fit(**by_branch).conf_int().iloc[1]
    assert (row.gap_change_low, row.gap_change_high) == pytest.approx(tuple(gap), abs=0.005)
    assert row.gap_change_high - row.gap_change_low > 1.5 * (plain.gap_change_high - plain.gap_change_low)
    right = (new == data.label) * 1.0 - (old == data.label)
    accuracy = sm.OLS(right, np.ones(len(data))).fit(**by_branch).conf_int().iloc[0]
    assert (row.accuracy_change_low, row.accuracy_change_high) == pytest.approx(tuple(accuracy), abs=0.001)


@pytest.mark.spark_too
def test_quotas_are_matched_in_each_stratum_with_clusters(engine):
    data = rows(600)
    keys = config(
        2, **PARITY, challengers="other", strata="region", top="30%", threshold=None, beside=["sex"]
    )
    plain = audit(data, keys | {"engine": "local"}).alternatives
    doubled = audit(pd.concat([data] * 2), keys | {"cluster": "id"}).alternatives
    np.testing.assert_allclose(doubled.gap_change, plain.gap_change, atol=0.01)
    widths = [(table.gap_change_high - table.gap_change_low).to_numpy() for table in (doubled, plain)]
    np.testing.assert_allclose(*widths, rtol=0.15)


def test_ten_challengers_at_their_own_thresholds_share_the_scans():
    data, keys = rows(30_000), config(2) | {"groups": "true"}
    many = audit(data, keys | {"challengers": [f"other={threshold / 10}" for threshold in range(10)]})
    assert many.runs.scans[0] == audit(data, keys).runs.scans[0] + 2  # for all the AUCs
    unlabeled = keys | PARITY | {"label": None}
    one = audit(data, unlabeled | {"challengers": "other=0"})
    assert one.runs.scans[0] == audit(data, unlabeled).runs.scans[0]
    assert many.challengers.selection_rate[3] == pytest.approx((data.other >= 0.3).mean())
