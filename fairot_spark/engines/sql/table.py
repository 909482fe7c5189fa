"""A frame whose columns are found by the names that users type."""

from __future__ import annotations

from dataclasses import dataclass, field

from fairot_spark.base.errors import InputError, listed, quoted, suggestion
from fairot_spark.base.flag_words import to_type
from fairot_spark.base.text import fold
from fairot_spark.engines.frames import Frame, Type
from fairot_spark.engines.sql.words import refuse
from fairot_spark.inputs.wanted import TWIN


@dataclass(frozen=True)
class Field:
    name: str
    sql: str
    type: Type
    typed: bool = True  # otherwise it is text only because its format keeps no types


@dataclass
class Table:
    """The frame's columns are renamed by position, so a user's names never reach an engine's parser."""

    frame: Frame
    fields: list[Field]
    unread: list[str] = field(default_factory=list)  # the input's other columns
    semicolons: bool = False  # or another sign that commas are decimal marks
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
        every = self._with_nested()
        matches = (
            [f for f in self.fields if f.name == name]
            or [f for f in every if f.name == name]
            or [f for f in every if fold(f.name) == fold(name)]
            or [f for f in self.fields if fold(TWIN.sub("", f.name)) == fold(name)]
        )
        return _agreed(name, matches) if len(matches) > 1 else matches[0] if matches else None

    def get(self, name: str, role: str) -> Field:
        column = self.find(name)
        if column is None:
            names = [*(f.name for f in self._with_nested()), *self.unread]
            # A flag such as --group sex=F is read as a column and a value, though it may be one name.
            cut_short = [
                known for known in names if fold(known).startswith((fold(name) + "=", fold(name) + " ="))
            ]
            way_out = f"For {quoted(cut_short[0])}, write {to_type(cut_short[0])}." if cut_short else None
            raise InputError(
                f"The input has no column {quoted(name)} for the {role}. "
                f"{way_out or suggestion(name, names)}",
                kind="missing_column",
            )
        return column

    def _with_nested(self) -> list[Field]:
        every = list(self.fields)
        for parent in every:
            every += [
                Field(f"{parent.name}.{name}", self.frame.child(parent.sql, name), kind)
                for name, kind in parent.type.children.items()
            ]
        return every


def _agreed(name: str, twins: list[Field]) -> Field:
    """Columns that share a name are one column, for as long as they hold the same values."""
    first, names = twins[0], list(dict.fromkeys(twin.name for twin in twins))
    way_out = (
        f"Name one of them: {listed(names)}." if names[1:] else "List the join's columns, or rename one."
    )
    several = f"The input has {len(twins)} columns named {quoted(name)}"
    if not first.type.plain or any(twin.type != first.type for twin in twins):
        raise InputError(f"{several}. {way_out}")
    same = " AND ".join(f"({first.sql} IS NOT DISTINCT FROM {twin.sql})" for twin in twins[1:])
    shown = f"coalesce(string({first.sql}), '')"
    differing = refuse(f"{several}, which differ where the first holds", shown, f". {way_out}")
    return Field(name, f"IF({same}, {first.sql}, {differing})", first.type, first.typed)
