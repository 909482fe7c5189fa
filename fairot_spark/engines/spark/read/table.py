"""A DataFrame whose columns are found by the names that users type."""

from __future__ import annotations

from dataclasses import dataclass, field

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StructType

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import fold


@dataclass(frozen=True)
class Field:
    name: str
    column: Column
    type: DataType


@dataclass
class Table:
    """The frame's columns are renamed by position, so a user's names never reach Spark's parser."""

    frame: DataFrame
    fields: list[Field]
    head: dict[str, list[str]] = field(default_factory=dict)  # first values of text columns, where known
    semicolons: bool = False
    warnings: list[str] = field(default_factory=list)
    unmatched: list[tuple[str, Column]] = field(default_factory=list)  # per join: its source, and a flag
    columnar: bool = False  # and not joined, so that a scan costs little

    @staticmethod
    def of(frame: DataFrame, prefix: str = "c") -> Table:
        schema = frame.schema
        aliases = [f"{prefix}{index}" for index in range(len(schema))]
        fields = [Field(f.name, F.col(alias), f.dataType) for f, alias in zip(schema.fields, aliases)]
        return Table(frame.toDF(*aliases), fields)

    def find(self, name: str) -> Field | None:
        """By exact name, then as a nested field, then regardless of case and spaces."""
        matches = [f for f in self.fields if f.name == name]
        if not matches:
            every = self._with_nested()
            matches = [f for f in every if f.name == name] or [f for f in every if fold(f.name) == fold(name)]
        if len(matches) > 1:
            raise InputError(
                f"The input has {len(matches)} columns named {quoted(name)}. Rename one, or, if they come "
                "from a join, list the join's columns."
            )
        return matches[0] if matches else None

    def get(self, name: str, role: str) -> Field:
        found = self.find(name)
        if found is None:
            names = [f.name for f in self._with_nested()]
            raise InputError(
                f"The input has no column {quoted(name)} for the {role}. {suggestion(name, names)}"
            )
        return found

    def _with_nested(self) -> list[Field]:
        every = list(self.fields)
        for parent in every:
            if isinstance(parent.type, StructType):
                every += [
                    Field(f"{parent.name}.{child.name}", parent.column.getField(child.name), child.dataType)
                    for child in parent.type.fields
                ]
        return every
