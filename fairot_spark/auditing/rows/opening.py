"""From a config to one table of named columns: the input or frame, its filter, and its joins."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from fairot_spark.auditing.rows.joins import join_table
from fairot_spark.auditing.rows.numbers import Numbers
from fairot_spark.base.errors import errors_of
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.contract import Engine
from fairot_spark.engines.sql.table import Table
from fairot_spark.inputs.wanted import Wanted
from fairot_spark.models.base import Model


@errors_of("input")
def open_table(engine: Engine, data: Any, config: CoreKeys, model: Model | None) -> Table:
    levels = (
        {column.name: column.names for column in model.inputs if not column.reads_numbers} if model else {}
    )
    wanted = Wanted.of(config, model.columns if model else [], levels)
    config.check_unknown_columns(wanted.names)
    if data is None:
        assert config.input is not None
        table = engine.read_input(config.input, wanted, config.where, "c")
    else:
        table = engine.read_frame(data, wanted, config.where)
    for number, join in enumerate(config.join):
        table = join_table(engine, _with_known_keys(table, list(join.on), config), join, wanted, number)
    return table


def _with_known_keys(table: Table, keys: list[str], config: CoreKeys) -> Table:
    """A key that means "missing" matches nothing."""
    numbers, named = Numbers(table, None, config.unknown_in), [table.find(key) for key in keys]
    fields = [replace(field, sql=numbers.known(field)) if field in named else field for field in table.fields]
    return replace(table, fields=fields)
