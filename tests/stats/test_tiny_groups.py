"""Tiny groups neither hide a gap between large ones, nor lead the findings."""

import re

import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import test_proportions_2indep as two_rates

from fairot_spark import audit

COUNTS = {"selected": "selected", "applicants": "applicants"}
LARGE = [("a", 1000, 2000), ("b", 350, 1000)]
TINY = [(f"t{size}", size // 2, size) for size in (98, 96, 94, 92, 90)]


def counted(*cells, groups="g", **keys):
    frame = pd.DataFrame(cells, columns=["g", "selected", "applicants"])
    return audit(frame, {"groups": groups} | COUNTS | keys)


def test_five_of_them_leave_the_large_pair_most_of_alpha():
    alone = two_rates(350, 1000, 1000, 2000, 0.8, "score", "ratio", "smaller", correction=False).pvalue
    assert counted(*LARGE, min_ratio=0.8).tests.p_value[0] == pytest.approx(alone, rel=1e-3)
    assert counted(*LARGE, *TINY, min_ratio=0.8).tests.p_value[0] == pytest.approx(alone / 0.65, rel=1e-3)


def test_nor_do_they_dilute_the_chi_square():
    cells = [("a", 1000, 2000), ("b", 450, 1000)]
    pvalues = [
        stats.chi2_contingency([[hits, size - hits] for _, hits, size in some], correction=False).pvalue
        for some in (cells, cells + TINY)
    ]
    assert pvalues[1] > 0.05 and counted(*cells, *TINY).tests.p_value[0] == pytest.approx(pvalues[0] / 0.65)


def test_a_tiny_victim_still_fails_the_test():
    result = counted(("a", 1000, 2000), ("b", 500, 1000), *TINY, ("victim", 5, 60))
    assert (result.tests.verdict[0], result.tests.worst_group[0]) == ("fail", "victim")


def test_the_surest_harm_leads_and_tests_has_its_figures():
    result = counted(("a", 6000, 10_000), ("b", 2000, 5000), ("few", 9, 30))
    lead, test = result.findings.iloc[0], result.tests.iloc[0]
    assert result.findings.group.tolist() == ["b", "few"] and result.findings.proven.all()
    assert (test.lead_group, test.lead_reference, test.lead_gap_low) == ("b", "a", lead.gap_low)
    assert (test.lead_gap, test.gap) == pytest.approx((0.2, 0.3)) and test.worst_group == "few"
    by_ratio = counted(("a", 6000, 10_000), ("b", 2000, 5000), ("few", 9, 30), min_ratio=0.8).tests.iloc[0]
    assert by_ratio.worst_group == "b" and (by_ratio.ratio, by_ratio.smallest_ratio) == pytest.approx(
        (2 / 3, 0.5)
    )
    assert 0 < str(result).index("b (g, 5,000 people)") < str(result).index("few (g, 30 people)")


def test_a_named_reference_is_in_every_finding():
    cells = [("top", 6000, 10_000), ("named", 500, 1000), ("near", 4900, 10_000), ("low", 3000, 10_000)]
    findings = counted(*cells, groups="g=named").findings
    assert findings[["group", "reference"]].values.tolist() == [["low", "named"], ["named", "top"]]


def test_one_comparison_has_one_p_value():
    result = counted(("a", 30, 50), ("b", 23, 50), ("c", 28, 50))
    assert re.findall(r"\b0\.\d+", str(result)) == [f"{result.tests.p_adjusted[0]:.2f}"]


def test_a_slight_gap_is_sized_in_the_first_line():
    first = str(counted(("a", 15_012_000, 25_000_000), ("b", 15_000_000, 25_000_000))).splitlines()[0]
    assert "Only a tiny gap, of 0.048 points" in first and "--tolerance" in first
    assert "50,000,000" in first and "2 of 2" not in first
    assert "tiny" not in str(counted(("a", 5000, 1_000_000), ("b", 2500, 1_000_000))).splitlines()[0]


def test_a_group_that_the_test_left_out_does_not_borrow_its_p_value():
    result = counted(("a", 100, 200), ("b", 100, 200), ("few", 0, 25), min_group_size=30)
    assert "Chance does not explain the gap" in str(result)
