"""Open a model file. It is JSON, so opening one never runs code."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import as_text
from fairot_spark.config.strict import validated
from fairot_spark.models import schema
from fairot_spark.models.base import Model
from fairot_spark.models.cast_fill import refill
from fairot_spark.models.importers.conversion import Conversion
from fairot_spark.models.importers.saved import read_saved
from fairot_spark.models.single_precision import Narrow, move_splits

# Each type's module is named after it, and is loaded when it is needed.
_TYPES = ("linear", "kernel", "neighbors", "tree", "ensemble", "scorecard")


def read_model(source: Any) -> tuple[dict[str, Any], Conversion]:
    """From a path, a model file's content, or {"file": path} with keys that replace the file's.

    The conversion is the file before those keys, with the model that it must agree with.
    """
    keys = {}
    if isinstance(source, Mapping) and "file" in source:
        keys = dict(source)
        conversion = read_saved(
            os.fspath(keys.pop("file")), keys.pop("features", None), keys.pop("categories", None)
        )
    elif isinstance(source, (str, os.PathLike)):
        conversion = read_saved(os.fspath(source))
    else:
        conversion = Conversion(source)
    if not isinstance(conversion.file, Mapping) or "type" not in {**conversion.file, **keys}:
        raise InputError("A model is a JSON object with a type. fairot_spark.import_model(fitted) makes one.")
    return {**conversion.file, **keys}, conversion


def build_model(
    data: Mapping[str, Any],
    threshold: float | None = None,
    favorable: str = "high",
    narrow: Narrow | None = None,
    fills: Mapping[str, float] | None = None,
    ranked: bool = False,
) -> Model:
    """`threshold` replaces the file's. `low` and `at-most` reverse the decisions.

    `narrow` and `fills` follow from the types of the audited columns. If `ranked`, the data will set the
    threshold.
    """
    kind, version = str(data["type"]).strip().lower(), as_text(data.get("format_version", 1))
    if version != str(schema.FORMAT_VERSION):
        raise InputError(
            f"The model file has format {quoted(version)}, which this fairot cannot read. Upgrade fairot."
        )
    if kind not in _TYPES:
        raise InputError(
            f"There is no model type {quoted(kind)}. {suggestion(kind, _TYPES)} Audit others by --score."
        )
    if data.get("hold") and favorable in ("low", "at-most"):
        raise InputError(
            "This model file says which end is favorable, and --favorable would reverse it. Remove the flag."
        )
    if ranked and kind == "scorecard":
        threshold = 0.0
    if threshold is not None:
        # Trees' scores often sit on a threshold, where --threshold means what it does for a score.
        data = {**data, "threshold": threshold} | ({} if kind in ("linear", "kernel") else {"strict": False})
    if favorable in ("above", "at-most"):
        if kind == "neighbors" or (kind in ("tree", "ensemble") and data.get("threshold") is None):
            raise InputError(f"--favorable {favorable} needs a threshold, which this {kind} model lacks.")
        data = {**data, "strict": True}
    file = validated(getattr(schema, f"{kind.title()}File"), data, "model")
    if ranked and not _has_score(file):
        raise InputError(
            f"This {kind} model gives decisions and no score, so --top has nothing to rank. Remove --top."
        )
    refill(file, fills or {})
    if narrow and isinstance(file, (schema.EnsembleFile, schema.TreeFile)):
        move_splits(file, narrow)
    model: Model = getattr(import_module(f"fairot_spark.models.{kind}"), f"{kind.title()}Model")(file)
    model.has_score = _has_score(file)
    model.flipped ^= favorable in ("low", "at-most")
    if narrow:
        model.use_single_precision(narrow.floats)
    return model


def _has_score(file: schema.ModelFile) -> bool:
    if isinstance(file, schema.TreeFile):
        return all(node.probability is not None for node in file.nodes if node.decision is not None)
    return not isinstance(file, schema.NeighborsFile)


def model_text(file: Mapping[str, Any]) -> str:
    """JSON with a line for each key, tree, node or bin, so that the short keys are easy to find and edit."""

    def entry(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], (dict, list)):
            return "[\n  " + ",\n  ".join(json.dumps(item) for item in value) + "\n ]"
        return json.dumps(value, indent=None if isinstance(value, list) else 1).replace("\n", "\n ")

    entries = sorted((f" {json.dumps(key)}: {entry(value)}" for key, value in file.items()), key=_is_long)
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _is_long(text: str) -> bool:
    return len(text) > 2000
