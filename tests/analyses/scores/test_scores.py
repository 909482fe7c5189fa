import numpy as np
import pandas as pd
import pytest
from borrowers import PROXY, borrowers, by_group
from helpers import rows_of
from scipy import stats
from sklearn.metrics import roc_auc_score

from fairot_spark import InputError, audit, projection_test

KEYS = {"groups": "race=a", "score": "score", "label": "repaid"}
AUC, CALIBRATION = KEYS | {"criteria": "auc"}, KEYS | {"criteria": "calibration"}


def delong_error(rows):
    positive, negative = (rows.score[rows.repaid == label].to_numpy() for label in (1, 0))
    wins = (positive[:, None] > negative) + (positive[:, None] == negative) / 2
    return np.sqrt(sum(wins.mean(axis=axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1)))


def test_predictive_parity_compares_precision_and_needs_no_label_of_the_refused():
    counts = [
        (160, "a", 1, 1),
        (40, "a", 1, 0),
        (300, "a", 0, None),
        (30, "b", 1, 1),
        (70, "b", 1, 0),
        (400, "b", 0, None),
    ]
    frame = rows_of(*counts, columns="race approved repaid")
    result = audit(
        frame, {"groups": "race", "decision": "approved", "label": "repaid", "criteria": "predictive_parity"}
    )
    (row,) = result.gaps.itertuples()
    assert [row.group, row.mean, row.reference_mean] == ["b", pytest.approx(0.3), pytest.approx(0.8)]
    assert result.tests.verdict[0] == "fail" and not result.notices.doubt.any()


@pytest.mark.parametrize("digits", [pytest.param(9, marks=pytest.mark.spark_too), 1])
def test_the_auc_is_scikit_learns_and_its_interval_delongs(engine, digits):
    frame = borrowers().round({"score": digits})
    result = audit(frame, AUC)
    aucs, errors = by_group(result.aucs), {}
    for race, rows in frame.groupby("race"):
        errors[race] = delong_error(rows)
        assert aucs.auc[race] == pytest.approx(roc_auc_score(rows.repaid, rows.score))
        assert aucs.auc_high[race] - aucs.auc[race] == pytest.approx(stats.norm.ppf(0.975) * errors[race])
    row = by_group(result.gaps).loc["b"]
    assert row.gap == pytest.approx(aucs.auc["a"] - aucs.auc["b"])
    assert row.gap_high - row.gap == pytest.approx(1.96 * np.hypot(errors["a"], errors["b"]), rel=0.02)


@pytest.mark.parametrize("keys", [{"threshold": 0.5}, {"driver_budget": 20_000}])
def test_a_binned_auc_is_within_its_stated_bound(keys):
    frame = borrowers(40_000)
    result = audit(frame, AUC | keys)
    for race, rows in frame.groupby("race"):
        row = by_group(result.aucs).loc[race]
        assert abs(row.auc - roc_auc_score(rows.repaid, rows.score)) <= row.slack < 0.001


def test_beside_a_threshold_the_auc_takes_no_further_scan():
    frame, keys = borrowers(40_000), KEYS | {"threshold": 0.5, "sweep": False}
    lists = (["statistical_parity"], ["statistical_parity", "auc"])
    plain, with_auc = (audit(frame, keys | {"criteria": criteria}).runs.scans[0] for criteria in lists)
    assert with_auc <= plain


def test_the_auc_takes_weights_probabilities_and_strata():
    frame = borrowers()
    b = frame[frame.race == "b"]
    by_region = [(roc_auc_score(rows.repaid, rows.score), len(rows)) for _, rows in b.groupby("region")]
    for keys, expected in [
        ({"sampling_weight": "survey"}, roc_auc_score(b.repaid, b.score, sample_weight=b.survey)),
        ({"groups": [PROXY]}, roc_auc_score(frame.repaid, frame.score, sample_weight=frame.p_b)),
        ({"strata": "region"}, sum(auc * n for auc, n in by_region) / len(b)),
    ]:
        assert by_group(audit(frame, AUC | keys).aucs).auc["b"] == pytest.approx(expected)


def test_repeated_people_give_an_auc_no_more_precision():
    frame = borrowers()
    once, repeated = audit(frame, AUC), audit(frame.loc[frame.index.repeat(3)], AUC | {"cluster": "id"})
    assert list(repeated.aucs.auc_low) == pytest.approx(list(once.aucs.auc_low), abs=0.002)
    assert list(repeated.gaps.gap_low) == pytest.approx(list(once.gaps.gap_low), abs=0.003)


def test_a_score_that_is_right_for_every_group_is_calibrated_though_base_rates_differ():
    result = audit(borrowers(8000), CALIBRATION)
    assert list(result.tests.verdict) == ["pass"] and by_group(result.gaps).raw_gap["b"] < -0.08
    assert "The share of positive labels differs by 'race'" in result.warnings[0]


@pytest.mark.spark_too
def test_a_group_that_does_better_than_its_scores_is_worse_off(engine):
    frame = borrowers(4000, harm=0.6)
    result = audit(frame, CALIBRATION)
    assert (result.tests.verdict[0], result.tests.lead_group[0]) == ("fail", "b")
    for point in result.calibration.itertuples():
        rows = frame[(frame.race == point.group) & frame.score.between(point.score_from, point.score_to)]
        assert [point.n, point.mean_score, point.mean_label] == pytest.approx(
            [len(rows), rows.score.mean(), rows.repaid.mean()]
        )
    assert result.calibration.n.sum() == len(frame)


def test_curves_that_cross_fail_though_their_gaps_cancel():
    random = np.random.default_rng(2)
    score, race = random.random(6000), random.choice(["a", "b"], 6000)
    repaid = random.random(6000) < np.where(race == "a", score, 0.5)
    result = audit(pd.DataFrame({"race": race, "score": score, "repaid": repaid}), CALIBRATION)
    assert result.tests.verdict[0] == "fail"
    assert dict(zip(result.findings.condition, result.findings.group)) == {
        "worse scores": "b",
        "better scores": "a",
    }


@pytest.mark.parametrize(("favorable", "behind"), [("high", "b"), ("low", "a")])
def test_a_numeric_label_runs_the_way_of_its_score(favorable, behind):
    frame = borrowers().query("race != 'c'")
    frame = frame.assign(value=100 * frame.score + 5 * (frame.race == "b") + frame.distance)
    result = audit(frame, CALIBRATION | {"label": "value", "favorable": favorable})
    assert (result.tests.lead_group[0], result.tests.unit[0]) == (behind, "units of value")
    assert result.tests.lead_gap[0] == pytest.approx(5, abs=0.2)


def test_demographic_parity_is_a_second_name():
    frame = borrowers(200)
    tests = audit(frame, {"groups": "race", "decision": "approved", "criteria": "demographic_parity"}).tests
    assert list(tests.criterion) == ["statistical_parity"]
    with pytest.raises(InputError, match="audit"):
        projection_test(frame.approved, frame.distance, frame.race, frame.repaid, criterion="auc")


def test_compas(public_data):
    keys = {"input": str(public_data / "compas.csv"), "groups": "race=Caucasian", "score": "decile_score"}
    keys |= {
        "label": "two_year_recid",
        "positive": 1,
        "threshold": 5,
        "criteria": ["predictive_parity", "auc"],
    }
    result = audit(None, keys)
    aucs, precision = (
        by_group(result.aucs).auc,
        by_group(result.gaps.query("unit == 'rate'")).loc["African-American"],
    )
    assert [aucs["African-American"], aucs["Caucasian"]] == pytest.approx([0.6918, 0.6931], abs=5e-5)
    assert [precision["mean"], precision.reference_mean] == pytest.approx([0.6297, 0.5913], abs=5e-5)
