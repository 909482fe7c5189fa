"""What a model reads of each column, and what the raw values mean."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.text import as_text, fold
from fairot_spark.models.schema import Hold, Level

# What pandas takes for missing in a text file, and so what the source model would have been given.
_MISSING = ("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "#N/A")
_NUMBER = re.compile(r"-?(\d+(\.\d*)?([eE][-+]?\d+)?|inf|Infinity)")
_JAVA_EXPONENT = re.compile(r"-?[1-9]\.\d+E-?\d+")
ELSE = "else"  # stands for any value that a scorecard does not list


@dataclass(frozen=True)
class ModelColumn:
    """An engine gives each as one double: a number, or a level's position in `levels`. Null is missing."""

    name: str
    levels: tuple[Level, ...] | None = None
    fill: Level | None = None  # stands in for a missing value
    takes_missing: bool = False
    any_case: bool = False  # a value that is no level as it stands is tried in lower case
    missing_words: tuple[str, ...] = ()  # the model's own names for a missing value
    missing_code: float | None = None  # and its number

    @property
    def unseen(self) -> int:
        """The code of a level that the model does not know."""
        return len(self.levels or ())

    @property
    def names(self) -> list[str]:
        return [str(as_text(level)) for level in self.levels or ()]

    @property
    def reads_numbers(self) -> bool:
        return self.levels is None or {type(level) for level in self.levels} == {float}

    @property
    def filled(self) -> float | None:
        if self.fill is None or self.levels is None:
            return None if self.fill is None else float(self.fill)
        return [*self.names, as_text(self.fill)].index(as_text(self.fill))

    def held(self, hold: Hold) -> float:
        """The value of a hold, as an engine gives it."""
        if hold.share < 1 and (self.levels is not None or hold.value is None):
            raise InputError(f"The model holds {quoted(self.name)} part of the way, which takes a number.")
        if hold.unseen or hold.value is None:
            return self.unseen if hold.unseen else np.nan
        if self.levels is None and not isinstance(hold.value, str):
            return float(hold.value)
        if (name := as_text(hold.value)) not in self.names:
            raise InputError(
                f"The model holds {quoted(self.name)} at {quoted(name)}, which is no value of it."
            )
        return self.names.index(name)

    def codes_by_text(self) -> dict[str, int | None]:
        """A level's own spelling wins over the others, so that `rent` and `rent ` stay two levels."""
        codes: dict[str, int | None] = {}
        if self.takes_missing or self.fill is not None:
            codes |= dict.fromkeys((*_MISSING, *self.missing_words))
        for code, (level, name) in enumerate(zip(self.levels or (), self.names)):
            codes |= dict.fromkeys(_other_spellings(level, name), code)
        return codes | {name: code for code, name in enumerate(self.names)}

    def codes_by_number(self, single: bool) -> dict[float, int]:
        """For a column of floats: the levels that spell a number, which `single` rounds to float32."""
        numbers = {name: code for name, code in self.codes_by_text().items() if _NUMBER.fullmatch(name)}
        # Where levels spell one number, the one that a float is written as comes last, and so wins.
        names = sorted(numbers, key=lambda name: name == repr(float(name)))
        with np.errstate(over="ignore"):
            values = np.array(names, np.float32 if single else float).tolist()
        return {value: code for value, name in zip(values, names) if (code := numbers[name]) is not None}


def _other_spellings(level: Level, name: str) -> list[str]:
    if isinstance(level, bool):
        return [name.title(), name.upper(), str(int(level)), str(float(level))]
    if isinstance(level, float):
        return [str(level)]
    if _JAVA_EXPONENT.fullmatch(name):  # Spark ML's level 1.0E7, which a text file has as 10000000
        return [repr(float(name)), str(as_text(float(name)))]
    return [name.strip()]  # a text file's reader takes the spaces off


def cost_variants(column: str, groups: list[str], values: list[str]) -> list[list[str]]:
    """For each group that has a cost of its own, the column's values that spell it."""

    def plain(name: str) -> str:
        return re.sub(r"^(-?\d+)\.0+$", r"\1", fold(name))

    variants = [[value for value in values if plain(value) == plain(group)] for group in groups]
    for group, spellings in zip(groups, variants):
        if values and not spellings:
            raise InputError(
                f"The model has a cost for {quoted(group)}, which is no group of {quoted(column)}. "
                f"{suggestion(group, sorted(values))}"
            )
    return variants
