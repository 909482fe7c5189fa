"""Open an input: a Parquet or CSV file, or a frame in memory."""

from __future__ import annotations

import os
from collections.abc import Collection
from typing import Any

import pyarrow as pa

from fairot_spark.config.schema import Input
from fairot_spark.engines.base import NeedsSpark
from fairot_spark.engines.local.session import LocalSession, string
from fairot_spark.engines.sql.table import Table


def read_input(
    session: LocalSession, spec: Input, wanted: Collection[str], where: str | None, prefix: str = "c"
) -> Table:
    path = spec.path or ""
    if where or spec.model_fields_set != {"path"} or not os.path.isfile(path):
        raise NeedsSpark("the input is not one unfiltered file")
    if path.endswith(".csv"):
        return Table.of(
            session.query(f"FROM read_csv({string(path)}, all_varchar = true, header = true)"), prefix
        )
    if not path.endswith(".parquet"):
        raise NeedsSpark("the input is neither Parquet nor CSV")
    return Table.of(session.parquet([path]), prefix)


def read_frame(session: LocalSession, data: Any, wanted: Collection[str], where: str | None) -> Table:
    if where:
        raise NeedsSpark("the frame is filtered")
    return Table.of(session.arrow(pa.table(data)))
