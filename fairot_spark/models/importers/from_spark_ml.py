"""Fitted Spark ML models and pipelines, as model files."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.locations import for_spark
from fairot_spark.models.importers.terms import Term, linear_file, raw_threshold, tree_file, unsupported

_SAVED = ("PipelineModel", "LogisticRegressionModel", "LinearSVCModel", "DecisionTreeClassificationModel")


@dataclass(frozen=True)
class _Indexed:
    """A StringIndexer's output: a category's position among `levels`."""

    column: str
    levels: list[Any]


_Value = list[Term | _Indexed]


def load_saved(path: str) -> Any:
    """Only Spark's own classes are loaded: a saved Python stage could run any code."""
    from pyspark import ml
    from pyspark.ml import classification

    from fairot_spark.engines.spark.failures import explained
    from fairot_spark.engines.spark.session import get_session

    spark, location = get_session(), for_spark(path)
    with explained():
        metadata = json.loads(spark.read.text(f"{location}/metadata").collect()[0][0])
        kind = metadata["class"].rpartition(".")[2]
        if kind not in _SAVED or not metadata["class"].startswith("org.apache.spark.ml."):
            raise InputError(f"{quoted(path)} holds a {quoted(metadata['class'])}, which is not supported.")
        if metadata.get("paramMap", {}).get("language") == "Python":
            raise InputError(
                f"The pipeline in {quoted(path)} has stages written in Python, which are not loaded."
            )
        return getattr(ml if kind == "PipelineModel" else classification, kind).load(location)


def _stages(model: Any) -> Iterator[Any]:
    model = getattr(model, "bestModel", model)
    if type(model).__name__ == "PipelineModel":
        for stage in model.stages:
            yield from _stages(stage)
    else:
        yield model


def from_spark_ml(model: Any, features: list[str] | str | None) -> tuple[dict[str, Any], list[Any]]:
    stages = list(_stages(model))
    while type(stages[-1]).__name__ == "IndexToString":
        stages.pop()
    *transformers, classifier = stages
    if type(classifier).__name__ not in _SAVED:
        raise unsupported(classifier)
    if classifier.numClasses != 2:
        raise InputError(f"The model has {classifier.numClasses} classes. An audit needs exactly two.")
    made: dict[str, _Value] = {}

    def vector(column: str, size: int) -> _Value:
        if column in made:
            return made[column]
        if isinstance(features, list):
            return [Term(name) for name in features]
        return [Term(f"{features or column}[{index}]") for index in range(size)]

    for stage in transformers:
        made |= _apply(stage, made, vector)
    inputs = vector(classifier.getFeaturesCol(), classifier.numFeatures)
    if len(inputs) != classifier.numFeatures:
        raise InputError(
            f"The model takes {classifier.numFeatures} features, but {len(inputs)} columns lead to it. "
            "A VectorAssembler's own input vectors need a VectorSizeHint."
        )
    label = made.get(classifier.getLabelCol(), [None])[0]
    return _classifier(classifier, inputs), label.levels[:2] if isinstance(label, _Indexed) else [0, 1]


def _pairs(stage: Any) -> list[tuple[str, str]]:
    if stage.isSet("inputCols"):
        return list(zip(stage.getInputCols(), stage.getOutputCols()))
    return [(stage.getInputCol(), stage.getOutputCol())]


def _numeric(stage: Any, value: _Value) -> list[Term]:
    terms = [term for term in value if isinstance(term, Term)]
    if len(terms) < len(value):
        raise unsupported(stage, "is not supported on a StringIndexer's output without a OneHotEncoder")
    return terms


def _apply(stage: Any, made: dict[str, _Value], vector: Any) -> dict[str, _Value]:
    kind = type(stage).__name__
    if kind == "VectorSizeHint":
        return {stage.getInputCol(): vector(stage.getInputCol(), stage.getSize())}
    if kind == "VectorAssembler":
        return {
            stage.getOutputCol(): [
                t for column in stage.getInputCols() for t in made.get(column, [Term(column)])
            ]
        }
    if kind == "StringIndexerModel":
        return {
            out: [_Indexed(column, list(levels))]
            for (column, out), levels in zip(_pairs(stage), stage.labelsArray)
        }
    if kind == "OneHotEncoderModel":
        return {
            out: _one_hot(stage, made.get(column, [Term(column)])[0], size)
            for (column, out), size in zip(_pairs(stage), stage.categorySizes)
        }
    if kind == "StandardScalerModel":
        terms = _numeric(stage, vector(stage.getInputCol(), len(stage.std)))
        if stage.getWithMean():
            terms = [term.then("subtract", mean) for term, mean in zip(terms, stage.mean)]
        scales = [1 / std if std else 0 for std in stage.std] if stage.getWithStd() else []
    elif kind == "MaxAbsScalerModel":
        terms = _numeric(stage, vector(stage.getInputCol(), len(stage.maxAbs)))
        scales = [1 / largest if largest else 1 for largest in stage.maxAbs]
    elif kind == "MinMaxScalerModel":
        terms = _numeric(stage, vector(stage.getInputCol(), len(stage.originalMin)))
        terms = [term.then("subtract", least) for term, least in zip(terms, stage.originalMin)]
        spans = [most - least for most, least in zip(stage.originalMax, stage.originalMin)]
        scales = [(stage.getMax() - stage.getMin()) / span if span else 0 for span in spans]
    else:
        raise unsupported(stage)
    if 0 in scales:
        raise unsupported(
            stage, f"is not supported on the constant feature {quoted(terms[scales.index(0)].name)}"
        )
    terms = [term.then("multiply", scale) for term, scale in zip(terms, scales)] or terms
    if kind == "MinMaxScalerModel":
        terms = [term.then("add", stage.getMin()) for term in terms]
    return {stage.getOutputCol(): list(terms)}


def _one_hot(stage: Any, source: Term | _Indexed, size: int) -> _Value:
    levels = source.levels if isinstance(source, _Indexed) else list(range(size))
    width = size + (stage.getHandleInvalid() == "keep") - stage.getDropLast()
    if width > len(levels):
        raise unsupported(stage, "with a slot for invalid values is not supported")
    return [Term(source.column, level, dropped=tuple(levels[width:])) for level in levels[:width]]


def _classifier(model: Any, inputs: _Value) -> dict[str, Any]:
    kind = type(model).__name__
    if kind == "DecisionTreeClassificationModel":
        if model.isSet("thresholds"):
            raise unsupported(model, "with thresholds is not supported")
        return _tree(model.toDebugString, inputs)
    terms = _numeric(model, inputs)
    if kind == "LinearSVCModel":
        return linear_file(terms, model.coefficients, model.intercept, True) | {
            "threshold": model.getThreshold()
        }
    if model.coefficientMatrix.numRows != 1:
        raise unsupported(model, "with family='multinomial' is not supported")
    file = linear_file(terms, model.coefficients, model.intercept, strict=True)
    return file | {"link": "logistic", "threshold": model.getThreshold()}


def _tree(description: str, inputs: _Value) -> dict[str, Any]:
    """Python has no other view of a Spark tree than its text, which prints thresholds in full."""
    lines = iter(line.strip() for line in description.splitlines()[1:] if line.strip())
    terms: list[Term] = []
    for value in inputs:
        terms += [value] if isinstance(value, Term) else [Term(value.column, level) for level in value.levels]
    nodes: list[dict[str, Any]] = []

    def add(tree: Any) -> int:
        nodes.append(node := {})
        index = len(nodes) - 1
        if isinstance(tree, int):
            node["decision"] = tree
        else:
            node.update(feature=tree[0], threshold=tree[1], left=add(tree[2]), right=add(tree[3]))
        return index

    def parse() -> Any:
        line = next(lines)
        if leaf := re.fullmatch(r"Predict: (\d)\.0", line):
            return int(leaf[1])
        split = re.fullmatch(r"If \(feature (\d+) (<=|in) \{?(.*?)\}?\)", line)
        assert split is not None, line
        value, left, _, right = inputs[int(split[1])], parse(), next(lines), parse()
        if split[2] == "<=" and isinstance(value, Term):
            return value.name, raw_threshold(value, float(split[3]), single_precision=False), left, right
        chosen = [int(float(code)) for code in split[3].split(",")]
        if isinstance(value, Term) and value.level is not None:
            return (value.name, 0.5, left, right) if chosen == [0] else (value.name, 0.5, right, left)
        if isinstance(value, Term) or split[2] == "<=":
            raise InputError(f"The tree's split {quoted(line)} is not supported. Audit it through its score.")
        # A split on a set of levels becomes a chain of splits on one level each; the last code is "unseen".
        if len(value.levels) in chosen:
            chosen, left, right = [i for i in range(len(value.levels)) if i not in chosen], right, left
        for code in chosen:
            right = (Term(value.column, value.levels[code]).name, 0.5, right, left)
        return right

    add(parse())
    return tree_file(terms, nodes)
