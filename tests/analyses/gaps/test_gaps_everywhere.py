"""The tests of other outcomes in the report, the gates and the history."""

import json
import re

import pytest
from borrowers import PROXY, borrowers

from fairot_spark import audit

EVERYTHING = {
    "groups": "race=a",
    "score": "score",
    "threshold": 0.5,
    "label": "repaid",
    "criteria": ["statistical_parity", "predictive_parity", "calibration", "auc"],
    "amounts": "pay",
    "levels": "tier=low,mid,top",
    "stages": ["approved", "funded"],
}


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"controls": ["fico", "product"], "min_group_size": 30},
        {"segment": "region", "strata": "product", "cluster": "branch", "sampling_weight": "survey"},
        {"groups": [PROXY], "segment": "region", "tolerance": 0.02, "controls": "debt"},
        {"groups": ["race", "region"], "intersect": True, "sided": "one"},
    ],
)
def test_every_question_reaches_the_report_and_the_gate(fairot, tmp_path, design):
    result = audit(borrowers(harm=1), EVERYTHING | design | {"output": str(tmp_path)})
    assert set(result.gaps.test) >= set(result.tests[result.tests.unit.notna()].test)
    (report,) = (tmp_path / "reports").glob("*.html")
    for heading in ("Amounts by group", "Levels by group", "Stages by group", "mean the same in every group"):
        assert heading in report.read_text(encoding="utf-8")
    code, out, _ = fairot("check", tmp_path)
    assert code == 3 and repr(result) in out


def test_a_hidden_group_is_in_no_section(tmp_path):
    frame = borrowers(harm=1)
    frame.loc[:24, "race"] = "Zuni"
    audit(frame, EVERYTHING | {"controls": "fico", "output": str(tmp_path), "suppress_below": 30})
    (report,) = (tmp_path / "reports").glob("*.html")
    assert "Zuni" not in report.read_text(encoding="utf-8")


@pytest.mark.parametrize(("harm", "code"), [(0.0, 0), (0.4, 3)])
def test_the_sequential_test_follows_an_amount_in_its_own_units(fairot, tmp_path, harm, code):
    keys = {"groups": "race=a", "amounts": "pay", "controls": ["fico=linear"], "output": str(tmp_path)}
    runs = [audit(borrowers(400, day, harm), keys | {"as_of": f"2026-03-{day:02}"}) for day in range(1, 13)]
    checked, out, _ = fairot("check", tmp_path, "--sequential", "--json")
    assert checked == code
    if harm:
        gaps = [run.gaps.set_index("group").gap["b"] for run in runs]
        (test,) = json.loads(out)["tests"]
        assert test["cumulative_gap"] == pytest.approx(sum(gaps) / len(gaps), rel=0.1)
        assert not re.search(r"\bpoints\b", fairot("history", tmp_path)[1])
