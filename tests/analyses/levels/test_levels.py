import pandas as pd
import pytest
from borrowers import borrowers, by_group
from helpers import rows_of
from scipy import stats

from fairot_spark import InputError, audit

ORDERED = {"groups": "race=a", "levels": "tier=low,mid,top"}


def tiers(a, b):
    entries = [
        (n, race, tier)
        for race, counts in (("a", a), ("b", b))
        for n, tier in zip(counts, ("low", "mid", "top"))
    ]
    return rows_of(*entries, columns="race tier")


@pytest.mark.spark_too
def test_shares_and_the_rank_gap_need_no_further_scan(engine):
    frame = borrowers(harm=0.5).query("race != 'c'")
    result = audit(frame, ORDERED)
    shares = result.levels.pivot(index="group", columns="level", values="share")
    assert shares.to_numpy() == pytest.approx(
        pd.crosstab(frame.race, frame.tier, normalize="index").to_numpy()
    )
    a, b = (frame[frame.race == race].tier.map(["low", "mid", "top"].index) for race in "ab")
    assert by_group(result.gaps).gap["b"] == pytest.approx(
        stats.mannwhitneyu(a, b).statistic / len(a) / len(b) - 0.5
    )
    assert (result.tests.verdict[0], result.tests.lead_group[0], result.runs.scans[0]) == ("fail", "b", 1)


def test_a_gap_at_one_cut_alone_fails():
    result = audit(tiers((40, 60, 150), (85, 15, 150)), ORDERED)
    (finding,) = result.findings.itertuples()
    assert (finding.group, finding.condition, finding.gap) == ("b", "mid or better", pytest.approx(0.18))
    assert result.tests.verdict[0] == "fail"


def test_without_an_order_the_test_is_pearsons():
    frame = borrowers(400)
    (test,) = audit(frame, ORDERED | {"levels": "tier"}).tests.itertuples()
    assert test.p_value == pytest.approx(stats.chi2_contingency(pd.crosstab(frame.race, frame.tier)).pvalue)


def test_the_order_says_who_is_behind():
    frame = tiers((50, 100, 150), (150, 100, 50))
    orders = ("low,mid,top", "top,mid,low")
    assert [audit(frame, ORDERED | {"levels": f"tier={order}"}).tests.lead_group[0] for order in orders] == [
        "b",
        "a",
    ]


def test_an_unlisted_level_is_refused_until_it_is_declared_missing():
    keys = ORDERED | {"levels": "tier=low,top"}
    with pytest.raises(InputError, match="also holds 'mid'"):
        audit(tiers((10, 5, 10), (10, 5, 10)), keys)
    assert audit(tiers((10, 5, 10), (10, 5, 10)), keys | {"unknown": "tier=mid"}).tests.n[0] == 40


def test_the_bank_study(public_data):
    keys = {
        "input": str(public_data / "bankwages.csv"),
        "groups": "gender",
        "levels": "job=custodial,admin,manage",
    }
    (test,) = audit(None, keys).tests.itertuples()
    assert (test.verdict, test.lead_group) == ("fail", "female")
    assert "Pearson's chi-square is 79.28" in test.note
