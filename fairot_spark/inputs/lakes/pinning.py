"""What Delta and Iceberg tables have in common."""

from __future__ import annotations

import re

import pyarrow as pa

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.sources import Input
from fairot_spark.inputs.options import option

CONNECTOR = "Spark reads it where it has the table's connector: use --engine spark there."


def named_version(spec: Input, *options: str) -> str | None:
    versions = {version.strip() for version in (spec.version, option(spec, *options)) if version is not None}
    if len(versions) > 1:
        raise InputError(f"--version and the option {options[0]} say different things. Keep one.")
    for version in versions:
        if not re.fullmatch(r"[0-9]{1,19}", version):
            raise InputError(
                f"--version is {quoted(version)}. It must be a version's or a snapshot's number."
            )
    return next(iter(versions), None)


def sql_type(kind: pa.DataType) -> str | None:
    """What a partition value, which is kept as text, is cast to. None for text."""
    types = {
        "BIGINT": pa.types.is_integer,
        "DOUBLE": lambda kind: pa.types.is_floating(kind) or pa.types.is_decimal(kind),
        "BOOLEAN": pa.types.is_boolean,
        "DATE": pa.types.is_date,
    }
    return next((name for name, test in types.items() if test(kind)), None)
