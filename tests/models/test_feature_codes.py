"""Features in which -999 or the like stands for no measurement."""

import numpy as np
import pandas as pd
import pytest
import xgboost
from applying import evaluate
from helpers import spark_too
from sklearn.ensemble import RandomForestClassifier

from fairot_spark import InputError, audit, import_model
from fairot_spark.base.codes import codes_among

FEATURES = ["income", "bureau"]
CARD = pd.DataFrame(
    [
        ("income", "<50", 0),
        ("income", ">=50", 30),
        ("bureau", "-999", 45),
        ("bureau", "<650", 0),
        ("bureau", ">=650", 35),
    ],
    columns=["feature", "bin", "points"],
)


@pytest.fixture(scope="module")
def data():
    rng, size = np.random.default_rng(1), 3000
    group, income, bureau = (
        rng.integers(0, 2, size),
        rng.normal(60, 15, size),
        rng.normal(680, 50, size).round(),
    )
    thin = rng.random(size) < 0.2 + 0.2 * group
    good = (income - 60) / 15 + np.where(thin, 2, (bureau - 700) / 30) + rng.logistic(size=size) > 0
    return pd.DataFrame({"g": group, "income": income, "bureau": np.where(thin, -999, bureau), "y": good * 1})


def fitted(data, **options):
    return xgboost.XGBClassifier(n_estimators=20, max_depth=3, n_jobs=1, **options).fit(
        data[FEATURES], data.y
    )


MODELS = {
    "missing": lambda data: import_model(fitted(data, missing=-999)),
    "a number": lambda data: import_model(
        RandomForestClassifier(5, max_depth=4, random_state=0).fit(data[FEATURES], data.y)
    ),
    "a bin": lambda data: import_model(CARD, threshold=60),
}


@pytest.mark.parametrize("cost", [{}, {"scales": {"income": 0.01, "bureau": 1e4}, "whole": []}])
@pytest.mark.parametrize("kind", MODELS)
def test_no_row_leaves_a_code_or_takes_one(data, kind, cost):
    _, moved = evaluate(MODELS[kind](data) | {"cost": cost}, data)
    before = data.bureau[moved.index]
    assert (before == -999).any() and (moved.bureau != before).any()
    assert (np.isclose(moved.bureau, -999) == (before == -999)).all()
    assert (moved.bureau[before == -999] == -999).all()


@pytest.mark.parametrize("kind", MODELS)
def test_a_code_is_no_part_of_the_spread_and_is_shown(engine, data, kind, tmp_path):
    model = MODELS[kind](data)
    result = audit(data, {"groups": "g", "model": model, "output": tmp_path})
    low, high = np.quantile(data.bureau[data.bureau > 0], [0.25, 0.75], method="inverted_cdf")
    row = result.feature_scales.set_index("feature").loc["bureau"]
    assert (row.scale, list(row.codes)) == (high - low, [-999])
    assert "not from or to the code -999" in next(tmp_path.rglob("*.html")).read_text(encoding="utf-8")
    plain = audit(data, {"groups": "g", "model": model | {"codes": {"bureau": []}}})
    assert plain.feature_scales.set_index("feature").scale["bureau"] > 1000


@pytest.mark.parametrize(
    ("options", "unknown", "keys"),
    [
        spark_too({"missing": -999}, {"bureau": [-999]}, {}),
        spark_too({"missing": -999}, {}, {"missing": -999}),
        ({}, {"bureau": []}, {}),
        ({}, {}, {"missing": "nan"}),
    ],
)
def test_an_xgboost_file_must_be_told_what_a_code_meant(engine, data, tmp_path, options, unknown, keys):
    model, path = fitted(data, **options), tmp_path / "xgb.json"
    model.save_model(path)
    rows, config = data.assign(said=model.predict(data[FEATURES])), {"groups": "g", "decision": "said"}
    with pytest.raises(InputError, match="--unknown bureau=-999; if not"):
        audit(rows, config | {"model": path})
    run = audit(rows, config | {"model": {"file": path} | keys, "unknown": unknown}).runs.iloc[0]
    assert (run.rows_disagreeing, run.rows_used) == (0, len(data))


def test_a_bare_booster_is_asked_too_even_of_a_fixed_feature(data):
    model = import_model(fitted(data, missing=-999).get_booster()) | {"cost": {"fixed": ["bureau"]}}
    with pytest.raises(InputError, match="missing=-999"):
        audit(data, {"groups": "g", "model": model})


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([-9, -8, -7, *range(40)], [-9, -8, -7]),
        ([-1, *range(40)], [-1]),
        ([-999, 0, 1, 2], [-999]),
        ([*range(300, 851, 10), 999, 9999], [999, 9999]),
        ([-1, 0, 1], []),
        ([-1, 1], []),
        (range(-3, 40), []),
        (range(-20, 40), []),
        (range(100), []),
        ([-999], []),
    ],
)
def test_codes_are_told_from_the_ends_of_a_scale(values, codes):
    values = np.array(values, float)
    assert codes_among(values, values, np.full(len(values), 9)) == codes
