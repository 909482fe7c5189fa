"""`import_model`: a fitted or saved model in, a model file out."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.locations import open_filesystem
from fairot_spark.base.text import as_text
from fairot_spark.models.files import build_model, model_text, read_model
from fairot_spark.models.importers.from_boosters import from_classifier, library_of
from fairot_spark.models.importers.from_scorecard import from_scorecard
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
    categories: Mapping[str, Sequence[Any]] | None = None,
) -> dict[str, Any]:
    """Describe a model as a model file, which is returned and, given `output`, saved.

    model: a fitted classifier or pipeline of scikit-learn, XGBoost, LightGBM or Spark ML; the path of
        XGBoost's JSON, LightGBM's text or a saved Spark ML model; or a scorecard, as a pandas DataFrame
        or the path of a table.
    features: the columns that it takes, in order, or the name of one array or vector column; needed only
        if the model does not know them.
    favorable: the class that is the favorable decision; needed unless the classes are 0 and 1, -1 and 1,
        or booleans.
    threshold: the second class is chosen at or above this probability; for a model that has no
        probabilities, this margin or number of points.
    categories: for XGBoost and LightGBM, the levels of a column in order of code, if the model has only
        the codes.
    """
    names = features if features is None or isinstance(features, str) else list(features)
    file, classes = _convert(model, names, {name: list(own) for name, own in (categories or {}).items()})
    if file["type"] != "scorecard" and {"indicators", "categories"} & set(file):
        file.setdefault("trim_levels", False)
    file = {"format_version": FORMAT_VERSION, **file}
    if favorable is not None or "favorable" not in file:
        file["favorable"] = _favored_end(classes, favorable)
    if threshold is not None:
        file |= {"threshold": float(threshold), "strict": False}
    build_model(file)
    if output is not None:
        try:
            Path(output).write_text(model_text(file), encoding="utf-8")
        except OSError as error:
            raise InputError(f"Cannot write {quoted(output)}: {error.strerror}.") from None
    return file


def _convert(
    model: Any, features: list[str] | str | None, categories: dict[str, list[Any]]
) -> tuple[dict[str, Any], list[Any]]:
    """The file, favoring the second class, and the classes."""
    if isinstance(model, (str, os.PathLike)):
        if not _is_folder(os.fspath(model)):
            return read_model({"file": model, "features": features, "categories": categories}), [0, 1]
        model = load_saved(os.fspath(model))
    library = type(model).__module__.partition(".")[0]
    if (library == "pandas" and features) or (library in ("pandas", "pyspark") and categories):
        raise InputError("This model names its own features and levels, so none can be passed.")
    if library == "pandas":
        return from_scorecard(model.to_dict("list"), "the DataFrame"), [0, 1]
    if library == "pyspark":
        return from_spark_ml(model, features)
    if library_of(model) and type(model).__name__ == "Booster":
        return from_classifier(model, features, categories), [0, 1]
    return from_sklearn(model, features, categories)


def _is_folder(location: str) -> bool:
    from pyarrow.fs import FileType

    try:
        filesystem, path = open_filesystem(location)
        return bool(filesystem.get_file_info(path).type == FileType.Directory)
    except (InputError, OSError):
        return True  # a file system that only Spark can open


def _favored_end(classes: list[Any], favorable: Any) -> str:
    def spelled(value: Any) -> str:
        """Spark's StringIndexer makes "1.0" of the label 1."""
        value = value.item() if hasattr(value, "item") else value
        return re.sub(r"^(-?\d+)\.0$|^(True|False)$", lambda m: m[1] or m[2].lower(), str(as_text(value)))

    names = [spelled(value) for value in classes]
    if favorable is None and sorted(names) not in (["0", "1"], ["-1", "1"], ["false", "true"]):
        raise InputError(f"The model's classes are {listed(names)}. Name the favorable one with favorable=.")
    wanted = max(names) if favorable is None else spelled(favorable)
    if wanted not in names:
        raise InputError(f"The model has no class {quoted(favorable)}; its classes are {listed(names)}.")
    return "high" if wanted == names[1] else "low"
