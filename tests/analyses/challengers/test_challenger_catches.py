"""Challengers whose smaller gap hides a cost."""

import html

import numpy as np
import pandas as pd
import pytest

from fairot_spark import audit

CLEAN = "Challengers that are fairer at no proven loss"


def people(*cells):
    """From (group, size, selected by the audited model, selected by the challenger) entries."""
    rows = [(name, int(i < old), int(i < new)) for name, size, old, new in cells for i in range(size)]
    return pd.DataFrame(rows, columns=["g", "old", "new"])


def run(frame, **keys):
    config = {"groups": "g=a", "decision": "old", "challengers": "new=1", "criteria": "statistical_parity"}
    return audit(frame, config | keys)


def test_a_ratio_that_is_reached_by_a_wider_gap_the_other_way_is_mixed():
    result = run(people(("a", 2000, 1000, 600), ("b", 2000, 700, 1400)), min_ratio=0.8)
    row = result.alternatives.iloc[0]
    assert (row.verdict, row.gap_grew, result.challengers.tests_fairer[0]) == ("mixed", True, 0)
    assert "the gap reverses and grows from 15.0 to 40.0 points, with a now behind b" in repr(result)


@pytest.mark.parametrize(("selected", "verdict"), [(1500, "mixed"), (1800, "fairer")])
def test_another_group_pushed_past_the_limit_is_a_trade(engine, selected, verdict):
    frame = people(("a", 4000, 2000, 2000), ("b", 4000, 1000, 1900), ("c", 4000, 2000, selected))
    result = run(frame, min_ratio=0.8)
    row = result.alternatives.iloc[0]
    assert (row.verdict, row.worse_off_group, row.worse_off_against) == (verdict, "c", "a")
    assert (row.audited_shortfall, row.shortfall) == pytest.approx((0, 1 - selected / 2000))
    assert f"c falls from a ratio of 1.000 to {selected / 2000:.3f} against a" in repr(result)
    assert ("Trading one gap for another" in repr(result)) == (verdict == "mixed")


@pytest.mark.parametrize(("selected", "verdict"), [(1400, "mixed"), (1800, "fairer")])
def test_with_no_limit_a_setback_of_half_the_gain_is_a_trade(selected, verdict):
    result = run(people(("a", 4000, 2000, 2000), ("b", 4000, 800, 2000), ("c", 4000, 2000, selected)))
    assert result.alternatives.verdict[0] == verdict
    assert f"c falls from 0.0 to {(2000 - selected) / 40:.1f} points behind a" in repr(result)


def test_a_challenger_that_harms_nobody_is_rarely_said_to():
    rng, named = np.random.default_rng(0), 0
    for _ in range(60):
        group, merit = rng.choice(list("abcd"), 2000), rng.normal(size=2000)
        old, new = (merit + rng.normal(0, 0.5, 2000) - gap * (group == "b") > 0 for gap in (0.8, 0.2))
        frame = pd.DataFrame({"g": group, "old": old * 1, "new": new * 1})
        named += run(frame).alternatives.worse_off_group.notna()[0]
    assert named <= 4


def two_regions(north, south):
    return pd.concat([people(*north).assign(s="north"), people(*south).assign(s="south")], ignore_index=True)


def test_selecting_nobody_in_a_segment_closes_no_gap(engine):
    north, south = [("a", 1000, 600, 0), ("b", 1000, 300, 0)], [("a", 1000, 500, 950), ("b", 1000, 500, 950)]
    result = run(two_regions(north, south), segment="s")
    assert list(result.alternatives.verdict) == ["untestable", "unproven"]
    assert "Not judged: new selects nobody in s = north" in repr(result) and CLEAN not in repr(result)


def test_a_loss_of_accuracy_in_one_segment_is_not_hidden_by_a_gain_in_another():
    north, south = [("a", 1000, 600, 450), ("b", 1000, 300, 450)], [(name, 1000, 200, 500) for name in "ab"]
    frame = two_regions(north, south)
    result = run(frame.assign(y=frame.old.where(frame.s == "north", frame.new)), segment="s", label="y")
    assert result.challengers.accuracy_change[0] == pytest.approx(0.075)
    assert list(result.alternatives.less_accurate) == [True, False]
    for words in (
        "Fairer, but less accurate: new",
        "loses 15.0 points in s = north",
        "against 20.0% in s = south",
    ):
        assert words in repr(result)


def test_no_score_for_the_group_behind_is_no_gain(tmp_path):
    frame = people(("a", 2000, 1000, 1000), ("b", 1000, 200, 500), ("c", 1000, 400, 500))
    result = run(frame.assign(new=frame.new.where(frame.g != "b")), output=str(tmp_path), run_id="r")
    row = result.alternatives.iloc[0]
    assert (row.verdict, row.unscored_group) == ("untestable", "b")
    assert "Not judged: new has no score for b" in repr(result)
    page = html.unescape((tmp_path / "reports" / "r.html").read_text(encoding="utf-8"))
    assert "No challenger is shown to be fairer. Not judged: new has no score for b." in page


@pytest.mark.parametrize(("favorable", "sign"), [("high", 1), ("above", 1), ("low", -1), ("at-most", -1)])
def test_a_matched_threshold_beside_infinite_scores_gives_the_same_decisions(engine, favorable, sign):
    frame = people(("a", 100, 60, 50), ("b", 100, 40, 50))
    frame["new"] = sign * np.where(frame.new, frame.index / 100 - 1, -np.inf)
    cut = run(frame, challengers=f"new={favorable}").challengers.threshold[0]
    compare = {"high": np.greater_equal, "above": np.greater, "low": np.less, "at-most": np.less_equal}
    assert np.isfinite(cut) and (compare[favorable](frame.new, cut) == np.isfinite(frame.new)).all()
