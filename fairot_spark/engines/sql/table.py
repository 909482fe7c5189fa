"""A frame whose columns are found by the names that users type."""

from __future__ import annotations

from dataclasses import dataclass, field

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import fold
from fairot_spark.engines.base import Frame, Type


@dataclass(frozen=True)
class Field:
    name: str
    sql: str
    type: Type


@dataclass
class Table:
    """The frame's columns are renamed by position, so a user's names never reach an engine's parser."""

    frame: Frame
    fields: list[Field]
    head: dict[str, list[str]] = field(default_factory=dict)  # first values of text columns, where known
    semicolons: bool = False
    warnings: list[str] = field(default_factory=list)
    unmatched: list[tuple[str, str]] = field(default_factory=list)  # per join: its source, and a condition
    flags: list[tuple[str, str]] = field(default_factory=list)  # a condition, and what to say of its rows
    columnar: bool = False  # and not joined, so that a scan costs little

    @staticmethod
    def of(frame: Frame, prefix: str = "c") -> Table:
        frame, columns = frame.renamed(prefix)
        return Table(frame, [Field(name, f"{prefix}{i}", kind) for i, (name, kind) in enumerate(columns)])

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
            every += [
                Field(f"{parent.name}.{name}", self.frame.child(parent.sql, name), kind)
                for name, kind in parent.type.children.items()
            ]
        return every
