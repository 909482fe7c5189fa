"""Imported Spark ML models against their own predictions."""

import numpy as np
import pandas as pd
import pytest
from applicants import NUMBERS, applicants
from applying import evaluate
from helpers import classic_only

from fairot_spark import InputError, import_model

pytestmark = classic_only


def to_spark(spark, data):
    rows = data.astype(object).where(data.notna(), None).to_numpy().tolist()
    kinds = ", ".join(
        f"{name} {'double' if kind == 'float64' else 'string'}" for name, kind in data.dtypes.items()
    )
    return spark.createDataFrame(rows, kinds).coalesce(1)


def predictions(fitted, spark, data, column="prediction"):
    return np.array([row[0] for row in fitted.transform(to_spark(spark, data)).select(column).collect()])


def training(spark, gaps=False):
    data, repaid = applicants(400, 1, gaps)
    return to_spark(spark, data.assign(label=repaid.astype(float)))


@pytest.fixture(scope="module")
def linear_features(spark_session):
    from pyspark.ml import Pipeline, feature

    stages = [
        feature.Imputer(inputCols=NUMBERS, outputCols=[f"{name}_" for name in NUMBERS]),
        feature.StringIndexer(inputCol="housing", outputCol="index", handleInvalid="keep"),
        feature.OneHotEncoder(inputCol="index", outputCol="hot"),
        feature.VectorAssembler(inputCols=[*(f"{name}_" for name in NUMBERS), "hot"], outputCol="raw"),
        feature.MaxAbsScaler(inputCol="raw", outputCol="small"),
        feature.MinMaxScaler(inputCol="small", outputCol="bounded", min=-1),
        feature.StandardScaler(inputCol="bounded", outputCol="features", withMean=True),
    ]
    return Pipeline(stages=stages).fit(training(spark_session))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("LogisticRegression", {"threshold": 0.4}),
        ("LogisticRegression", {"thresholds": [0.2, 0.6]}),
        ("LogisticRegression", {"family": "multinomial", "threshold": 0.9}),
        ("LogisticRegression", {"family": "multinomial", "thresholds": [0.2, 0.6]}),
        ("LinearSVC", {"threshold": 0.4}),
    ],
    ids=str,
)
def test_linear_pipelines(spark, linear_features, kind, options):
    from pyspark.ml import PipelineModel, classification

    classifier = getattr(classification, kind)(maxIter=3, **options).fit(
        linear_features.transform(training(spark))
    )
    fitted = PipelineModel([linear_features, classifier])
    data = applicants(600, 2, gaps=True)[0].fillna({"housing": "tent"})
    expected = predictions(fitted, spark, data)
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(evaluate(import_model(fitted), data)[0].decision, expected)
    if options == {"threshold": 0.4}:
        vectors = pd.DataFrame(
            {"features": [v.tolist() for v in predictions(fitted, spark, data, "features")]}
        )
        np.testing.assert_array_equal(evaluate(import_model(classifier), vectors)[0].decision, expected)


@pytest.mark.parametrize("kind", ["DecisionTreeClassifier", "RandomForestClassifier", "GBTClassifier"])
def test_trees_with_categories_gaps_and_thresholds(spark, kind):
    from pyspark.ml import Pipeline, classification, feature

    sizes = {"RandomForestClassifier": {"numTrees": 4}, "GBTClassifier": {"maxIter": 3}}.get(kind, {})
    stages = [
        feature.StringIndexer(inputCol="housing", outputCol="index", handleInvalid="keep"),
        feature.VectorAssembler(inputCols=[*NUMBERS, "index"], outputCol="features", handleInvalid="keep"),
        getattr(classification, kind)(maxDepth=4, seed=1, **sizes),
    ]
    fitted = Pipeline(stages=stages).fit(training(spark))
    data = applicants(600, 2, gaps=True)[0].replace({"boat": "tent"})
    data = data.fillna({"housing": "own"}) if kind == "DecisionTreeClassifier" else data
    for thresholds in (None, [0.25, 0.75]):
        if thresholds:
            fitted.stages[-1].setThresholds(thresholds)
        found, moved = evaluate(import_model(fitted), data)
        np.testing.assert_array_equal(found.decision, predictions(fitted, spark, data))
        np.testing.assert_array_equal(predictions(fitted, spark, moved), ~found.decision[moved.index])


def test_a_saved_pipeline_that_ends_by_naming_its_predictions(spark, fairot, tmp_path):
    from pyspark.ml import Pipeline, classification, feature

    train = training(spark).selectExpr("*", "1 - label AS index")  # as an indexer outside the pipeline might
    stages = [
        feature.VectorAssembler(inputCols=NUMBERS, outputCol="features"),
        classification.LogisticRegression(labelCol="index", maxIter=3),
        feature.IndexToString(inputCol="prediction", outputCol="outcome", labels=["1.0", "0.0"]),
    ]
    fitted, data = Pipeline(stages=stages).fit(train), applicants(300, 2)[0]
    fitted.save(str(tmp_path / "saved"))
    assert fairot("import-model", tmp_path / "saved", "--output", tmp_path / "model.json")[0] == 0
    found = evaluate(import_model(tmp_path / "model.json"), data)[0]
    np.testing.assert_array_equal(found.decision, predictions(fitted, spark, data, "outcome") == "1.0")
    fitted.stages[-1].setLabels(["good", "late"])
    with pytest.raises(InputError, match=r"'good', 'late'. Name the favorable one"):
        import_model(fitted)
    found = evaluate(import_model(fitted, favorable="good"), data)[0]
    np.testing.assert_array_equal(found.decision, predictions(fitted, spark, data, "outcome") == "good")
