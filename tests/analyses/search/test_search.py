import json

import numpy as np
import pandas as pd
import pytest
from causes_study import applicants, linear
from helpers import ROOT, assert_same_tables, loan_frame, rows_of
from sklearn.metrics import roc_auc_score

from fairot_spark import InputError, audit

MODEL = linear(income=1, debt=-0.5, zip_risk=-0.4)
KEYS = {
    "groups": "race=a",
    "model": MODEL,
    "label": "repaid",
    "criteria": "statistical_parity",
    "search": True,
}
MODELS = ROOT / "conf" / "models"


def people(rows=6000):
    """The stand-in says nothing of who repays."""
    random = np.random.default_rng(1)
    frame = applicants(random, rows)
    return frame.assign(repaid=frame.income - 0.5 * frame.debt + random.normal(size=rows) > 0)


def test_it_holds_the_stand_in_at_the_same_selection_rate():
    frame = people()
    result = audit(frame, KEYS)
    found = result.challengers.iloc[0]
    assert found.change.startswith("'zip_risk' is held at") and found.tests_fairer == 1
    assert found.selection_rate == found.audited_selection_rate
    assert found.auc == pytest.approx(roc_auc_score(frame.repaid, frame.income - 0.5 * frame.debt), abs=1e-4)
    assert "proven fairer" in repr(result) and result.tests.verdict[0] == "fail"


@pytest.mark.parametrize(
    "model",
    [
        {"file": str(MODELS / "linear.json")},
        {"file": str(MODELS / "linear.json"), "favorable": "low"},
        {"file": str(MODELS / "ensemble.json")},
        {"file": str(MODELS / "scorecard.csv"), "threshold": 600},
    ],
    ids=["linear", "flipped", "ensemble", "scorecard"],
)
def test_a_chosen_model_is_audited_to_the_same_figures(tmp_path, model):
    frame, keys = (
        loan_frame(3000),
        {"groups": "ethnicity", "label": "repaid", "criteria": "statistical_parity"},
    )
    result = audit(
        frame, keys | {"model": model, "search": True, "max_auc_loss": 0.3, "output": str(tmp_path)}
    )
    assert len(result.challengers)
    for found, test in zip(result.challengers.itertuples(), result.alternatives.itertuples()):
        again = audit(frame, keys | {"model": str(tmp_path / found.model_file)})
        assert again.groups.selected.sum() / len(frame) == pytest.approx(found.selection_rate)
        assert (again.tests.gap[0], again.tests.ratio[0]) == pytest.approx((test.gap, test.ratio))
        assert found.change in json.loads((tmp_path / found.model_file).read_text())["description"]


def test_finding_none_is_recorded_with_what_was_tried():
    result = audit(people(), KEYS | {"protect": "zip_risk"})
    assert result.challengers.empty and "found none to choose" in repr(result)
    assert len(result.search) == 5 and not result.search.change.str.contains("zip_risk").any()


@pytest.mark.parametrize(
    ("cap", "reason"),
    [
        ({}, "loses too much AUC"),
        ({"max_auc_loss": 0.5, "max_bad_rate_rise": 0.001}, "raises the bad rate too much"),
    ],
)
def test_a_cap_keeps_a_useful_feature(cap, reason):
    frame = people()
    frame["repaid"] = frame.income - 2 * frame.zip_risk > 0
    result = audit(frame, KEYS | cap)
    assert not result.challengers.change.str.contains("zip_risk").any()
    assert result.search[result.search.change.str.match("'zip_risk' is held")].outcome.iloc[0] == reason


def test_another_attribute_is_not_set_back():
    """The stand-in offsets what women lose by their incomes."""
    frame = people(20_000)
    woman = frame.index % 2 == 0
    frame = frame.assign(
        sex=np.where(woman, "f", "m"), zip_risk=frame.zip_risk - woman, income=frame.income - 0.4 * woman
    )
    result = audit(frame, KEYS | {"groups": ["race=a", "sex"]})
    held = result.search[result.search.change.str.match("'zip_risk' is held")].iloc[0]
    assert held.outcome == "sets another attribute back" and held.other_impact_ratio_change < -0.1


def test_no_candidate_sees_the_group():
    frame = people().assign(flag=lambda rows: 1.0 * (rows.race == "b"))
    keys = KEYS | {"model": linear(income=1, debt=-0.5, zip_risk=-0.4, flag=0.05)}
    assert audit(frame, keys).search.change[1:].str.contains("'flag' is held").all()
    with pytest.raises(InputError, match="tells the group"):
        audit(frame, keys | {"protect": "flag"})


def test_a_gain_that_only_the_choosing_half_has_is_not_proven():
    frame = people(4000).reset_index(names="id")
    chooses = pd.util.hash_array(frame.id.astype(str).to_numpy(object), categorize=False) < 2**63
    frame["zip_risk"] = np.random.default_rng(3).normal(size=len(frame)) + 1.5 * chooses * (frame.race == "b")
    found = audit(frame, KEYS | {"id": "id"}).challengers.iloc[0]
    assert "zip_risk" in found.change and found.tests_fairer == 0


def test_ties_that_raise_the_selection_rate_are_said():
    cells = [
        (600, "a", 1, 0),
        (200, "a", 1, 1),
        (200, "a", 0, 0),
        (200, "b", 1, 0),
        (600, "b", 1, 1),
        (200, "b", 0, 0),
    ]
    frame = rows_of(*cells, columns="race income zip_risk").reset_index(names="id")
    model = linear(income=1, zip_risk=-0.6) | {"intercept": -0.5}
    result = audit(frame.assign(repaid=frame.income), KEYS | {"model": model, "id": "id"})
    assert "selects 80.0% and not 40.0%" in repr(result)


@pytest.mark.parametrize(
    "design", [{"sampling_weight": "survey"}, {"cluster": "branch"}, {"groups": "proxy"}]
)
def test_it_goes_with_weights_clusters_and_probabilities(design):
    frame = people().assign(survey=lambda rows: 1 + rows.index % 3, branch=lambda rows: rows.index % 200)
    frame = frame.assign(p_a=np.where(frame.race == "a", 0.95, 0.1), p_b=lambda rows: 1 - rows.p_a)
    if "groups" in design:
        design = {"groups": [{"name": "estimated", "probabilities": {"a": "p_a", "b": "p_b"}}]}
    found = audit(frame, KEYS | design).challengers.iloc[0]
    assert "'zip_risk' is held" in found.change and found.tests_fairer == 1
    assert found.selection_rate == pytest.approx(found.audited_selection_rate, abs=0.001)


def test_the_engines_agree(spark):
    local, on_spark = (audit(people(2000), KEYS | {"engine": engine}) for engine in ("local", "spark"))
    assert len(local.challengers)
    assert_same_tables(local, on_spark, ["search", "challengers", "alternatives"])


def test_a_score_has_no_features_to_hold():
    with pytest.raises(InputError, match="--challenger"):
        audit(people(), {"groups": "race", "score": "income", "threshold": 0, "search": True})


def test_a_feature_is_not_held_for_its_name_alone():
    frame = people().rename(columns={"debt": "race_track_debt"})
    result = audit(frame, KEYS | {"model": linear(income=1, race_track_debt=-0.5, zip_risk=-0.4)})
    assert "race_track_debt" not in result.challengers.change[0]


def test_a_small_group_that_is_plainly_behind_steers_the_search():
    frame = people(4000).assign(race=np.repeat(["a", "c", "b"], [2400, 1440, 160]))
    frame["zip_risk"] = np.random.default_rng(2).normal(size=4000) + 2.5 * (frame.race == "b")
    result = audit(frame, KEYS)
    assert result.search.impact_ratio[0] < 0.6 and "zip_risk" in result.challengers.change[0]
    assert "Impact ratio for race" in result.report() and "Impact ratio for race" not in result.report(
        suppress_below=200
    )


def test_an_outlier_does_not_blur_the_trials():
    frame = people()
    frame.loc[:3, "income"] = 1e9
    margin = frame.income - 0.5 * frame.debt - 0.4 * frame.zip_risk
    assert audit(frame, KEYS).search.auc[0] == pytest.approx(roc_auc_score(frame.repaid, margin), abs=0.015)


def test_a_written_model_is_not_reversed_by_the_old_flag():
    held = MODEL | {"hold": {"zip_risk": {"value": 0}}, "favorable": "low"}
    with pytest.raises(InputError, match="says which end is favorable"):
        audit(people(), groups="race", model=held, favorable="low")
