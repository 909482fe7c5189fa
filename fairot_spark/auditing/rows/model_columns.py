"""A model's decisions and distances, computed where the rows are."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from fairot_spark.auditing.rows.fields import find_fields
from fairot_spark.auditing.rows.linear_sql import CUTOFF, linear_columns, linear_margin
from fairot_spark.auditing.rows.numbers import Numbers
from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.engines.frames import Frame
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.table import Field, Table
from fairot_spark.engines.sql.words import INFINITY, among, number, text, trimmed
from fairot_spark.models.base import Model
from fairot_spark.models.batches import (
    CHANGED,
    MEASURED,
    MOVED,
    SCORED,
    ModelRows,
    change_rows,
    measure_rows,
    move_rows,
    score_rows,
)
from fairot_spark.models.columns import ModelColumn, cost_variants
from fairot_spark.models.ensemble import EnsembleModel
from fairot_spark.models.linear import LinearModel
from fairot_spark.models.single_precision import Narrow


def feature_columns(table: Table, numbers: Numbers, model: Model) -> dict[str, str]:
    """x0, x1, ...: the model's columns as doubles. unseen0, ...: a category's value, where it is no level.

    `variant` says which of the model's costs applies to the row.
    """
    names = names_in_table(table, model)
    fields = find_fields(table, names, "model", model.vector_sizes)
    numbers.look_at([field for column, field in zip(model.inputs, fields) if column.reads_numbers])
    columns = {}
    for index, (column, field) in enumerate(zip(model.inputs, fields)):
        if column.levels is None:
            value = numbers.read(field, "feature")
            if column.missing_code is not None:
                value = f"nullif({value}, {number(column.missing_code)})"
        else:
            raw, value = _level(numbers, field, column, model.trims_levels)
            columns[f"unseen{index}"] = f"IF({value} = {column.unseen}, {raw}, NULL)"
        if column.filled is not None:
            value = f"coalesce(nullif({value}, {number(np.nan)}), {number(column.filled)})"
        if (hold := model.holds.get(column.name)) is not None:
            held = column.held(hold)
            blend = f"{number(1 - hold.share)} * {value} + {number(hold.share * held)}"
            value = blend if hold.share < 1 else "CAST(NULL AS DOUBLE)" if np.isnan(held) else number(held)
        columns[f"x{index}"] = value
    return columns | {"variant": _variant(table, numbers, model)}


def narrow_columns(table: Table, model: Model) -> Narrow:
    fields = find_fields(replace(table), names_in_table(table, model), "model", model.vector_sizes)
    types = dict(zip(model.sources, (field.type for field in fields)))
    return Narrow(
        {name for name, kind in types.items() if kind.kind == "float32"},
        {name for name, kind in types.items() if kind.short or kind.kind == "boolean"},
    )


def names_in_table(table: Table, model: Model) -> list[str]:
    """LightGBM writes the spaces in a name as underscores."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(field.name for field in table.fields):
        spellings.setdefault(name.replace(" ", "_"), []).append(name)
    for name in model.sources if model.spaces_lost else ():
        if len(spellings.get(name, [])) > 1:
            raise InputError(
                f"LightGBM writes spaces as underscores, so its feature {quoted(name)} could be any of the "
                f"columns {listed(spellings[name])}. Name the model's columns in order: features=[...] to "
                "import_model, --features to fairot import-model, or model.features in a config."
            )
    return [
        name if "_" not in name or table.find(name) else spellings.get(name, [name])[0]
        for name in model.sources
    ]


def _level(numbers: Numbers, field: Field, column: ModelColumn, trims: bool) -> tuple[str, str]:
    """The raw value, and its code. Each looser way of matching serves only where the stricter ones fail."""
    tries: list[tuple[str, Mapping[str, int | None]]]
    if column.reads_numbers:
        raw = f"nullif({numbers.read(field, 'feature')}, {number(np.nan)})"
        tries = [(raw, {number(float(level)): code for code, level in enumerate(column.levels or ())})]
    elif field.type.floating:
        # Spark ML keeps a double's level as Java spells it, which no other engine does alike.
        raw = f"nullif({numbers.read(field, 'feature')}, {number(np.nan)})"
        by_number = column.codes_by_number(single=field.type.kind == "float32")
        tries = [(raw, {number(value): code for value, code in by_number.items()})]
    else:
        _check_plain(field, "category")
        raw, codes = f"string({numbers.known(field)})", column.codes_by_text()
        exact = {text(spelling): code for spelling, code in codes.items()}
        tries = [(raw, exact), *([(trimmed(raw), exact)] if trims else [])]
        if column.any_case:
            tries.append(
                (f"lower({trimmed(raw)})", {text(name.lower()): code for name, code in codes.items()})
            )
    coded = f"IF({raw} IS NULL, NULL, {column.unseen})"
    for value, known in reversed(tries):
        cases = "".join(
            f" WHEN {level} THEN {'NULL' if code is None else code}" for level, code in known.items()
        )
        coded = f"CASE {value}{cases} ELSE {coded} END" if cases else coded
    return raw, f"CAST({coded} AS DOUBLE)"


def _check_plain(field: Field, role: str) -> None:
    if not field.type.plain:
        raise InputError(
            f"Column {quoted(field.name)} is of type {field.type}, but a {role} needs one plain value."
        )


def _variant(table: Table, numbers: Numbers, model: Model) -> str:
    """Reads the column's distinct values first, so that groups are matched as they are everywhere else."""
    if model.cost_column is None:
        return "0"
    field = table.get(model.cost_column, "model's costs by group")
    _check_plain(field, "group")
    raw = f"string({numbers.known(field)})"
    distinct = table.frame.select(raw=raw).aggregate("raw", n="count(*)").collect(limits.STRATA)
    if distinct is None:
        raise InputError(
            f"Column {quoted(field.name)} has too many values to give the model's costs by group."
        )
    variants = cost_variants(field.name, model.cost_groups, distinct["raw"].drop_null().to_pylist())
    cases = "".join(f" WHEN {among(raw, map(text, raws))} THEN {i}" for i, raws in enumerate(variants, 1))
    return f"CASE{cases} ELSE 0 END" if cases else "0"


def value_columns(model: Model) -> list[str]:
    return [f"x{index}" for index in range(len(model.inputs))]


def model_inputs(frame: Frame, model: Model) -> list[str]:
    """The frame's columns that the model needs to price a row's change."""
    return [*value_columns(model), *(name for name in ("variant", CUTOFF) if name in frame.columns)]


def values_in(batch: pa.RecordBatch | pa.Table, names: Sequence[str]) -> Floats:
    return np.stack([batch.column(name).to_numpy(zero_copy_only=False) for name in names]).T


def with_scores(frame: Frame, model: Model, keep_values: bool = False) -> Frame:
    """Adds the `score` that ranks the rows."""
    if isinstance(model, LinearModel):
        return frame.add(score=linear_margin(model)).add(score=f"IF(abs(score) < {INFINITY}, score, NULL)")
    return _map_batches(frame, model, partial(score_rows, model), SCORED, keep_values)


def apply_model(frame: Frame, model: Model, rows: Rows) -> Frame:
    """Adds `decision` and `distance`. The values stay if they can say more later.

    Unless a later pass needs its points, an ensemble adds the feature that is `changed`.
    """
    if isinstance(model, LinearModel):
        return linear_columns(frame, model)
    if isinstance(model, EnsembleModel) and not rows.keeps_values:
        keeps = rows.keeps_features or model.score_unit is not None
        return _map_batches(frame, model, partial(change_rows, model), CHANGED, keeps)
    return _map_batches(
        frame, model, partial(measure_rows, model), MEASURED, rows.keeps_features or model.has_nearest_point
    )


def add_nearest_points(frame: Frame, model: Model) -> Frame:
    return _map_batches(frame, model, partial(move_rows, model), MOVED, keep_values=False)


def _map_batches(
    frame: Frame,
    model: Model,
    compute: Callable[[ModelRows], list[pa.Array]],
    added: pa.Schema,
    keep_values: bool,
) -> Frame:
    values = value_columns(model)
    dropped = set() if keep_values else set(model_inputs(frame, model))
    names = [name for name in frame.columns if name not in dropped]

    def run(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            cutoff = values_in(batch, [CUTOFF])[:, 0] if CUTOFF in batch.schema.names else None
            results = compute(ModelRows(values_in(batch, values), batch.column("variant").to_numpy(), cutoff))
            yield pa.RecordBatch.from_arrays(
                [*(batch.column(name) for name in names), *results], names + added.names
            )

    return frame.map_batches(run, added, names)
