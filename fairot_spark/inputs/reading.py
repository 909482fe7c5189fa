"""What a reader is asked for, and what it learns on the way."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.text import fold
from fairot_spark.inputs.options import TextSettings
from fairot_spark.inputs.wanted import Wanted

_MOST_ALIKE = 3


@dataclass
class Reading:
    wanted: Wanted
    text: TextSettings = field(default_factory=TextSettings)
    sheet: str | None = None
    typed: bool = True  # the format tells numbers from text

    columns: dict[str, None] = field(default_factory=dict)  # all that the files have, in order
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)  # how the first file was read
    semicolons: bool = False
    share_read: float = 0.0  # of the bytes, as far as is known
    files_by_columns: dict[tuple[str, ...], list[str]] = field(default_factory=dict)

    def choose(self, columns: Sequence[str]) -> list[str]:
        """The columns to read. One at least, so that rows can be counted."""
        self.columns |= dict.fromkeys(columns)
        return self.wanted.among(columns) or list(columns[:1])

    def of_file(self) -> Reading:
        return Reading(self.wanted, self.text, self.sheet)

    def absorb(self, own: Reading, file_name: str) -> None:
        self.columns |= own.columns
        self.semicolons |= own.semicolons
        self.warn(*own.warnings)
        self.files_by_columns.setdefault(tuple(own.columns), []).append(file_name)

    def check_files(self) -> None:
        """A file with none of the audit's columns is refused. One that lacks some is mentioned."""
        named = replace(self.wanted, where=None, everything=False)
        every = {fold(name): name for name in named.among(self.columns)}
        lacking: dict[str, list[str]] = {}
        for columns, files in self.files_by_columns.items() if len(self.files_by_columns) > 1 else ():
            own = set(map(fold, columns))
            if columns and every and not own & set(every):
                raise InputError(
                    f"{quoted(files[0])} has none of the columns {listed(every.values())}. Move it, or "
                    "leave it out with a glob or --where."
                )
            for key in every.keys() - own if columns else ():
                lacking.setdefault(every[key], []).extend(files)
        for name, files in sorted(lacking.items()):
            more = f" and {len(files) - 1:,} more files have" if files[1:] else " has"
            self.warnings.append(
                f"{quoted(files[0])}{more} no column {quoted(name)}, which is missing in those rows."
            )

    def look_for_decimal_commas(self, rows: Iterable[Sequence[str]]) -> None:
        """Beside a column of 0,75, a column of 55.912 may well be thousands."""
        self.semicolons |= any(cell.startswith("0,") and cell[2:].isdecimal() for row in rows for cell in row)

    def warn(self, *warnings: str) -> None:
        """A thousand files with one quirk get a few warnings, not a thousand."""
        for warning in warnings:
            alike = [known for known in self.warnings if known[-40:] == warning[-40:]]
            if warning not in alike and len(alike) <= _MOST_ALIKE:
                last = len(alike) == _MOST_ALIKE
                self.warnings.append(f"So it is with more files: {warning}" if last else warning)

    def note(self, **facts: str) -> None:
        self.facts |= {name: fact for name, fact in facts.items() if name not in self.facts}
