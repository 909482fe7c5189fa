"""What the report and the terminal say of a model's features."""

import html
import re

import pandas as pd
from helpers import loan_frame

from fairot_spark import audit, import_model


def section(result):
    return re.search("<h2>Where the gap.*?<h2>", html.unescape(result.report()._repr_html_()), re.DOTALL)[0]


def scorecard_audit(name="zone", **options):
    """Every one of `b` lacks the zone's 10 points; both groups have the same incomes."""
    bins = [(name, "< 1", 0), (name, ">= 1", 10), ("income", "< 5", 0), ("income", ">= 5", 4)]
    file = import_model(pd.DataFrame(bins, columns=["feature", "bin", "points"]), threshold=10)
    data = pd.DataFrame({"g": ["a"] * 200 + ["b"] * 20, name: [1] * 200 + [0] * 20, "income": [4, 6] * 110})
    return audit(data, {"groups": "g", "model": file} | options)


def test_the_split_is_named_with_its_limits():
    result = scorecard_audit()
    for text in (repr(result), section(result).replace("&#39;", "'")):
        assert re.search(r"100.0 points by which b is behind a overall, 100.0 \(.*?\) go with 'zone'", text)
        assert "need not sum" in text


def test_where_low_scores_are_favorable_the_higher_group_is_behind():
    assert "100.0 points by which a is behind b" in repr(scorecard_audit(favorable="low"))


def test_a_feature_name_stays_text_and_a_hidden_group_stays_hidden():
    assert "<b>zone" not in section(scorecard_audit("<b>zone"))
    assert "b is behind" not in scorecard_audit(suppress_below=30).report()._repr_html_()


def test_a_score_has_no_such_section():
    result = audit(loan_frame(300), {"groups": "sex", "score": "score", "threshold": 0.6})
    assert "Where the gap" not in result.report()._repr_html_()
