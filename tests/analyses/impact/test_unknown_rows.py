"""What is said where the rows of unknown group were decided unlike the rest."""

import html

import numpy as np
import pandas as pd
import pytest

from fairot_spark import audit
from fairot_spark.report.render import render_report
from fairot_spark.report.terminal import verdict_text

DOUBT = "No test failed, but the untested rows of unknown g were decided unlike the rest"
PROXY = [{"name": "g", "probabilities": {"a": "a", "b": "b"}}]
EVEN = [(1600, 2000, "a"), (1600, 2000, "b")]


def rows(*cells):
    """From (selected, size, group[, segment]) entries. `a` and `b` are the group as probabilities."""
    made = [(int(i < hits), *rest, None)[:3] for hits, size, *rest in cells for i in range(size)]
    frame = pd.DataFrame(made, columns=["y", "g", "s"])
    return frame.assign(a=frame.g.map({"a": 0.9, "b": 0.1}), b=frame.g.map({"a": 0.1, "b": 0.9}))


def run(frame, **keys):
    return audit(frame, {"groups": "g", "decision": "y"} | keys)


def headline(result):
    return str(result).splitlines()[0]


def quiet(result):
    return "unlike the rest" not in str(result) and "of the rest" not in str(result)


@pytest.mark.parametrize("groups", ["g", PROXY], ids=["column", "probabilities"])
@pytest.mark.parametrize("limit", [{}, {"min_ratio": 0.8}], ids=["parity", "ratio"])
def test_declined_rows_of_unknown_group_are_in_the_headline(groups, limit, fairot, tmp_path):
    result = run(
        rows(*EVEN, (50, 1000, None)),
        groups=groups,
        calibrated=groups is PROXY,
        output=str(tmp_path),
        **limit,
    )
    assert headline(result).startswith(f"{DOUBT} (5.0% favorable against 80.0%).")
    assert "5.0% of the group '(unknown)' got the favorable decision, against 80.0%" in result.warnings[0]
    assert (
        f"<h2>{DOUBT}" in html.unescape(result.report()._repr_html_()) and result.tests.verdict[0] == "pass"
    )
    code, said, _ = fairot("check", tmp_path, "--strict")
    assert code == 5 and DOUBT in said


@pytest.mark.parametrize(
    ("known", "unknown", "said"),
    [
        (0.5, (380, 400), True),  # favored, which can hide a gap too
        (0.05, (0, 400), True),  # few points, but nobody is selected
        (0.98, (360, 400), True),  # five times the unfavorable decisions
        (0.5, (4600, 10_000), False),  # beyond chance, but slight
        (0.5, (2, 8), False),  # sharp, but within chance
        (0.5, (0, 14), False),  # sharp and beyond chance, but too few to move a rate
    ],
)
def test_the_difference_must_be_sharp_significant_and_enough(known, unknown, said):
    result = run(rows(*((round(4000 * known), 4000, name) for name in "ab"), (*unknown, None)))
    assert headline(result).startswith(DOUBT) == ("of the rest" in result.warnings[0]) == said


def test_groups_missing_at_random_stay_quiet():
    rng = np.random.default_rng(0)
    for size, share, rate in [(200, 0.1, 0.5), (2000, 0.02, 0.1), (2000, 0.3, 0.9)] * 4:
        group = np.where(rng.random(size) < share, None, rng.choice(["a", "b"], size))
        assert quiet(run(pd.DataFrame({"g": group, "y": rng.random(size) < rate})))


def test_a_failure_keeps_its_headline_and_gets_the_warning():
    result = run(rows((1600, 2000, "a"), (1200, 2000, "b"), (0, 500, None)))
    assert headline(result).startswith("A gap is proven") and "against 70.0%" in result.warnings[0]


def test_segments_are_compared_within_themselves():
    known = [(hits, 1000, name, where) for hits, where in ((800, "x"), (200, "y")) for name in "ab"]
    assert quiet(run(rows(*known, (200, 1000, None, "y")), segment="s"))
    # Over both segments, these two cancel.
    result = run(rows(*known, (100, 500, None, "x"), (320, 400, None, "y")), segment="s")
    assert "(20.0% favorable against 80.0% in segment x)" in headline(result)
    assert "In segment 'x', 20.0% of" in result.warnings[0]
    # No segment has enough of them alone.
    thin = [(*cell, str(s)) for s in range(12) for cell in ((10, 20, "a"), (10, 20, "b"), (0, 3, None))]
    result = run(rows(*thin), segment="s")
    assert "(0.0% favorable against 50.0%)" in headline(result) and "same segments" in result.warnings[0]


def test_counts_and_weights_give_the_rates_of_people():
    counts = pd.DataFrame({"g": ["a", "b", None], "hired": [1600, 1600, 50], "applied": [2000, 2000, 1000]})
    result = audit(counts, {"groups": "g", "selected": "hired", "applicants": "applied"})
    assert "(5.0% favorable against 80.0%)" in headline(result) and "5.0% of the" in result.warnings[0]
    frame = rows(*EVEN, (500, 1000, None))
    result = run(frame.assign(w=np.where(frame.y, 1, 4)), sampling_weight="w")
    assert headline(result).startswith(f"{DOUBT}.")
    assert "20.0% of the group '(unknown)' got the favorable decision, against 50.0%" in result.warnings[0]
    assert quiet(run(frame.assign(w=np.where(frame.g.isna() & (frame.y == 1), 4, 1)), sampling_weight="w"))


def test_only_the_attribute_with_the_unknown_rows_is_named():
    frame = rows(*EVEN, (50, 1000, None)).assign(**{name: lambda f: f.index % 2 for name in "hijk"})
    result = run(frame, groups=["g", *"hijk"])
    assert headline(result).startswith(f"{DOUBT} (5.0% favorable against 80.0%).")


def test_a_hidden_unknown_group_keeps_the_doubt_and_loses_its_rate():
    tables = run(rows((160, 200, "a"), (160, 200, "b"), (3, 24, None)))._tables
    assert "12.5%" in render_report(tables, [], {"suppress_below": 0})
    page = html.unescape(render_report(tables, [], {"suppress_below": 30}))
    assert f"{DOUBT}." in page and "12.5%" not in page


def test_a_run_stored_without_the_warning_gets_the_doubt():
    tables = run(rows(*EVEN, (50, 1000, None)))._tables
    assert verdict_text(tables | {"runs": [tables["runs"][0] | {"warnings": []}]}).startswith(DOUBT)
