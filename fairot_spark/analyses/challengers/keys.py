"""Other models' scores on the same rows, to be compared with the audited decisions."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fairot_spark.base import limits
from fairot_spark.base.errors import quoted
from fairot_spark.base.flag_words import column_and_value
from fairot_spark.base.text import fold
from fairot_spark.config.flags import Flag
from fairot_spark.config.rules import CoreKeys, Rules
from fairot_spark.config.strict import Hyphenated, Number, Strict, Text, as_list

_SIDE = re.compile(r"\s*(high|low|at[-_ ]most|above)\s*(?::|$)", re.I)


class ChallengerEntry(Strict):
    column: Text
    threshold: Number | None = None  # None: the one that matches the audited selection rate
    favorable: Annotated[Literal["high", "low", "at-most", "above"] | None, Hyphenated] = None

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        """COL, COL=THRESHOLD, COL=low or COL=low:THRESHOLD."""
        column, rest = column_and_value(str(short))
        rest = rest or ""
        side = _SIDE.match(rest)
        threshold = rest[side.end() if side else 0 :].strip()
        return {"column": column, "threshold": threshold or None, "favorable": side and side[1]}

    @property
    def spelled(self) -> str:
        threshold = None if self.threshold is None else f"{self.threshold:.15g}"
        rest = ":".join(filter(None, (self.favorable, threshold)))
        return f"{self.column}={rest}" if rest else self.column


def challenger_entries(given: Any) -> list[Any]:
    """Spell out `{forest: 0.5, boosted: null}`, which has a challenger for each key."""
    entries: list[Any] = []
    for entry in as_list(given):
        if isinstance(entry, Mapping) and not set(entry) & set(ChallengerEntry.model_fields):
            entries += [
                {"column": column, **rest}
                if isinstance(rest, Mapping)
                else ChallengerEntry.spelled_out(f"={'' if rest is None else rest}") | {"column": column}
                for column, rest in entry.items()
            ]
        else:
            entries.append(entry)
    return entries


def challenger_names(challengers: list[ChallengerEntry]) -> list[str]:
    """The column, with the rest of its flag if the column competes more than once."""
    uses = Counter(fold(challenger.column) for challenger in challengers)
    return [entry.column if uses[fold(entry.column)] == 1 else entry.spelled for entry in challengers]


class ChallengerKeys(CoreKeys):
    challengers: Annotated[
        list[ChallengerEntry],
        BeforeValidator(challenger_entries),
        Flag(
            "decisions",
            "COL[=THRESHOLD]",
            "another model's score, by default cut to select as many; COL=low[:X] if low is favorable",
            "challenger",
            repeatable=True,
        ),
    ] = Field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*super().columns, *(entry.column for entry in self.challengers)]))

    def rules(self) -> Rules:
        yield from super().rules()
        yield (
            len(self.challengers) <= limits.CHALLENGERS,
            f"One run takes at most {limits.CHALLENGERS} challengers.",
        )
        yield (
            not (self.challengers and self.selected),
            "A --challenger needs a row per person, so it cannot go with --selected.",
        )
        yield (
            not self.challengers or self.tests_plain_decisions,
            "A --challenger is compared in the tests of decisions without controls, and this audit has "
            "none. Run the comparison as an audit of its own.",
        )
        for name, count in Counter(map(fold, challenger_names(self.challengers))).items():
            yield count == 1, f"The challenger {quoted(name)} is listed twice. Keep one."
