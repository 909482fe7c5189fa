"""The first lines, where the weighted estimate alone would mislead."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from fairot_spark import audit
from fairot_spark.display.wording import percent, points, tenths
from fairot_spark.report.render import render_report

FAINT = "No test failed, but the probabilities of r carry too little information to tell"


def decided(chances, rates, rng):
    true = (rng.random(len(chances))[:, None] > chances.cumsum(axis=1)).sum(axis=1)
    frame = pd.DataFrame(chances, columns=list("WBN")[: len(rates)])
    return frame.assign(c=rng.random(len(frame)) < np.array(rates)[true])


def diffuse(rates, rows=60_000):
    """B's probabilities are sharp, and N is a small part of every row."""
    rng = np.random.default_rng(3)
    b, n = rng.beta(0.05, 0.25, rows), rng.beta(1, 15, rows)
    return decided(np.c_[(1 - b) * (1 - n), b * (1 - n), n], rates, rng)


def run(frame, **keys):
    named = {name: name for name in "WBN" if name in frame}
    return audit(
        frame, {"groups": [{"name": "r", "reference": "W", "probabilities": named}], "decision": "c"} | keys
    )


def least_squares(frame):
    return np.linalg.lstsq(frame[list("WBN")].to_numpy(), frame.c.to_numpy(float))[0]


def opening(page):
    return html.unescape(page.partition("<section")[2].partition("</section>")[0])


def test_a_failure_names_the_group_that_regression_puts_furthest_behind():
    frame = diffuse([0.7, 0.62, 0.3])
    (w, _, n), result = least_squares(frame), run(frame)
    weighted = np.average(frame.c, weights=frame.W) - np.average(frame.c, weights=frame.N)
    assert w - n == pytest.approx(0.4, abs=0.07) and list(result.findings.group) == ["B", "N"]
    wide, narrow = f"{100 * (w - n):.1f} points", f"{100 * weighted:.1f}"
    assert f"wider gap for N behind W: {wide}" in str(result).splitlines()[1]
    for text in (str(result), opening(html.unescape(result.report()._repr_html_()))):
        assert re.search(rf"N \(r, about .*?\) is {narrow} points behind W .*?regression gives {wide}", text)
        assert text.count("wider gap for N") == 1


def test_it_is_named_where_its_weighted_ratio_is_within_the_limit():
    frame = diffuse([0.7, 0.6, 0.3])
    (w, _, n), result = least_squares(frame), run(frame, min_ratio=0.93)
    assert list(result.findings.group) == ["B"]
    claim = f"lower ratio for N to W: {n / w:.3f}"
    assert claim in str(result).splitlines()[1] and claim in opening(
        html.unescape(result.report()._repr_html_())
    )
    assert "N to W" not in opening(render_report(result._tables, [], {"suppress_below": 5000}))


@pytest.mark.parametrize("sided", ["two", "one"])
def test_a_group_far_ahead_counts_only_in_a_two_sided_test(sided):
    frame = diffuse([0.5, 0.4, 0.9])
    (w, _, n), result = least_squares(frame), run(frame, tolerance=0.02, sided=sided)
    assert result.findings.group[0] == "B"
    assert (f"wider gap for W behind N: {100 * (n - w):.1f} points" in str(result)) == (sided == "two")


def test_a_gap_within_chance_stays_out_of_the_first_lines():
    frame = diffuse([0.7, 0.62, 0.5], rows=5000)
    (_, b, n), said = least_squares(frame), str(run(frame))
    assert n < b and "Regression finds" not in said.splitlines()[1]
    assert re.search(r"wider gap for N behind W: .*\(-.*Chance could explain it", run(frame).report())
    assert "Regression finds" not in str(run(diffuse([0.7, 0.5, 0.7])))


def two_groups(spread, rows, rates):
    rng = np.random.default_rng(4)
    b = np.clip(rng.normal(0.2, spread, rows), 0, 1)
    return decided(np.c_[1 - b, b], rates, rng)


@pytest.mark.parametrize(("spread", "rows"), [(0.004, 40_000), (0.03, 4000), (0.004, 200)])
def test_faint_probabilities_are_in_the_headline(spread, rows):
    result = run(two_groups(spread, rows, [0.6, 0.4]))
    assert result.tests.verdict[0] == "pass" and str(result).startswith(f"{FAINT} B from W. ")
    assert f"<h2>{FAINT}" in html.unescape(result.report()._repr_html_()) and not re.search(
        r"-0\.0\b", str(result)
    )
    assert f"{FAINT} a hidden group from W." in render_report(
        result._tables, [], {"suppress_below": rows // 2}
    )


def test_telling_probabilities_are_not_blamed():
    assert str(run(two_groups(0.1, 40_000, [0.5, 0.5]))).startswith("1 test passed")
    few = pd.DataFrame({"W": [0.95, 0.05] * 20, "B": [0.05, 0.95] * 20, "c": [1, 1, 0, 0] * 10})
    assert str(run(few)).startswith("1 test passed")


def test_there_is_no_minus_zero():
    assert [points(gap) for gap in (-0.0, -0.0004, -0.0006, 0.0004)] == ["0.0", "0.0", "-0.1", "<0.1"]
    assert (percent(-1e-17), tenths(-0.04, "+")) == ("0.0%", "+0.0")
