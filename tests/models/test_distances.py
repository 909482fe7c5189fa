"""Distances against independent optimizers, and the plans that follow from them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from applying import evaluate
from helpers import ROOT, loan_frame
from scipy.optimize import linprog, minimize
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier

from fairot_spark import InputError, audit, import_model
from fairot_spark.models.files import build_model

NUMERIC = ["income", "debt", "years_employed"]
THETA = np.array([0.03, -5, 0.12])
LINEAR = {"type": "linear", "coefficients": dict(zip(NUMERIC, THETA)), "intercept": -0.9}
COVARIANCE = np.array([[400, -0.5, 10], [-0.5, 0.03, 0], [10, 0, 16]])


def measured(file, data):
    found = evaluate(file, data)[0]
    return found.decision.to_numpy(bool), found.distance.to_numpy()


def cheapest(margin, theta, cost):
    """The least norm of a change that cancels the margin, by a general optimizer."""
    scales = np.array([cost.get("scales", {}).get(name, 1) for name in NUMERIC])
    free = np.array([name not in cost.get("fixed", []) for name in NUMERIC])
    slope, size = (theta * scales)[free], free.sum()
    if cost.get("norm") == 1:
        return linprog(np.ones(2 * size), A_eq=[[*slope, *-slope]], b_eq=[-margin]).fun
    if cost.get("norm") == "inf":
        limits = np.column_stack([np.vstack([np.eye(size), -np.eye(size)]), -np.ones(2 * size)])
        return linprog(
            [0] * size + [1], limits, np.zeros(2 * size), [[*slope, 0]], [-margin], bounds=(None, None)
        ).fun
    form = np.linalg.inv(cost.get("covariance", np.eye(3)))[np.ix_(free, free)]
    meets = {"type": "eq", "fun": lambda x: slope @ x + margin}
    return minimize(lambda x: x @ form @ x, np.zeros(size), constraints=meets, tol=1e-14).fun ** 0.5


@pytest.mark.parametrize(
    "cost",
    [
        {},
        {"norm": 1, "scales": {"income": 200}},
        {"norm": "inf", "fixed": ["debt"]},
        {"scales": {"income": 20, "debt": 0.1}},
        {"covariance": COVARIANCE.tolist(), "fixed": ["years_employed"]},
    ],
)
def test_linear_distances_and_nearest_points(cost):
    data = loan_frame(20)
    matrix = data[NUMERIC].to_numpy()
    margin = matrix @ THETA - 0.9 - np.log(0.7 / 0.3)
    file = LINEAR | {"cost": cost, "link": "logistic", "threshold": 0.7}
    decision, distance = measured(file, data)
    np.testing.assert_array_equal(decision, margin >= 0)
    np.testing.assert_allclose(distance, [cheapest(m, THETA, cost) for m in margin], rtol=1e-5)
    model = build_model(file)
    nearest = model.nearest(matrix, model.costs[0])
    np.testing.assert_array_equal(nearest @ THETA - 0.9 >= np.log(0.7 / 0.3), ~decision)
    np.testing.assert_allclose(model.costs[0].split(nearest - matrix).sum(axis=1), distance, rtol=1e-7)


@pytest.mark.parametrize("frozen", [False, True])
def test_the_mixed_cost_against_brute_force(frozen):
    data = loan_frame(60).assign(
        cards=lambda d: d.id % 4, a=lambda d: d.id % 3 == 1, b=lambda d: d.id % 3 == 2
    )
    weights = {"debt": -5, "cards": 0.3, "a": 0.4, "b": -0.2, "own": 0.6, "rent": -0.3}
    cost = {
        "penalty": 0.05,
        "fixed": ["debt"] if frozen else [],
        "discrete": {"cards": [0, 1, 2]},
        "one_hot": {"plan": [None, "a", "b"]},
        "allowed": {"cards": [[0, 1], [1, 2], [2, 1]], "housing": [["rent", "own"]]},
        "by_group": {"column": "sex", "costs": {"Female": {"penalty": 0.2}}},
    }
    indicators = {level: {"column": "housing", "equals": level} for level in ("own", "rent")}
    file = {
        "type": "linear",
        "coefficients": weights,
        "intercept": 0.9,
        "indicators": indicators,
        "cost": cost,
    }

    def margin(row, cards, plan, housing):
        return 0.9 - 5 * row.debt + 0.3 * cards + [0, 0.4, -0.2][plan] + weights.get(housing, 0)

    expected = []
    for row in data.itertuples():
        now = (row.cards, row.id % 3, row.housing)
        choices = [
            {row.cards, {0: 1, 1: 2, 2: 1}.get(row.cards, 3)},
            range(3),
            {row.housing, row.housing.replace("rent", "own")},
        ]
        costs = []
        for state in itertools.product(*choices):
            flipped = (margin(row, *state) >= 0) != (margin(row, *now) >= 0)
            continuous = 0 if flipped else np.inf if frozen else abs(margin(row, *state)) / 5
            costs.append(continuous + (state != now) * (0.2 if row.sex == "female" else 0.05))
        expected.append(min(costs))
    decision, distance = measured(file, data)
    np.testing.assert_allclose(distance, expected)
    assert np.isinf(distance).any() == frozen

    model, men = build_model(file), (data.sex == "male").to_numpy() & np.isfinite(distance)
    matrix = data.assign(own=data.housing == "own", rent=data.housing == "rent")[list(weights)].to_numpy(
        float
    )[men]
    nearest = model.nearest(matrix, model.costs[0])
    np.testing.assert_array_equal(nearest @ list(weights.values()) + 0.9 >= 0, ~decision[men])
    np.testing.assert_allclose(model.costs[0].split(nearest - matrix).sum(axis=1), distance[men], rtol=1e-7)


def test_the_papers_set_of_discrete_combinations():
    cost = {
        "penalty": 1,
        "combinations": {"pair": {"features": ["a", "b"], "values": [[0, 0], [1, 1], [2, 0]]}},
    }
    file = {"type": "linear", "coefficients": {"a": 1, "b": 1}, "intercept": -2, "cost": cost}
    data = pd.DataFrame({"a": [0, 1, 0], "b": [0, 1, 1]})
    assert measured(file, data)[1].tolist() == [1, 1, np.inf]
    assert measured(file | {"strict": True}, data)[1].tolist() == [np.inf] * 3


@pytest.mark.parametrize("layout", ["columns", "array"])
def test_a_thousand_features(engine, tmp_path, layout):
    rng = np.random.default_rng(0)
    matrix, theta = rng.normal(size=(200, 1000)), rng.normal(size=1000)
    data = pd.DataFrame(matrix).add_prefix("f") if layout == "columns" else pd.DataFrame({"x": list(matrix)})
    data.assign(g=np.arange(200) % 2).to_parquet(tmp_path / "d.parquet")
    file = {"type": "linear", "coefficients": theta.tolist()}
    file |= {"features": list(data.columns)} if layout == "columns" else {"vector": "x"}
    found = audit(None, {"input": str(tmp_path / "d.parquet"), "groups": "g", "model": file})
    assert found.tests.statistic[0] == pytest.approx(statistic_of_margins(matrix, theta))


def statistic_of_margins(matrix, theta):
    scored = pd.DataFrame({"s": matrix @ theta / np.linalg.norm(theta), "g": np.arange(len(matrix)) % 2})
    return audit(scored, {"groups": "g", "score": "s", "threshold": 0, "engine": "local"}).tests.statistic[0]


def test_sparse_vectors_on_both_engines(spark, tmp_path):
    from pyspark.ml.linalg import Vectors

    rng = np.random.default_rng(0)
    matrix, theta = rng.normal(size=(200, 50)) * (rng.random((200, 50)) < 0.3), rng.normal(size=50)
    rows = [(Vectors.sparse(50, np.flatnonzero(x), x[x != 0]), i % 2) for i, x in enumerate(matrix)]
    spark.createDataFrame(rows, ["x", "g"]).write.parquet(str(tmp_path / "d"))
    file = {"type": "linear", "coefficients": theta.tolist(), "vector": "x"}
    for engine in ("local", "spark"):
        found = audit(None, {"input": str(tmp_path / "d"), "groups": "g", "model": file, "engine": engine})
        assert found.tests.statistic[0] == pytest.approx(statistic_of_margins(matrix, theta))


def test_a_vector_of_the_wrong_length_is_refused(engine):
    data = pd.DataFrame({"x": [[1.0, 2.0, 3.0]] * 2, "g": ["a", "b"]})
    with pytest.raises(InputError, match="length '3', but the model takes 2"):
        audit(data, {"groups": "g", "model": {"type": "linear", "vector": "x", "coefficients": [1, 2]}})


def preparation(scaler=StandardScaler):
    return make_column_transformer((scaler(), NUMERIC), (OneHotEncoder(drop="first"), ["housing"]))


@pytest.mark.parametrize(
    "classifier",
    [
        LogisticRegression(),
        LinearSVC(),
        SVC(),
        SVC(kernel="poly", degree=2, coef0=1),
        KNeighborsClassifier(1),
        KNeighborsClassifier(4),
        DecisionTreeClassifier(max_depth=6, random_state=0),
    ],
    ids=repr,
)
def test_imported_pipelines_decide_as_their_source_and_their_plans_flip(engine, classifier):
    train, data = loan_frame(300, seed=1), loan_frame(600)
    columns = [*NUMERIC, "housing"]
    pipeline = make_pipeline(preparation(), classifier).fit(
        train[columns], np.where(train.repaid, "good", "late")
    )
    data["recorded"] = pipeline.predict(data[columns])
    file = import_model(pipeline, favorable="good")
    if file["type"] in ("linear", "tree"):
        file["cost"]["penalty"] = 0.05
    config = {"groups": "ethnicity", "model": file, "decision": "recorded=good", "id": "id", "plan": True}
    result = audit(data, config)
    assert (result.runs.rows_disagreeing[0], result.runs.rows_used[0]) == (0, 600)
    plan = list(result.plan_table().to_pandas().itertuples())
    assert sum(row.share * row.distance for row in plan) == pytest.approx(result.tests.statistic[0])
    if file["type"] in ("linear", "tree"):
        moved = pd.DataFrame(
            [{"housing": data.housing[int(r.id)], **dict(r.nearest), **dict(r.nearest_levels)} for r in plan]
        )
        assert ((pipeline.predict(moved[columns]) == "good") != [row.decision for row in plan]).all()
        assert result.features.cost.sum() == pytest.approx(result.tests.statistic[0], rel=1e-4)


def test_disagreements_with_recorded_decisions_are_counted(engine):
    data = loan_frame(300)
    data["recorded"] = (data[NUMERIC] @ THETA >= 0.9) ^ (data.id < 7)
    result = audit(data, {"groups": "sex", "model": LINEAR, "decision": "recorded"})
    assert result.runs.rows_disagreeing[0] == 7 and "7 recorded decisions" in result.warnings[0]


def test_kernel_distance_is_the_distance_in_feature_space():
    data = loan_frame(120)
    matrix = StandardScaler().fit_transform(data[NUMERIC])
    svm = SVC(gamma=0.4).fit(matrix, data.repaid)
    # An explicit embedding of these points, in which the boundary is a plane.
    values, vectors = np.linalg.eigh(rbf_kernel(matrix, gamma=0.4))
    embedded = vectors * np.sqrt(values.clip(0))
    normal = svm.dual_coef_[0] @ embedded[svm.support_]
    expected = np.abs(embedded @ normal + svm.intercept_) / np.linalg.norm(normal)
    file, frame = import_model(svm, features=NUMERIC), pd.DataFrame(matrix, columns=NUMERIC)
    np.testing.assert_allclose(measured(file, frame)[1], expected, rtol=1e-6)
    np.testing.assert_allclose(measured(file | {"squared": True}, frame)[1], expected**2, rtol=1e-6)


@pytest.mark.parametrize(
    ("classifier", "norm"),
    [
        (KNeighborsClassifier(1), 2),
        (KNeighborsClassifier(3), 2),
        *((DecisionTreeClassifier(max_depth=5, random_state=0), norm) for norm in (1, 2, np.inf)),
    ],
    ids=repr,
)
def test_neighbors_and_trees_against_a_fine_grid(classifier, norm):
    rng = np.random.default_rng(0)
    classifier.fit(rng.random((40, 2)), rng.random(40) < 0.5)
    file = import_model(classifier, features=["a", "b"])
    model = build_model(file | ({"cost": {"norm": norm}} if file["type"] == "tree" else {}))
    points, axis = rng.uniform(0.1, 0.9, (60, 2)), np.linspace(-0.3, 1.3, 641)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    on_grid = classifier.predict(grid)
    decision, distance = model.measure(points, model.costs[0])
    np.testing.assert_array_equal(decision, classifier.predict(points))
    brute = np.array(
        [np.linalg.norm(grid[on_grid != own] - x, norm, axis=1).min() for x, own in zip(points, decision)]
    )
    assert (distance <= brute + 1e-12).all() and distance.min() > 0
    if model.has_nearest_point:
        nearest = model.nearest(points, model.costs[0])
        np.testing.assert_array_equal(classifier.predict(nearest), ~decision)
        np.testing.assert_allclose(np.linalg.norm(nearest - points, norm, axis=1), distance, atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_a_split_that_only_parts_missing_values_gives_no_warning():
    split = {"feature": "a", "threshold": np.finfo(float).max, "left": 1, "right": 2, "missing": "right"}
    other = {"feature": "b", "threshold": 1.0, "left": 3, "right": 4, "missing": "left"}
    nodes = [split, other, {"decision": 1}, {"decision": 0}, {"decision": 1}]
    model = build_model({"type": "tree", "nodes": nodes})
    rows = np.array([[0.0, 0.0], [np.nan, 0.0], [0.0, 3.0]])
    np.testing.assert_allclose(model.measure(rows, model.costs[0])[1], [1, np.inf, 2])
    np.testing.assert_allclose(model.nearest(rows[::2], model.costs[0]), [[0, 1], [0, 1]], atol=1e-8)
    split |= {"left": 2, "right": 1}
    model = build_model({"type": "tree", "nodes": nodes})
    np.testing.assert_allclose(model.nearest(rows[1:2], model.costs[0]), [[np.nan, 1]], atol=1e-8)


@pytest.mark.parametrize("config", sorted((ROOT / "conf").glob("*.yaml")), ids=lambda path: path.name)
def test_every_example_config_runs(engine, fairot, tmp_path, monkeypatch, config):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    loan_frame(1500).to_parquet(tmp_path / "demo" / "loans.parquet")
    code, _, err = fairot("audit", "--config", config)
    assert code == 0, err
    tests = pd.read_parquet(tmp_path / "audits" / "tests")
    assert (tests.verdict != "untestable").all()
    assert (tests.statistic > 0).any() or tests.unit.notna().all()
