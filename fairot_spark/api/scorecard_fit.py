"""Whether a scorecard's bins fit the data. Open ends and `else` take any value, even in a wrong unit."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.text import fold
from fairot_spark.engines.sql.model_passes import Extent, column_extents
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.models.binned import Axis
from fairot_spark.models.scorecard import ScorecardModel


def fit_warnings(source: SqlSource, model: ScorecardModel) -> Iterator[str]:
    for axis, in_percent, extent in zip(model.axes, model.in_percent, column_extents(source, model)):
        if not extent.rows or axis.size == 1:
            continue
        if not axis.is_category:
            yield from _numbers(axis, in_percent, extent)
        elif extent.low == axis.column.unseen:
            yield _no_level(axis, str(extent.stray))


def _numbers(axis: Axis, in_percent: bool, extent: Extent) -> Iterator[str]:
    name, span = quoted(axis.column.name), f"{extent.low:,.6g} to {extent.high:,.6g}"
    if in_percent and extent.beyond > extent.rows / 2:
        raise InputError(
            f"The bins of {name} are percentages, in which 30% is 0.3, but the column runs from {span}, and "
            f"{extent.beyond:,} rows lie beyond the last bin's start. Write the bins in the column's unit, "
            "without the % sign."
        )
    first, last = axis.bin_of(np.array([extent.low, extent.high]))
    if first == last and extent.low < extent.high:
        yield (
            f"All values of {name}, from {span}, are in one bin of the scorecard. Check that its bins are in "
            "the column's unit."
        )


def _no_level(axis: Axis, example: str) -> str:
    found = (
        f"No value of {quoted(axis.column.name)}, such as {quoted(example)}, is one of the scorecard's "
        f"levels, {listed(axis.column.names)}, so all would get the points of 'else'."
    )
    if _is_code(example) and not any(map(_is_code, axis.column.names)):
        raise InputError(
            f"{found} Write levels as the column spells them, and intervals without a unit, like '18-25'."
        )
    return f"{found} Check their spelling."


def _is_code(value: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?|true|false", fold(value)))
