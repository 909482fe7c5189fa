"""The passes that only a model needs: the features' spreads before it is applied, and its sums after."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.engines.sql.linear_sql import linear_terms
from fairot_spark.engines.sql.model_columns import values_in
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import Scans, SqlSource
from fairot_spark.engines.sql.words import among, number
from fairot_spark.models.base import Model
from fairot_spark.models.binned import BinnedModel
from fairot_spark.models.linear import LinearModel
from fairot_spark.models.spread import COUNTS, Window, count_windows, find_spreads
from fairot_spark.summary.settle import InputChanged

_MERGED = {"mass": "sum", "broken": "max", "low": "min", "high": "max"}
_MOST_FILTERED = 200  # windows; more would let most rows through
_VALUES_AT_ONCE = 1 << 21


def survey_features(rows: Rows, model: BinnedModel, weights_count: bool, scans: Scans) -> None:
    """Gives the model's costs the scales, steps and codes that its file leaves open."""
    columns, given = model.unsurveyed, model.given_codes
    names = [f"x{model.sources.index(column)}" for column in columns]
    measured = {
        name: f"IF({among(name, map(number, given[column]))}, NULL, {name})" if given.get(column) else name
        for name, column in zip(names, columns)
    }
    frame = rows.frame.where("weight > 0") if rows.weighted else rows.frame
    frame = frame.select(**measured, times="CAST(weight AS BIGINT)" if weights_count else "1")

    def count(windows: list[Window]) -> pa.Table:
        scans.begin("measuring the features' spreads")
        wanted = frame
        if len(windows) <= _MOST_FILTERED and all(window.narrow for window in windows):
            wanted = frame.where(_any([_around(names[window.column], window) for window in windows]))
        counted = wanted.map_batches(partial(_count, names, windows), COUNTS)
        merged = counted.aggregate("box", "bits", **{name: f"{way}({name})" for name, way in _MERGED.items()})
        table = merged.collect(len(windows) << 20)
        if table is None:
            raise InputChanged
        return table.cast(COUNTS)

    unscaled = model.unscaled
    coded = {place for place, column in enumerate(columns) if column not in given}
    scaled = {place for place, column in enumerate(columns) if column not in unscaled}
    found = find_spreads(list(range(len(columns))), count, coded, scaled)
    model.use_spreads({columns[place]: spread for place, spread in found.items()})


def _around(name: str, window: Window) -> str:
    """One comparison, which nearly always fails, is cheaper than two that fail half the time."""
    return f"abs({name} - {number(window.low)}) <= {number(window.high - window.low)}"


def _any(conditions: list[str]) -> str:
    half = len(conditions) // 2
    return f"({_any(conditions[:half])} OR {_any(conditions[half:])})" if half else conditions[0]


def _gathered(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    held: list[pa.RecordBatch] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) * batch.num_columns >= _VALUES_AT_ONCE:
            yield pa.Table.from_batches(held)
            held = []
    if held:
        yield pa.Table.from_batches(held)


def _count(
    names: list[str], windows: list[Window], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    pairs = (
        (values_in(rows, names), rows["times"].to_numpy().astype(np.int64)) for rows in _gathered(batches)
    )
    yield from count_windows(windows, pairs).combine_chunks().to_batches()


def _stepwise(value: str, tops: Floats, terms: Floats) -> str:
    """terms[k] where tops[k - 1] < value <= tops[k], by halving."""
    if len(np.unique(terms)) == 1:
        return number(terms[0])
    half = len(terms) // 2
    below, above = _stepwise(value, tops[:half], terms[:half]), _stepwise(value, tops[half:], terms[half:])
    return f"IF({value} <= {number(tops[half - 1])}, {below}, {above})"


def _terms(model: Model) -> list[str]:
    """What each column adds to an additive model's score."""
    if isinstance(model, LinearModel):
        return linear_terms(model)
    if not isinstance(model, BinnedModel) or model.score_unit is None:
        return []
    terms = []
    for index, (axis, own) in enumerate(zip(model.axes, model.terms())):
        present = _stepwise(f"x{index}", axis.ends(whole=False)[1], own[:-1])
        terms.append(f"IF(coalesce(isnan(x{index}), true), {number(own[-1])}, {present})")
    return terms


def _strays(model: Model) -> dict[int, str]:
    """Per column, its value where the model has no level or bin for it."""
    strays = {
        index: f"unseen{index}" for index, column in enumerate(model.inputs) if column.levels is not None
    }
    if isinstance(model, BinnedModel) and model.lists_all_values:
        pairs = enumerate(zip(model.terms(), _terms(model)))
        value = {
            index: strays.get(index, f"nullif(x{index}, {number(np.nan)})")
            for index in range(len(model.axes))
        }
        strays = {
            i: f"IF(isnan({term}), {value[i]}, NULL)" for i, (own, term) in pairs if np.isnan(own[:-1]).any()
        }
    return strays


def model_sums(
    source: SqlSource, model: Model, leaves: Ints, cells: Ints
) -> tuple[Floats, dict[int, tuple[int, object]]]:
    """Per cell, the mass of its audited rows and then the sum of each term. And per column with values that
    the model does not list, their number and the least of them.
    """
    rows, terms, strays = source.rows, _terms(model) if len(cells) else [], _strays(model)
    sums = np.zeros((cells.max(initial=-1) + 1, 1 + len(terms)))
    if not terms and not strays:
        return sums, {}
    source.scans.begin("summing the features by group")
    weight = "weight" if rows.weighted else number(1)
    asked = {f"sum{i}": f"sum(IF(audited, {weight} * {term}, NULL))" for i, term in enumerate(["1", *terms])}
    asked |= {f"{way}{i}": f"{way}({sql})" for i, sql in strays.items() for way in ("count", "min")}
    # A last row that matches nothing keeps the table from being empty, which Spark 3.5 cannot convert.
    small = pa.table({"wanted": np.append(leaves, 0).astype(np.int64), "cell": np.append(cells, -1)})
    frame = source.with_leaves(rows.with_values).lookup(small, "leaf = wanted AND cell >= 0", "left")
    table = frame.add(audited=rows.usable, cell="coalesce(cell, -1)").aggregate("cell", **asked)
    found = table.collect(limits.PIECES)
    assert found is not None  # a row per cell
    cell = found["cell"].to_numpy()
    for index in range(sums.shape[1]):
        sums[cell[cell >= 0], index] = np.nan_to_num(found[f"sum{index}"].to_numpy())[cell >= 0]
    counts = {i: int(found[f"count{i}"].to_numpy().sum()) // len(source.families) for i in strays}
    return sums, {i: (n, min(found[f"min{i}"].drop_null().to_pylist())) for i, n in counts.items() if n}


class Extent(NamedTuple):
    """Of the values that a column has; a category's are codes."""

    rows: int
    low: float
    high: float
    beyond: int  # the rows above both 1 and the last cut
    stray: object  # a category's least value that is no level


def column_extents(source: SqlSource, model: BinnedModel) -> list[Extent]:
    source.scans.begin("checking the bins against the data")
    asked: dict[str, str] = {}
    for index, axis in enumerate(model.axes):
        value = f"nullif(x{index}, {number(np.nan)})"
        beyond = f"count(IF({value} > {number(axis.cuts.max(initial=1))}, 1, NULL))"
        stray = f"min(unseen{index})" if axis.is_category else "min(0)"
        sums = f"count({value})", f"min({value})", f"max({value})", beyond, stray
        asked |= {f"{name}{index}": sql for name, sql in zip(Extent._fields, sums)}
    table = source.rows.frame.aggregate(**asked).collect(1)
    assert table is not None  # one row
    found = table.to_pylist()[0]
    return [Extent(*(found[f"{name}{index}"] for name in Extent._fields)) for index in range(len(model.axes))]
