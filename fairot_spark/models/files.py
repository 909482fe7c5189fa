"""Open a model file. It is JSON, so opening one never runs code."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import Any

from fairot_spark.base import limits
from fairot_spark.base.charsets import decode
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.locations import read_bytes
from fairot_spark.config.strict import validated
from fairot_spark.models import schema
from fairot_spark.models.base import Model

_TYPES = ("linear", "kernel", "neighbors", "tree")
_HOW_TO_IMPORT = "fairot_spark.import_model(fitted) turns a scikit-learn or Spark ML model into one."


def read_model(source: Any) -> dict[str, Any]:
    if isinstance(source, (str, os.PathLike)):
        path = os.fspath(source)
        data = read_bytes(path, limits.MODEL_BYTES, "model file")
        try:
            source = json.loads(decode(data, path)[0])
        except (ValueError, RecursionError) as error:
            place = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            raise InputError(f"The model file {quoted(path)} is not JSON{place}. {_HOW_TO_IMPORT}") from None
    if not isinstance(source, Mapping) or "type" not in source:
        raise InputError(f"A model is a JSON object with a type. {_HOW_TO_IMPORT}")
    return dict(source)


def build_model(data: Mapping[str, Any], threshold: float | None = None, favorable: str = "high") -> Model:
    """`threshold` replaces the file's, and `favorable='low'` reverses its decisions."""
    kind, version = str(data["type"]).strip().lower(), str(data.get("format_version", 1))
    if version != str(schema.FORMAT_VERSION):
        raise InputError(
            f"The model file has format {quoted(version)}, which this fairot cannot read. Upgrade fairot."
        )
    if kind not in _TYPES:
        raise InputError(
            f"There is no model type {quoted(kind)}. {suggestion(kind, _TYPES)} Audit others by --score."
        )
    if threshold is not None:
        if kind not in ("linear", "kernel"):
            raise InputError(f"A {kind} model has no threshold to set.")
        data = {**data, "threshold": threshold}
    model = _construct(kind, data)
    model.flipped ^= favorable == "low"
    return model


def _construct(kind: str, data: Mapping[str, Any]) -> Model:
    if kind == "linear":
        from fairot_spark.models.linear import LinearModel

        return LinearModel(validated(schema.LinearFile, data, "model"))
    if kind == "kernel":
        from fairot_spark.models.kernel import KernelModel

        return KernelModel(validated(schema.KernelFile, data, "model"))
    if kind == "neighbors":
        from fairot_spark.models.neighbors import NeighborsModel

        return NeighborsModel(validated(schema.NeighborsFile, data, "model"))
    from fairot_spark.models.tree import TreeModel

    return TreeModel(validated(schema.TreeFile, data, "model"))
