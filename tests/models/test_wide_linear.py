"""A linear model with so many features that its distances are kept between scans."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tables

from fairot_spark import audit
from fairot_spark.api import drivers, stages

NAMES = [f"f{index}" for index in range(40)]
PROXY = [{"name": "g", "probabilities": {"a": "a", "b": "b"}}]


@pytest.mark.spark_too
@pytest.mark.parametrize("groups", ["g", PROXY], ids=["column", "probabilities"])
def test_the_features_are_not_kept_and_still_explain_the_plan(engine, groups, monkeypatch, tmp_path):
    rng = np.random.default_rng(0)
    behind, weights = rng.random(600) < 0.4, rng.uniform(0.5, 1, len(NAMES))
    data = pd.DataFrame(rng.normal(size=(600, len(NAMES))) - 0.1 * behind[:, None], columns=NAMES)
    data = data.assign(g=np.where(behind, "b", "a"), a=0.9 - 0.8 * behind, b=0.1 + 0.8 * behind)
    data.to_parquet(tmp_path / "rows.parquet")
    model = {"type": "linear", "coefficients": dict(zip(NAMES, weights.tolist()))}
    config = {"input": str(tmp_path / "rows.parquet"), "groups": groups, "model": model, "plan": True}
    kept = []

    def watched(rows, model):
        kept.append(drivers.slimmed(rows, model))
        return kept[-1]

    monkeypatch.setattr(stages, "slimmed", watched)
    result = audit(None, config | {"output": str(tmp_path / "slim")})
    assert len(kept[0].frame.columns) < 10
    shares = result.features.set_index("feature").share[NAMES]
    np.testing.assert_allclose(shares, weights**2 / (weights**2).sum())

    monkeypatch.setattr(drivers, "_FEATURES_WORTH_CACHING", len(NAMES))
    plain = audit(None, config | {"output": str(tmp_path / "plain")})
    assert_same_tables(result, plain, ["tests", "features", "feature_gaps"])
    assert result.runs.plan_rows[0] == plain.runs.plan_rows[0] > 0
