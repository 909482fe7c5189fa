"""Fitted scikit-learn estimators and pipelines, as model files."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fairot_spark.base.errors import InputError, listed
from fairot_spark.models.importers.terms import (
    Term,
    describe,
    linear_file,
    raw_threshold,
    tree_file,
    unsupported,
)

_LINEAR = (
    "LinearSVC",
    "SGDClassifier",
    "Perceptron",
    "RidgeClassifier",
    "RidgeClassifierCV",
    "PassiveAggressiveClassifier",
)
_LOGISTIC = ("LogisticRegression", "LogisticRegressionCV", "LinearDiscriminantAnalysis")


def _kind(step: Any) -> str:
    """The exact class: a subclass may decide differently."""
    return type(step).__name__ if type(step).__module__.startswith("sklearn.") else ""


def _dense(values: Any) -> Any:
    return values.toarray() if hasattr(values, "toarray") else np.asarray(values)


def from_sklearn(model: Any, features: list[str] | str | None) -> tuple[dict[str, Any], list[Any]]:
    """The file, favoring the second class, and the classes."""
    while hasattr(model, "best_estimator_"):
        model = model.best_estimator_
    steps = [model]
    while _kind(steps[-1]) == "Pipeline":
        steps += [step for _, step in steps.pop().steps]
    if not hasattr(steps[-1], "classes_"):
        raise unsupported(steps[-1], "is not a fitted classifier")
    classes = np.asarray(steps[-1].classes_).tolist()
    if len(classes) != 2 or isinstance(classes[0], list):
        raise InputError(f"The model has the classes {listed(classes)}. An audit needs exactly two.")
    first = next(step for step in steps if step not in (None, "passthrough"))
    count = first.n_features_in_
    if isinstance(features, str):
        features = [f"{features}[{index}]" for index in range(count)]
    names = list(getattr(first, "feature_names_in_", []) if features is None else features)
    if len(names) != count:
        raise InputError(
            f"The model takes {count} features. Pass their column names, in order, as features=[...]."
        )
    terms = [Term(str(name)) for name in names]
    for step in steps[:-1]:
        terms = _transform(step, terms)
    return _classifier(steps[-1], terms), classes


def _each(terms: list[Term], operation: str, operands: Any) -> list[Term]:
    return terms if operands is None else [term.then(operation, x) for term, x in zip(terms, operands)]


def _transform(step: Any, terms: list[Term]) -> list[Term]:
    kind = _kind(step)
    if step in (None, "passthrough") or (kind == "FunctionTransformer" and step.func is None):
        return terms
    if kind == "Pipeline":
        for _, inner in step.steps:
            terms = _transform(inner, terms)
        return terms
    if kind == "ColumnTransformer" and not step.transformer_weights:
        return _columns(step, terms)
    if kind == "StandardScaler":
        return _each(_each(terms, "subtract", step.mean_ if step.with_mean else None), "divide", step.scale_)
    if kind == "RobustScaler":
        return _each(_each(terms, "subtract", step.center_), "divide", step.scale_)
    if kind in ("MinMaxScaler", "MaxAbsScaler") and getattr(step, "clip", False):
        raise unsupported(step, "with clip=True is not supported")
    if kind == "MinMaxScaler":
        return _each(_each(terms, "multiply", step.scale_), "add", step.min_)
    if kind == "MaxAbsScaler":
        return _each(terms, "divide", step.scale_)
    if kind == "OneHotEncoder":
        return _one_hot(step, terms)
    raise unsupported(step)


def _columns(step: Any, terms: list[Term]) -> list[Term]:
    names = list(getattr(step, "feature_names_in_", []))
    output: list[Term] = []
    for _, inner, columns in step.transformers_:
        if isinstance(columns, slice) and (isinstance(columns.start, str) or isinstance(columns.stop, str)):
            stop = None if columns.stop is None else names.index(columns.stop) + 1
            columns = slice(None if columns.start is None else names.index(columns.start), stop)
        if not isinstance(columns, slice):
            columns = [names.index(c) if isinstance(c, str) else c for c in np.atleast_1d(columns).tolist()]
        chosen = [terms[index] for index in np.arange(len(terms))[columns]]
        output += _transform(inner, chosen) if chosen and inner != "drop" else []
    return output


def _one_hot(step: Any, terms: list[Term]) -> list[Term]:
    if any(rare is not None for rare in getattr(step, "infrequent_categories_", [])):
        raise unsupported(step, "with infrequent categories is not supported")
    if any(term.steps or term.level is not None for term in terms):
        raise unsupported(step, "after another transformer of the same column is not supported")
    output = []
    for index, (term, levels) in enumerate(zip(terms, step.categories_)):
        levels = levels.tolist()
        if any(level is None or level != level for level in levels):
            raise unsupported(step, f"with a missing value as a category of '{term.column}' is not supported")
        drop = None if step.drop_idx_ is None else step.drop_idx_[index]
        dropped = () if drop is None else (levels.pop(drop),)
        output += [replace(term, level=level, dropped=dropped) for level in levels]
    return output


def _classifier(model: Any, terms: list[Term]) -> dict[str, Any]:
    kind, names = _kind(model), [term.name for term in terms]
    is_svm = kind in ("SVC", "NuSVC")
    if kind in _LINEAR + _LOGISTIC or (is_svm and model.kernel == "linear"):
        # LIBSVM gives the boundary to the second class; scikit-learn's own linear models, to the first.
        file = linear_file(
            terms, _dense(model.coef_).ravel(), np.ravel(model.intercept_)[0], strict=not is_svm
        )
        return file | (
            {"link": "logistic"} if kind in _LOGISTIC or getattr(model, "loss", "") == "log_loss" else {}
        )
    if is_svm and model.kernel in ("rbf", "poly"):
        return {
            "type": "kernel",
            "kernel": "rbf" if model.kernel == "rbf" else "polynomial",
            "gamma": float(model._gamma),  # the only place that holds the value of "scale"
            "degree": int(model.degree),
            "coef0": float(model.coef0),
            "features": names,
            "support_vectors": _dense(model.support_vectors_).tolist(),
            "dual_coefficients": _dense(model.dual_coef_).ravel().tolist(),
            "intercept": float(model.intercept_[0]),
        } | describe(terms, scale_cost=False)
    if is_svm:
        raise unsupported(model, f"with the kernel {model.kernel!r} is not supported")
    if kind == "KNeighborsClassifier":
        if model.effective_metric_ != "euclidean" or (
            model.n_neighbors > 1 and model.weights not in ("uniform", None)
        ):
            raise unsupported(model, "is supported only with Euclidean distance and uniform weights")
        points = {"points": _dense(model._fit_X).tolist(), "labels": np.ravel(model._y).astype(int).tolist()}
        return (
            {"type": "neighbors", "k": model.n_neighbors, "features": names} | points | describe(terms, False)
        )
    if kind in ("DecisionTreeClassifier", "ExtraTreeClassifier"):
        return tree_file(terms, [_node(model.tree_, index, terms) for index in range(model.tree_.node_count)])
    raise unsupported(model)


def _node(tree: Any, index: int, terms: list[Term]) -> dict[str, Any]:
    if tree.children_left[index] < 0:
        return {"decision": int(tree.value[index, 0].argmax())}
    term = terms[tree.feature[index]]
    return {
        "feature": term.name,
        "threshold": raw_threshold(term, float(tree.threshold[index]), single_precision=True),
        "left": int(tree.children_left[index]),
        "right": int(tree.children_right[index]),
    }
