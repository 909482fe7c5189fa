import pytest
from helpers import ROOT, loan_frame, spark_too

from fairot_spark import audit

MODELS = ROOT / "conf" / "models"


@pytest.mark.parametrize(
    ("file", "thresholds", "favorable"),
    [
        spark_too("linear.json", [0.4, 0.7], "high"),
        ("linear.json", [0.4, 0.7], "low"),
        ("ensemble.json", [0.3, 0.8], "high"),
        ("scorecard.csv", [580, 610], "high"),
        ("scorecard.csv", [580, 610], "above"),
    ],
)
def test_a_point_of_the_sweep_is_the_audit_at_that_threshold(engine, file, thresholds, favorable):
    keys = {"groups": "sex", "model": str(MODELS / file), "favorable": favorable, "causes": False}
    sweep = audit(loan_frame(), keys | {"threshold": thresholds[0], "sweep": thresholds}).sweep
    assert list(sweep.threshold) == thresholds
    for point in sweep.itertuples():
        plain = audit(loan_frame(), keys | {"threshold": point.threshold, "engine": "local"})
        assert point.gap == pytest.approx(plain.tests.gap[0])
        assert point.selection_rate == pytest.approx(plain.groups.selected.sum() / plain.groups.n.sum())
