"""Trees behind a scaler, on float32 columns.

scikit-learn then scales in float32 too. Splits often lie on a value of the data, such as one late payment,
so the last bit decides for all the rows that have it.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.models.base import apply_steps
from fairot_spark.models.doubles import LARGEST, last_where
from fairot_spark.models.schema import EnsembleFile, Scaler, Step, TreeFile


class Narrow(NamedTuple):
    """The columns that are float32, and the others that NumPy makes float32 beside one."""

    floats: Collection[str] = ()
    others: Collection[str] = ()


def single_steps(values: Floats, steps: Sequence[Step], rounded: bool) -> Floats:
    values = values.astype(np.float32).astype(float)
    for operation, operand in steps:
        step = (operation, float(np.float32(operand)) if rounded else operand)
        values = apply_steps(values, [step]).astype(np.float32).astype(float)
    return values


def _moved(splits: list[float], name: str, scaler: Scaler) -> dict[float, tuple[float, bool | None]]:
    """Each split's place in float32, and whether a missing value then goes left, if it is filled."""
    steps, old = scaler.steps[name], np.unique([split for split in splits if abs(split) < LARGEST])
    first_right = apply_steps(np.nextafter(old, np.inf), steps)
    new = last_where(lambda raw: single_steps(raw, steps, scaler.rounded) < first_right, len(old))
    fill = scaler.fill.get(name)
    return {
        before: (after, None if fill is None else fill <= after)
        for before, after in zip(old.tolist(), new.tolist())
    }


def move_splits(file: EnsembleFile | TreeFile, narrow: Narrow) -> None:
    for scaler in file.scalers:
        columns = set(scaler.columns)
        if columns <= {*narrow.floats, *narrow.others} and columns & set(narrow.floats):
            for name in set(scaler.steps) & set(file.features):
                if isinstance(file, EnsembleFile):
                    _in_ensemble(file, name, scaler)
                else:
                    _in_tree(file, name, scaler)


def _in_ensemble(file: EnsembleFile, name: str, scaler: Scaler) -> None:
    index = file.features.index(name)
    places = [
        (tree, node, split)
        for tree in file.trees
        for node, (feature, split) in enumerate(zip(tree.feature, tree.split))
        if feature == index and isinstance(split, float)
    ]
    moved = _moved([split for _, _, split in places], name, scaler)
    for tree, node, split in places:
        tree.split[node], left = moved.get(split, (split, None))
        tree.missing_left[node] = tree.missing_left[node] if left is None else left


def _in_tree(file: TreeFile, name: str, scaler: Scaler) -> None:
    places = [(n, n.threshold) for n in file.nodes if n.feature == name and n.threshold is not None]
    moved = _moved([split for _, split in places], name, scaler)
    for node, split in places:
        node.threshold, left = moved.get(split, (split, None))
        node.missing = node.missing if left is None else "left" if left else "right"
