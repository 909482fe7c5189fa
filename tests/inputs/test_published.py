"""Public files, audited as published, give the figures that others have worked out from them."""

import pytest
from helpers import rates

from fairot_spark import audit

GERMAN = {"no_header": True, "decision": "_c20=1"}
WOMEN = {"Women": ["A92", "A95"], "Men": ["A91", "A93", "A94"]}
HMDA = {"decision": "approved", "group": "applicant_sex", "unknown": {"applicant_sex": [3]}}
COMPAS = {"score": "decile_score", "threshold": 5, "favorable": "low", "group": "race"}


@pytest.mark.parametrize(
    ("name", "keys", "expected", "sizes"),
    [
        (
            "german.data",
            GERMAN | {"group": "_c12", "bands": "_c12=26"},
            {"under 26": 0.5789, "26 and over": 0.7284},
            {"under 26": 190},
        ),
        (
            "german.data",
            GERMAN | {"group": {"column": "_c8", "merge": WOMEN}},
            {"Women": 0.6484, "Men": 0.7232},
            {"Women": 310},
        ),
        (
            "ricci.csv",
            {"group": "Race", "score": "Combine", "threshold": 70},
            {"W": 41 / 68, "B": 9 / 27, "H": 6 / 23},
            {"W": 68},
        ),
        ("hmda.csv", HMDA, {"1": 0.7546, "2": 0.7059}, {}),
        ("loanapp.dta", {"group": "white", "decision": "approve"}, {"1": 0.9084, "0": 0.7078}, {}),
        (
            "hmeq.sas7bdat",
            {"group": "REASON", "decision": "BAD=0"},
            {"DebtCon": 0.8103, "HomeImp": 0.7775},
            {"(unknown)": 252},
        ),
        (
            "compas.csv",
            COMPAS | {"where": "two_year_recid = 1"},
            {"African-American": 0.2799, "Caucasian": 0.4772},
            {},
        ),
    ],
)
def test_published_figures(engine, public_data, name, keys, expected, sizes):
    result = audit(None, {"input": public_data / name, "sweep": False} | keys)
    assert {group: rates(result)[group] for group in expected} == pytest.approx(expected, abs=5e-5)
    assert {group: rates(result, "n")[group] for group in sizes} == sizes
