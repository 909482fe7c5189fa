"""One table from files whose columns differ in order, spelling and type."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.text import fold
from fairot_spark.engines.frames import Frame, Type
from fairot_spark.engines.sql.table import Field, Table
from fairot_spark.inputs.reading import Reading

_SQL_TYPES = {"integer": "BIGINT", "float64": "DOUBLE", "timestamp": "TIMESTAMP"}


@dataclass
class Part:
    """Rows of one schema."""

    frame: Frame
    columns: dict[str, str] = field(default_factory=dict)  # the user's name, and its SQL


def unite(
    parts: Sequence[Part], by_name: Callable[[list[Frame]], Frame], reading: Reading, prefix: str
) -> Table:
    """`by_name` appends frames, with nulls for the columns that one lacks."""
    aliases: dict[str, str] = {}
    frames = []
    for part in parts:
        aliased = {_alias(name, part, aliases, prefix): sql for name, sql in part.columns.items()}
        frames.append(part.frame.select(**(aliased or {f"{prefix}none": "0"})))
    if len(frames) > 1:
        types = [frame.columns for frame in frames]
        common = {
            alias: _common(name, [t[alias] for t in types if alias in t]) for name, alias in aliases.items()
        }
        frames = [
            frame.select(
                **{alias: _cast(alias, kind, common.get(alias)) for alias, kind in own_types.items()}
            )
            for frame, own_types in zip(frames, types)
        ]
    frame = by_name(frames) if len(frames) > 1 else frames[0]
    read = set(map(fold, aliases))
    for name in reading.wanted.among(reading.columns):
        if fold(name) not in read:  # no file gives it a value
            aliases[name] = f"{prefix}{len(aliases)}"
            frame = frame.add(**{aliases[name]: "CAST(NULL AS STRING)"})
    kinds = frame.columns
    fields = [Field(name, alias, kinds[alias], reading.typed) for name, alias in aliases.items() if name]
    unread = [name for name in reading.columns if name not in aliases]
    return Table(frame, fields, unread=unread, semicolons=reading.semicolons, warnings=reading.warnings)


def _alias(name: str, part: Part, aliases: dict[str, str], prefix: str) -> str:
    if name not in aliases:
        for known, alias in aliases.items():
            if known not in part.columns and fold(known) == fold(name):
                return alias
    return aliases.setdefault(name, f"{prefix}{len(aliases)}")


def _common(name: str, types: list[Type]) -> str | None:
    """None where the engine's own union does no harm."""
    kinds = {str(kind) if kind.kind == "other" else kind.kind for kind in types} - {"null"}
    if len(kinds) <= 1:
        return None
    if kinds <= {"integer", "boolean"}:
        return "integer"
    if kinds <= {"integer", "boolean", "decimal", "float32", "float64"}:
        return "float64"
    if kinds == {"date", "timestamp"}:
        return "timestamp"
    if all(kind.plain for kind in types):
        return "text"
    raise InputError(
        f"Column {quoted(name)} has the types {listed(sorted(kinds))} in different files. Read one kind of "
        "them, with a glob or --where."
    )


def _cast(sql: str, kind: Type, common: str | None) -> str:
    if common is None or common == kind.kind:
        return sql
    if common == "text":
        return f"regexp_replace(string({sql}), '[.]0+$', '')" if kind.numeric else f"string({sql})"
    # By way of its digits, a float32 of 0.7 stays on a threshold of 0.7. Widened, it would fall below.
    return f"CAST({f'CAST({sql} AS STRING)' if kind.kind == 'float32' else sql} AS {_SQL_TYPES[common]})"
