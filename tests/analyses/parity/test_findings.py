"""What a reader is told: the tables, the terminal and the report of small made-up audits."""

import html
import re

import designs
import numpy as np
import pandas as pd
import pytest
from helpers import LOANS, loan_frame
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.contingency_tables import StratifiedTable

from fairot_spark import audit, projection_test


def decisions(*cells):
    """From (selected, size, group[, stratum]) entries."""
    rows = [(int(i < hits), *rest, None)[:3] for hits, size, *rest in cells for i in range(size)]
    return pd.DataFrame(rows, columns=["y", "g", "s"])


def run(*cells, **config):
    return audit(decisions(*cells), {"groups": "g", "decision": "y"} | config)


def page(result):
    return html.unescape(result.report()._repr_html_())


def first_page(result):
    return page(result).partition("<body>")[2].partition("<h2>Rates by group")[0]


FOUR_FIFTHS = [(400, 500, "top"), (225, 500, "low"), (500, 1000, "large")]


def test_four_fifths_compares_with_the_most_selected(engine):
    result = run(*FOUR_FIFTHS, min_ratio=0.8)
    test = result.tests.iloc[0]
    assert (test.verdict, test["compare"], test.reference, test.ratio) == ("fail", "all", "top", 0.5625)
    assert result.comparisons.set_index("group").ratio.to_dict() == {"low": 0.5625, "large": 0.625}
    assert result.findings.group.tolist() == ["low", "large"] and result.findings.proven.all()
    assert not result.warnings


def test_a_reference_that_is_not_the_most_selected_is_warned_of_and_the_ratios_are_raised(engine):
    result = run(*FOUR_FIFTHS, groups="g=large", min_ratio=0.8)
    assert result.tests.verdict[0] == "pass"
    assert "'large' is not the most selected group of 'g': 'top' has 80.0%" in result.warnings[0]
    for text in ("\n".join(str(result).splitlines()[:3]), first_page(result)):
        assert "2 impact ratios are under 0.8" in text
        assert "Chance does not explain" in text and "Favorable decision: y = 1" in text


def test_an_intersection_that_neither_attribute_shows_is_raised(engine):
    data = decisions((70, 100, "a", "f"), (30, 100, "a", "m"), (30, 100, "b", "f"), (70, 100, "b", "m"))
    result = audit(data, {"groups": ["g", "s"], "decision": "y"})
    assert set(result.tests.verdict) == {"pass"}
    assert re.match(r"No test failed, but .*\n.*\n(a & m|b & f) \(g & s.* Chance does not", str(result))
    assert "chance is not ruled out" in str(run((6, 10, "a"), (4, 10, "b")))


def test_layoffs_show_the_ratio_of_adverse_rates(engine):
    result = run((980, 1000, "young"), (900, 1000, "old"), min_ratio=0.8)
    assert (result.tests.verdict[0], result.comparisons.adverse_ratio[0]) == ("pass", pytest.approx(5))
    assert "10.0%, against 2.0% for young, 5.0 times as often" in str(result).splitlines()[2]


def test_strata_lead_with_the_pooled_gap_and_name_a_stratum_that_stands_alone(engine):
    cells = [(300, 500, "m", "A"), (85, 100, "f", "A"), (130, 400, "m", "B"), (170, 600, "f", "B")]
    cells += [(50, 200, "m", "C"), (80, 400, "f", "C")]
    result = run(*cells, strata="s", groups="g=m")
    tables = [[[f[0], f[1] - f[0]], [m[0], m[1] - m[0]]] for m, f in zip(cells[::2], cells[1::2])]
    expected, (pooled,) = StratifiedTable(tables), result.comparisons.query("pooled").itertuples()
    cmh = expected.test_null_odds(correction=False)
    assert pooled.odds_ratio == pytest.approx(expected.oddsratio_pooled)
    assert tuple(result.estimates[["cmh_statistic", "cmh_p_value"]].iloc[0]) == pytest.approx(
        (cmh.statistic, cmh.pvalue)
    )
    weights = np.array([500 * 100 / 600, 400 * 600 / 1000, 200 * 400 / 600])
    gap = weights @ [0.6 - 0.85, 130 / 400 - 170 / 600, 0.05] / weights.sum()
    assert (pooled.gap, result.tests.gap[0]) == pytest.approx((gap, abs(gap)))
    assert cmh.pvalue > 0.05 and result.tests.verdict[0] == "fail"
    assert (
        "In stratum A, m (g, 500 people) is 25.0" in str(result)
        and "Pooled over all strata" in result.report()
    )


@pytest.mark.parametrize(
    "limit", [{}, {"tolerance": 0.03}, {"min_ratio": 0.9}, {"tolerance": 0.03, "sided": "one"}]
)
def test_a_pass_never_shows_a_gap_beyond_the_limit_and_a_limit_never_fails_without_one(engine, limit):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"s": np.repeat(np.arange(40), 2400), "g": np.arange(96_000) % 8})
    data["y"] = rng.random(len(data)) < 0.5 - 0.006 * data.s * (data.g == 3)
    result = audit(data, {"groups": "g", "decision": "y", "segment": "s"} | limit)
    tests = result.tests.set_index("segment")
    passed, shown = (
        tests[tests.verdict == "pass"],
        result.comparisons.groupby("segment").beyond_tolerance.any(),
    )
    assert 5 < len(passed) < 35 and not shown[passed.index].any()
    if "min_ratio" in limit:
        assert (passed.ratio_high >= 0.9).all()
    else:
        assert (passed.gap_low <= limit.get("tolerance", 0)).all()
    proven = result.findings.groupby("segment").proven.any()
    assert not limit or proven[tests.index[tests.verdict == "fail"]].all()


def test_a_p_value_does_not_depend_on_the_runs_other_tests(engine):
    data = loan_frame(20_000)
    together = audit(data, LOANS | {"alpha": 0.3}).tests.set_index("test")
    alone = audit(data, LOANS | {"groups": "sex", "criterion": "equal_opportunity"}).tests.iloc[0]
    assert (together.p_value[alone.test], together.method[alone.test]) == (
        pytest.approx(alone.p_value),
        alone.method,
    )
    assert not together.note.str.contains("steps|ties").any()


@pytest.mark.parametrize(
    ("cells", "within", "words", "strict"),
    [
        ([(2500, 5000, "a"), (2450, 5000, "b")], True, "shown to be within", 0),
        ([(25, 50, "a"), (24, 50, "b")], False, "inconclusive", 5),
        ([(2500, 5000, "a"), (2450, 5000, "b"), (1, 2, "c")], False, "Under 5 people", 5),
        ([(2500, 5000, "a"), (2000, 5000, "b")], False, "FAIL", 3),
    ],
)
def test_a_pass_says_whether_it_shows_anything(engine, fairot, tmp_path, cells, within, words, strict):
    result = run(*cells, tolerance=0.05, output=tmp_path)
    assert result.tests.within_limit[0] == within and words in str(result)
    assert fairot("check", tmp_path, "--strict")[0] == strict
    assert run(*cells).tests.within_limit.isna().all()


@pytest.mark.parametrize("limit", [{}, {"tolerance": 0.05}, {"min_ratio": 0.8}])
def test_the_blind_spot_is_the_worst_measured_groups_and_is_found_four_times_in_five(engine, limit):
    sizes = (3000, 2000, 1000, 120)
    result = run(*((size // 2, size, f"g{i}") for i, size in enumerate(sizes)), **limit)
    test, rng = result.tests.iloc[0], np.random.default_rng(0)
    assert (test.worst_measured, test.worst_measured_gap) == ("g3", test.detectable_gap_all)
    quoted = f"group, g3 .* under {100 * test.detectable_gap_all:.1f} points"
    assert bool(re.search(quoted, str(result))) == (limit != {"min_ratio": 0.8})  # that one is shown within
    drawn = (designs.groups(rng, (0.5, 0.5, 0.5, 0.5 - test.detectable_gap_all), sizes) for _ in range(250))
    failed = [
        projection_test(**rows, distance=None, criterion="statistical_parity", **limit).pvalue < 0.05
        for rows in drawn
    ]
    assert 0.72 < np.mean(failed) < 0.89


@pytest.mark.spark_too
def test_clusters_widen_every_interval_as_the_sandwich_does(engine):
    rows = designs.clusters(np.random.default_rng(0), (300, 200), 8)
    data = pd.DataFrame(rows).assign(label=lambda d: d.cluster % 2)
    config = {"groups": "group=0", "decision": "decision", "label": "label"}
    plain, clustered = audit(data, config), audit(data, config | {"cluster": "cluster"})
    for measure, own in (
        ("selection_rate", data),
        ("tpr", data[data.label == 1]),
        ("tnr", data[data.label == 0]),
    ):
        fit = OLS(own.decision.astype(float), own[["group"]].assign(one=1)).fit(
            cov_type="cluster", cov_kwds={"groups": own.cluster}
        )
        row = clustered.groups.iloc[1]
        width = row[f"{measure}_difference_high"] - row[f"{measure}_difference_low"]
        assert width == pytest.approx(2 * 1.96 * fit.bse["group"], rel=0.07)
    assert (clustered.tests.detectable_gap_all > 1.7 * plain.tests.detectable_gap_all).all()
    twin = projection_test(**rows, distance=None, criterion="statistical_parity")
    assert clustered.tests.p_value[0] == pytest.approx(twin.pvalue)


def test_the_group_furthest_behind_leads_though_another_gap_is_larger(engine):
    result = run((225, 300, "high"), (105, 300, "low"), (1000, 2000, "middle"))
    assert result.findings[["group", "reference"]].values.tolist() == [["low", "middle"], ["middle", "high"]]
    assert "low vs middle" in str(result)


def test_one_person_is_no_finding_and_sets_no_bar(engine):
    result = run((375, 500, "a"), (370, 500, "b"), (1, 1, "x"))
    assert result.findings.group.tolist() == ["b"] and result.tests.gap[0] == pytest.approx(0.01)
    assert str(result).startswith("1 test passed") and "Too small to judge (under 30 rows): g x" in str(
        result
    )


def test_a_small_group_that_fails_a_test_is_not_called_too_small(engine):
    result = run((41, 68, "w"), (9, 27, "b"), (6, 23, "h"))
    assert result.findings.query("proven").group.tolist() == ["h", "b"]
    assert not re.search("small to judge", str(result) + page(result) + result.tests.note[0])


def test_a_hidden_groups_failure_is_not_pinned_on_a_visible_one(engine):
    result = run((800, 1000, "first"), (790, 1000, "second"), (0, 9, "secret"), suppress_below=10)
    assert result.tests.verdict[0] == "fail" and "secret" not in page(result)
    assert "hidden from this report" in first_page(result) and "second" not in first_page(result)


@pytest.mark.spark_too
def test_a_tiny_group_that_drives_the_plan_is_named_and_grants_alone_are_on_offer(engine):
    data = decisions((600, 1000, "a"), (500, 1000, "b"), (2, 18, "tiny"))
    data["d"] = np.where((data.g == "tiny") & (data.y == 0), 1e6, 1.0)
    config = {"groups": "g", "decision": "y", "distance": "d", "plan": True}
    result, granting = audit(data, config), audit(data, config | {"grant_only": True})
    test, other = result.tests.iloc[0], granting.tests.iloc[0]
    assert (test.rows_granted, test.rows_revoked) == pytest.approx((0, 1100 - 2000 / 9))
    assert "driven by the group tiny, with only 18 rows" in str(result) and "--grant-only" in str(result)
    assert (other.rows_granted, other.rows_revoked) == pytest.approx((100 + 0.6 * 18 - 2, 0))
    assert (other.statistic, other.p_value) == (test.statistic, test.p_value) and "driven" not in str(
        granting
    )
    assert set(granting.moves.direction) == {"to favorable"} and granting.runs.plan_rows[0] == 516


def test_a_pass_lists_no_decisions_to_change_and_charts_of_one_rate_share_an_axis(engine):
    data = loan_frame(20_000)
    passing = audit(data, LOANS | {"groups": "sex"})
    assert "to grant" not in str(passing) + page(passing) and "least change" not in page(passing)
    figures = re.findall(r"Selection rate by \w+<small>.*?</svg>", page(audit(data, LOANS)))
    ticks = [re.findall(r'x="([\d.]+)" y="\d+" class="middle faint">([\d.]+%)', figure) for figure in figures]
    assert len(ticks) == 2 and ticks[0] == ticks[1] != []


def test_the_examiners_figures(engine):
    data = decisions((12, 40, "a"), (48, 80, "b"))
    data["score"] = np.where(data.y, 2 + data.index / 100, data.index / 100)
    for favorable, sign in (("high", 1), ("low", -1)):
        config = {"groups": "g", "score": "score", "threshold": sign * 1.9, "favorable": favorable}
        row = audit(data.assign(score=sign * data.score), config).impact.iloc[0]
        assert (row.compared_with, row.shortfall) == ("b", pytest.approx(12))
        assert (row.standard_deviations, row.fisher_p_value) == pytest.approx((3.098, 0.003409), rel=2e-4)
        assert row.odds_ratio == pytest.approx(stats.fisher_exact([[12, 28], [48, 32]]).statistic)
        t = stats.ttest_ind(data.score[data.g == "a"], data.score[data.g == "b"]).statistic
        assert row.standardized_difference == pytest.approx(sign * t * np.sqrt(1 / 40 + 1 / 80))


def test_a_large_fair_stratum_does_not_hide_fifty_unfair_ones(engine):
    cells = [(hits, 20, group, f"s{index}") for index in range(50) for hits, group in ((6, "f"), (12, "m"))]
    result = run(*cells, (4500, 5000, "f", "big"), (4500, 5000, "m", "big"), strata="s", min_ratio=0.8)
    assert result.tests.verdict[0] == "fail" and "Together, the strata show more" in str(result)


def test_the_stratum_behind_a_failure_is_named_however_small_or_alone(engine):
    cells = [(50, 100, group, "a") for group in "ABC"] + [(990, 1000, "A", "b"), (990, 1000, "B", "b")]
    assert "has 3 rows of the group C. In stratum b, C (g, 3 people)" in str(
        run(*cells, (0, 3, "C", "b"), strata="s")
    )
    cells = [(2500, 5000, "W", "a"), (500, 1000, "B", "a"), (500, 1000, "H", "a")]
    result = run(*cells, (50, 500, "B", "b"), (300, 500, "H", "b"), strata="s", tolerance=0.1)
    assert "In stratum b, B (g, 500 people) is 50.0 points behind H" in str(result)


def test_a_group_that_was_left_out_is_not_shown_to_be_within(engine):
    test = run((500, 1000, "a"), (500, 1000, "b"), (0, 25, "c"), min_group_size=30, min_ratio=0.8).tests.iloc[
        0
    ]
    assert (test.within_limit, list(test.left_out)) == (False, ["c"])


def test_within_a_limit_of_the_reference_is_not_called_within_it_of_everyone(engine):
    result = run((5000, 10_000, "a"), (2700, 5000, "b"), (2300, 5000, "c"), tolerance=0.06)
    assert "every gap to the reference shown to be within" in str(result)


def test_one_cluster_a_group_cannot_be_tested(engine):
    result = run((300, 600, "a", "x"), (240, 600, "b", "y"), cluster="s")
    assert result.tests.verdict[0] == "untestable" and "enough clusters" in str(result)


def test_labels_of_the_approved_alone_give_no_pass(engine):
    data = loan_frame().assign(repaid=lambda d: d.repaid.where(d.approved))
    result = audit(data, LOANS | {"groups": "sex"})
    assert result.tests.verdict.tolist() == ["pass", *["untestable"] * 3]
    assert "Only rows with a favorable decision have a label" in str(result)


def test_one_decision_for_everybody_is_said_in_the_headline(engine):
    result = audit(loan_frame(200), LOANS | {"groups": "sex", "threshold": 43})
    assert str(result).startswith("No test failed, but every decision is unfavorable")
