"""Models on float32 columns, against their source libraries."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from applying import evaluate
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from fairot_spark import audit, import_model

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")

FEATURES = ["income", "late", "cards"]
TYPES = {
    "float32": dict.fromkeys(FEATURES, "float32"),
    "with int8": {"income": "float32", "late": "float32", "cards": "int8"},
    "with int64": {"income": "float32", "late": "float32", "cards": "int64"},
}


def xgb():
    return xgboost.XGBClassifier(n_estimators=25, max_depth=4, n_jobs=1)


def apart():
    return make_column_transformer((StandardScaler(), ["income", "late"]), (MinMaxScaler(), ["cards"]))


SOURCES = {
    "standard": lambda: make_pipeline(StandardScaler(), xgb()),
    "median": lambda: make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), xgb()),
    "min-max": lambda: make_pipeline(MinMaxScaler(), xgb()),
    "max-abs": lambda: make_pipeline(MaxAbsScaler(), xgb()),
    "robust": lambda: make_pipeline(RobustScaler(), xgb()),
    "apart": lambda: make_pipeline(apart(), xgb()),
    "histogram": lambda: make_pipeline(StandardScaler(), HistGradientBoostingClassifier(max_iter=15)),
    "lightgbm": lambda: lightgbm.LGBMClassifier(n_estimators=15, verbose=-1, n_jobs=1),
    "forest": lambda: make_pipeline(StandardScaler(), RandomForestClassifier(5, random_state=0)),
    "tree": lambda: make_pipeline(StandardScaler(), DecisionTreeClassifier(max_depth=7, random_state=0)),
}


def borrowers(seed, types, size=1500):
    rng = np.random.default_rng(seed)
    income, late, cards = rng.normal(60, 15, size).round(1), rng.poisson(1.2, size), rng.poisson(3, size)
    good = (income - 55) / 15 - late + cards / 3 + rng.logistic(size=size) > 0
    late = np.where(rng.random(size) < 0.1, np.nan, late)
    return pd.DataFrame({"income": income, "late": late, "cards": cards}).astype(types), good * 1


@pytest.mark.parametrize("types", TYPES)
@pytest.mark.parametrize("source", SOURCES)
def test_decisions_are_the_sources_and_nearest_points_turn_it_in_their_own_type(source, types):
    for seed in range(2):
        model, (data, _) = SOURCES[source]().fit(*borrowers(seed, TYPES[types])), borrowers(9, TYPES[types])
        found, moved = evaluate(import_model(model), data)
        assert (found.decision == model.predict(data)).all()
        if source != "tree":  # whose cost knows no whole steps
            assert (model.predict(moved.astype(data.dtypes)) != found.decision[moved.index]).all()


def test_the_float32_before_the_nearest_point_does_not_turn_the_model():
    data, good = borrowers(0, TYPES["float32"])
    model = SOURCES["standard"]().fit(data, good)
    found, moved = evaluate(import_model(model) | {"cost": {"fixed": ["late", "cards"]}}, data)
    moved = moved.astype("float32")
    short = moved.assign(income=np.nextafter(moved.income, data.income[moved.index]))
    assert (model.predict(short) == found.decision[moved.index]).all()


@pytest.mark.spark_too
def test_an_audit_scales_in_the_columns_precision(engine, tmp_path):
    data, good = borrowers(0, TYPES["with int8"])
    model = SOURCES["median"]().fit(data, good)
    data.assign(g=good, said=model.predict(data)).to_parquet(tmp_path / "rows.parquet")
    config = {"input": tmp_path / "rows.parquet", "groups": "g", "decision": "said"}
    file = import_model(model)
    assert audit(None, config | {"model": file}).runs.rows_disagreeing[0] == 0
    assert audit(None, config | {"model": file | {"scalers": []}}).runs.rows_disagreeing[0] > 0


def test_a_scorecards_ends_mean_the_same_in_float32():
    bins = [("<= 0.3", 1), ("(0.3, 0.7)", 0), ("[0.7, 0.9)", 1), ("0.9", 0), ("> 0.9", 1)]
    card = pd.DataFrame([("ratio", *own) for own in bins], columns=["feature", "bin", "points"])
    model = import_model(card, threshold=1)
    data = pd.DataFrame({"ratio": np.float32([0.3, 0.31, 0.69, 0.7, 0.9, 0.91])})
    found, moved = evaluate(model, data)
    assert found.decision.tolist() == [True, False, False, True, False, True]
    assert (evaluate(model, moved.astype("float32"))[0].decision != found.decision).all()
