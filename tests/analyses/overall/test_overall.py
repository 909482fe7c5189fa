"""Tests pooled across segments."""

import html

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import confint_proportions_2indep

from fairot_spark import audit

KEYS = {"groups": "g=a", "segment": "state", "selected": "selected", "applicants": "applicants"}


def states(gap, count=30):
    """The second group applies mostly where fewer are selected, so the raw gap is far wider."""
    rows = []
    for state in range(count):
        rate, size = 0.7 - 0.01 * state, 100 + 10 * state
        rows += [(state, "a", round(300 * rate), 300), (state, "b", round(size * (rate - gap)), size)]
    return pd.DataFrame(rows, columns=["state", "g", "selected", "applicants"])


def textbook(frame):
    cells = np.column_stack([frame.selected, frame.applicants - frame.selected])
    return StratifiedTable(list(cells.reshape(-1, 2, 2))).test_null_odds(correction=False).pvalue


def test_the_same_small_gap_everywhere_fails_the_run(engine, fairot, tmp_path):
    frame = states(0.04)
    result = audit(frame, KEYS | {"output": str(tmp_path)})
    (overall,) = result.overall.itertuples()
    assert set(result.tests.verdict) == {"pass"} and (overall.verdict, overall.worst_group) == ("fail", "b")
    assert overall.p_value == pytest.approx(textbook(frame)) and overall.gap == pytest.approx(0.04, abs=0.002)
    # The pooled test has a fifth of alpha, and once it fails the segments have all of it.
    assert overall.p_adjusted == pytest.approx(5 * overall.p_value)
    assert list(result.tests.p_adjusted) == pytest.approx(
        multipletests(result.tests.p_value, method="holm")[1]
    )
    assert list(result.overall) == list(result.tests)

    by_state = frame.groupby("state")[["selected", "applicants"]].sum()
    second = frame[frame.g == "b"].set_index("state")
    short = (second.applicants * by_state.selected / by_state.applicants - second.selected).sum()
    code, said, _ = fairot("check", tmp_path)
    for text in (str(result), said, html.unescape(result.report()._repr_html_())):
        assert (
            "pooled across the segments, 1 of 1 test failed" in text and f"shortfall of {short:.0f} " in text
        )
    assert code == 3 and fairot("check", tmp_path, "--sequential", "--strict")[0] == 5
    assert "Pooled across its segments, the last run failed" in fairot("history", tmp_path)[1]


def test_who_applies_where_is_no_gap(fairot, tmp_path):
    result = audit(states(0), KEYS | {"min_ratio": 0.9, "output": str(tmp_path)})
    assert (result.overall.verdict[0], result.overall.within_limit[0]) == ("pass", True)
    assert fairot("check", tmp_path)[0] == 0


def test_a_failed_segments_interval_allows_for_the_pick():
    frame = states(0, 9)
    frame.loc[1, "selected"] = 40
    result = audit(frame, KEYS)
    (failed,) = result.tests.query("verdict == 'fail'").itertuples()
    expected = confint_proportions_2indep(210, 300, 40, 100, "newcomb", alpha=0.05 * 0.8 / 9)
    assert (failed.gap_low, failed.gap_high) == pytest.approx(expected)


@pytest.mark.parametrize(
    "design",
    [{}, {"cluster": "person"}, {"sampling_weight": "w"}, {"strata": "job"}, {"min_ratio": 0.95}],
    ids=lambda design: next(iter(design), "plain"),
)
@pytest.mark.parametrize(
    "groups", ["g", [{"name": "g", "probabilities": {"a": "a", "b": "b"}}]], ids=["known", "proxy"]
)
def test_its_gap_is_that_of_the_segments_as_strata(design, groups):
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(
        {name: rng.integers(0, top, 3000) for name, top in {"state": 6, "job": 2, "person": 900}.items()}
    )
    frame = frame.assign(b=rng.beta(0.3, 0.5, 3000), w=rng.uniform(1, 3, 3000)).eval("a = 1 - b")
    frame["g"] = np.where(rng.random(3000) < frame.b, "b", "a")
    frame["y"] = rng.random(3000) < 0.4 + 0.05 * frame.state - 0.2 * (frame.g == "b")
    frame["both"] = 2 * frame.state + frame.job * ("strata" in design)
    keys = {"groups": groups, "decision": "y"} | design
    overall = audit(frame, keys | {"segment": "state"}).overall
    stratified = audit(frame, keys | {"strata": "both"}).tests
    assert overall.verdict[0] == "fail" and overall.gap[0] == pytest.approx(stratified.gap[0])
    if "min_ratio" not in design:
        assert overall.p_value[0] == pytest.approx(0.8 * stratified.p_value[0], rel=1e-6, abs=0)


def test_a_hidden_group_is_not_named_in_the_pooled_finding():
    frame = pd.concat(
        [states(0, 3), pd.DataFrame({"state": range(3), "g": "Zed", "selected": 0, "applicants": 8})]
    )
    result = audit(frame, KEYS | {"suppress_below": 30})
    assert result.overall.worst_group[0] == "Zed" and "Zed" not in result.report()._repr_html_()


def test_a_pooled_pass_does_not_pass_for_segments_that_gave_no_verdict(fairot, tmp_path):
    result = audit(states(0, 5), KEYS | {"min_group_size": 200, "output": str(tmp_path)})
    assert str(result).startswith("No segment could be tested. Pooled") and fairot("check", tmp_path)[0] == 4


@pytest.mark.parametrize("design", [{}, {"cluster": "person"}, {"min_ratio": 0.9}], ids=str)
def test_a_challenger_that_is_a_little_less_fair_everywhere_stops_its_gate(design, fairot, tmp_path):
    rng = np.random.default_rng(7)
    group, score, noise = rng.integers(0, 2, 4000), *rng.normal(size=(2, 4000))
    frame = pd.DataFrame(
        {"g": group, "s": score, "state": np.arange(4000) % 40, "person": np.arange(4000) // 2}
    )
    frame = frame.assign(worse=score + noise / 2 - 0.4 * group, alike=score + noise / 2)
    keys = {
        "groups": "g",
        "score": "s",
        "threshold": 0,
        "segment": "state",
        "challengers": ["worse", "alike"],
    }
    result = audit(frame, keys | design | {"output": str(tmp_path)})
    assert "less fair" not in set(result.alternatives.verdict) and "Less fair: worse (in" in str(result)
    assert [fairot("check", tmp_path, "--challenger", name)[0] for name in ("worse", "alike")] == [3, 0]
