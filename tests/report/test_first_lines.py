import re

import numpy as np
import pandas as pd
import pytest
from borrowers import borrowers
from helpers import LOANS, ROOT, loan_frame, rows_of

from fairot_spark import audit


def first_paragraph(result):
    return repr(result).split("\n\n")[0].split("\n")


def counted(*entries):
    return pd.DataFrame(entries, columns=["g", "hired", "applied"])


COUNTS = {"groups": "g", "selected": "hired", "applicants": "applied"}


def test_a_group_is_told_once_however_many_tests_find_it():
    result = audit(loan_frame(20_000), LOANS)
    lines = first_paragraph(result)
    assert result.runs.failed[0] == 4 and lines[0].startswith(
        "A gap is proven by ethnicity: 4 of 8 tests failed"
    )
    assert [line.split(" (")[0] for line in lines[2:-1]] == ["Black", "Hispanic"]
    assert repr(result).count("a gap, not its cause") == result.report().count("a gap, not its cause") == 1


def test_a_statement_has_who_against_whom_how_large_how_many_and_how_sure():
    line = first_paragraph(audit(counted(("a", 600, 1000), ("b", 200, 500)), COUNTS))[2]
    assert line == (
        "b (g, 500 people) is 20.0 points behind a (95% interval 14.7 to 25.2): 40.0% against 60.0% got the "
        "favorable decision. At the higher rate, 100 more would."
    )


def test_compas_takes_under_220_words_and_leads_with_a_large_group(public_data):
    keys = {
        "score": "decile_score",
        "threshold": 5,
        "favorable": "low",
        "label": "two_year_recid",
        "positive": 0,
    }
    result = audit(public_data / "compas.csv", groups=["race", "sex"], **keys)
    findings, _, notes = repr(result).split("\n\n")
    assert len(f"{findings} {notes}".split()) < 220
    assert first_paragraph(result)[2].startswith("African-American")


def test_a_tiny_gap_is_called_tiny_and_still_fails():
    result = audit(counted(("a", 5_010_000, 10**7), ("b", 5_000_000, 10**7)), COUNTS)
    headline = first_paragraph(result)[0]
    assert headline.startswith("Only a tiny gap, of 0.1 points") and "--tolerance" in headline
    assert not result.passed


def test_a_small_gap_between_small_rates_is_not_tiny():
    said = repr(audit(counted(("a", 400, 10**6), ("b", 100, 10**6)), COUNTS))
    assert "tiny" not in said and "0.03 points behind" in said
    assert "0.01% against 0.04% got the favorable decision, a ratio of 0.250" in said


def test_the_segment_with_the_overrides_is_the_one_shown():
    frame = loan_frame().assign(office=lambda rows: rows.id % 6)
    frame["recorded"] = frame.approved & ~((frame.office == 5) & (frame.sex == "female"))
    said = repr(
        audit(frame, groups="sex", score="score", threshold=0.6, decision="recorded", segment="office")
    )
    assert re.findall("overrides by .*", said) == ["overrides by sex [office = 5]"]


def test_what_chance_explains_stays_out_and_a_pass_names_nobody():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"g": random.integers(0, 40, 1200), "h": random.integers(0, 3, 1200)})
    result = audit(frame.assign(d=random.random(1200) < 0.3), groups=["g", "h"], decision="d")
    assert (result.impact.impact_ratio < 0.8).sum() > 50 and result.passed
    assert first_paragraph(result)[0].startswith(
        "2 tests passed: no gap by g or h is proven in selection rates."
    )
    assert " vs " not in repr(result) and "chance is not ruled out" in repr(result)


def test_the_controls_the_cause_and_the_remedy_follow_the_gap():
    line = first_paragraph(audit(borrowers(harm=1), groups="race=a", decision="approved", controls="fico"))[2]
    assert re.search("Among people alike in fico, b .* Before controls it is .* go with 'fico'", line)
    keys = {"groups": "ethnicity", "model": str(ROOT / "conf/models/linear.json"), "label": "repaid"}
    assert re.search(
        "(?s)Black .* go with 'neighborhood'.*not its cause.*search-1",
        repr(audit(loan_frame(8000), keys, search=True)),
    )


def test_a_segment_is_labeled_with_its_column():
    result = audit(loan_frame(20_000), LOANS, segment="region")
    assert "[region = north]" in repr(result) and "(region = north)" in result.report()
    assert set(result.tests.segment) == {"north", "south", "east", "west"}


@pytest.mark.spark_too
def test_overrides_are_counted_by_group(engine):
    cells = [
        (40, "a", 1, 1),
        (30, "a", 0, 1),
        (30, "a", 0, 0),
        (30, "b", 1, 1),
        (10, "b", 1, 0),
        (60, "b", 0, 0),
    ]
    result = audit(
        rows_of(*cells, columns="g score hired"), groups="g", score="score", threshold=0.5, decision="hired"
    )
    assert list(result.groups.overridden_to_favorable) == [30, 0]
    assert list(result.groups.overridden_to_unfavorable) == [0, 10]
    assert "30 of 60 (50.0%)" in repr(result) and "10 of 40 (25.0%)" in result.report()


def test_a_null_law_is_drawn_only_beside_its_own_statistic_and_on_the_chart():
    frame, keys = loan_frame(20_000), {"score": "score", "threshold": 0.6}
    assert "Could it be chance" in audit(frame, keys, groups="sex", method="limit").report()
    assert "Could it be chance" not in audit(frame, keys, groups="sex", method="score").report()
    assert "Could it be chance" not in audit(frame, keys, groups="ethnicity", method="limit").report()
