"""`import_model`: a fitted model in, a model file out."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.text import as_text
from fairot_spark.models.files import build_model
from fairot_spark.models.importers.from_sklearn import from_sklearn
from fairot_spark.models.importers.from_spark_ml import from_spark_ml, load_saved
from fairot_spark.models.schema import FORMAT_VERSION


def import_model(
    model: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    features: Sequence[str] | str | None = None,
    favorable: Any = None,
    threshold: float | None = None,
) -> dict[str, Any]:
    """Describe a fitted model as a model file, which is returned and, given `output`, saved.

    model: a scikit-learn classifier or pipeline, a Spark ML one, or the folder of a saved Spark ML one.
    features: the columns that it takes, in order, or the name of one array or vector column; needed only
    if the model does not know them. favorable: the class that is the favorable decision; needed unless
    the classes are 0 and 1, -1 and 1, or booleans. threshold: the second class is chosen at or above
    this probability, or margin for a model that has no probabilities.
    """
    if isinstance(model, (str, os.PathLike)):
        if os.path.isfile(model):
            raise InputError(
                f"{quoted(model)} is a file, and fairot never unpickles one. Load the model in Python and "
                "pass it to fairot_spark.import_model, or name the folder of a saved Spark ML model."
            )
        model = load_saved(os.fspath(model))
    names = features if features is None or isinstance(features, str) else list(features)
    convert = from_spark_ml if type(model).__module__.startswith("pyspark.") else from_sklearn
    file, classes = convert(model, names)
    spelled = [as_text(value) for value in classes]
    if favorable is None and sorted(map(str, spelled)) not in (["0", "1"], ["-1", "1"], ["false", "true"]):
        raise InputError(
            f"The model's classes are {listed(spelled)}. Name the favorable one with favorable=."
        )
    wanted = max(map(str, spelled)) if favorable is None else as_text(favorable)
    if wanted not in spelled:
        raise InputError(f"The model has no class {quoted(favorable)}; its classes are {listed(spelled)}.")
    file = {"format_version": FORMAT_VERSION, **file, "favorable": "high" if wanted == spelled[1] else "low"}
    build_model(file, threshold)
    if threshold is not None:
        file |= {"threshold": float(threshold), "strict": False}
    if output is not None:
        try:
            Path(output).write_text(json.dumps(file, indent=1) + "\n", encoding="utf-8")
        except OSError as error:
            raise InputError(f"Cannot write {quoted(output)}: {error.strerror}.") from None
    return file
