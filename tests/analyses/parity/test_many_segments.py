"""Segments are worked on together, and large tables stay in Arrow. Neither may change a figure or a word."""

import html

import numpy as np
import pandas as pd
import pytest
from helpers import LOANS, loan_frame

from fairot_spark import audit
from fairot_spark.cli import main
from fairot_spark.tables import rows

LIMITS = [{}, {"tolerance": 0.01}, {"min_ratio": 0.9}]
CONFIG = LOANS | {"engine": "local", "tests": LIMITS, "correction": "none", "criterion": "equalized_odds"}


def branches():
    """Of very different sizes, so that some lack groups. One is grossly unfair, and one knows no sex."""
    frame, rng = loan_frame(3000), np.random.default_rng(3)
    frame["branch"] = rng.choice(list("abcd"), len(frame), p=[0.6, 0.005, 0.345, 0.05])
    frame["job"], frame["weight"] = rng.choice(list("xyz"), len(frame)), rng.uniform(0.5, 2, len(frame))
    frame.loc[(frame.branch == "c") & (frame.sex == frame.sex[0]), "score"] *= 0.7
    frame.loc[frame.branch == "d", "sex"] = None
    return frame


@pytest.mark.parametrize("design", [{}, {"strata": "job"}, {"sampling_weight": "weight"}])
def test_a_segment_gets_what_it_would_alone(design):
    frame, config = branches(), CONFIG | design | {"segment": "branch"}
    together = audit(frame, config)
    assert set(together.tests.verdict) == {"pass", "fail", "untestable"}
    for branch in "bc":
        alone = audit(frame[frame.branch == branch], config)
        for name in ("tests", "comparisons", "findings", "groups", "impact", "moves"):
            own = getattr(together, name).query("segment == @branch").reset_index(drop=True)
            # A failed segment's intervals allow for the others, from which it was picked.
            picked = [f"{figure}_{end}" for figure in ("gap", "lead_gap", "ratio") for end in ("low", "high")]
            same = [c for c in own if c not in picked or name not in ("tests", "findings")]
            pd.testing.assert_frame_equal(
                own[same], getattr(alone, name)[same], check_dtype=False, rtol=1e-7, obj=name
            )


@pytest.mark.parametrize("suppress_below", [0, 20])
def test_the_report_of_tables_kept_in_arrow(tmp_path, monkeypatch, capsys, suppress_below):
    config = {"segment": "branch", "output": tmp_path / "audit", "suppress_below": suppress_below}
    audit(
        branches(),
        CONFIG | config | {"sweep": [0.5, 0.7], "tests": [*LIMITS, {"tolerance": 0.02, "sided": "one"}]},
    )

    def told():
        assert main(["report", str(tmp_path / "audit"), "--output", str(tmp_path / "page.html")]) == 0
        assert main(["check", str(tmp_path / "audit")]) == 3
        return (tmp_path / "page.html").read_text(), capsys.readouterr().out

    monkeypatch.setattr(rows, "_MOST_CELLS_AS_RECORDS", 10**9)
    as_records = told()
    monkeypatch.setattr(rows, "_MOST_CELLS_AS_RECORDS", 0)
    assert told() == as_records


def counted(*cells):
    """From (branch, group, selected, size) entries."""
    records = [(branch, group, i < hits) for branch, group, hits, size in cells for i in range(size)]
    frame = pd.DataFrame(records, columns=["branch", "g", "y"])
    return audit(frame, {"groups": "g", "decision": "y", "segment": "branch", "engine": "local"})


def test_the_first_lines_leave_chance_out_and_the_notes_name_every_segment_that_was_not_tested():
    usual = [
        (f"b{i}", *own) for i in range(50) for own in [("W", 50, 100), ("B", 30, 60), ("A", 1 + i % 2, 3)]
    ]
    result = counted(*usual, ("low", "W", 50, 100), ("low", "B", 19, 60), ("big", "B", 250, 500))
    assert "low" not in str(result).split("\n\n")[0] and "chance is not ruled out" in str(result)
    for text in (str(result), html.unescape(result.report()._repr_html_())):
        assert "statistical parity: g [branch = big]. " in text
        assert "and 49 more. Under 5 people, so not judged" in text


def test_a_failure_in_one_segment_hides_no_small_group_of_another():
    north, south = [("W", 500, 1000), ("B", 300, 1000)], [("W", 250, 500), ("B", 4, 8)]
    result = counted(*(("north", *own) for own in north), *(("south", *own) for own in south))
    assert result.tests.verdict.tolist() == ["fail", "pass"]
    assert "Too small to judge in some segment (under 30 rows): g B." in str(result)


def test_a_pooled_rate_is_exactly_one_where_everybody_is_selected():
    frame = branches().assign(score=lambda rows: rows.score + (rows.branch != "a"))
    result = audit(frame, CONFIG | {"segment": "branch", "strata": "job", "sampling_weight": "weight"})
    pooled = result.comparisons.query("pooled and segment != 'a'")
    assert len(pooled) > 20 and (pooled.rate == 1).all() and pooled.adverse_ratio.isna().all()
