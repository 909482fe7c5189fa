"""How a config key appears on the command line. The schema marks each key with one of these."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pydantic import BaseModel

SECTIONS = ("input", "decisions", "groups", "tests", "output", "report")


@dataclass(frozen=True)
class Flag:
    section: str
    value: str  # as the help shows it; empty for a switch
    help: str
    name: str | None = None  # where the flag is not the key with '-' for '_'
    repeatable: bool = False
    bare: str | None = None  # its value when it is given none

    @property
    def meaning(self) -> str:
        """The help, outside argparse, with the form of a value if that says something."""
        shape = f" ({self.value})" if "=" in self.value or "|" in self.value else ""
        return self.help.replace("%%", "%") + shape + ("; one or a list" if self.repeatable else "")

    def spelled(self, key: str) -> str:
        return f"--{self.name or key.replace('_', '-')}"


def flags_of(*models: type[BaseModel]) -> Iterator[tuple[str, Flag]]:
    for model in models:
        for key, field in model.model_fields.items():
            yield from ((key, mark) for mark in field.metadata if isinstance(mark, Flag))
