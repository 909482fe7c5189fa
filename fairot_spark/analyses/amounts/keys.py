"""The key that names the amounts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.flag_words import column_and_value, to_type
from fairot_spark.base.text import fold
from fairot_spark.config.flags import Flag
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.config.rules import CoreKeys, Rules
from fairot_spark.config.schema import Claim
from fairot_spark.config.strict import Keyword, Many, Number, Strict, Text

_PERCENT_NEEDS_LOG = (
    "A tolerance in percent needs log, as in --amount COL=log,5%. Without it, give one in the amount's own "
    "units."
)


class AmountEntry(Strict):
    column: Text
    favorable: Annotated[Literal["high", "low"] | None, Keyword] = None  # None is high
    log: bool = False
    tolerance: Annotated[Number | None, Field(ge=0)] = None  # in its own units, or with `log` a fraction

    @classmethod
    def spelled_out(cls, short: Any) -> Any:
        """COL, or COL= and any of high or low, log and a tolerance, with commas between them."""
        column, rest = column_and_value(str(short))
        entry: dict[str, Any] = {"column": column}
        for word in filter(None, (word.strip().lower() for word in (rest or "").split(","))):
            key = "log" if word == "log" else "tolerance" if word[0] in "0123456789." else "favorable"
            if key in entry:
                raise InputError(
                    f"{quoted(rest)} is not clear. Write, for one, --amount {to_type(column)}=high,1000."
                )
            entry[key] = True if key == "log" else word
        return entry

    @classmethod
    def canonical(cls, data: Any) -> dict[str, Any]:
        entry = super().canonical(data)
        if _in_percent(entry) and not entry.get("log"):
            raise InputError(_PERCENT_NEEDS_LOG)
        return entry


def _in_percent(keys: Any) -> bool:
    return isinstance(keys, Mapping) and str(keys.get("tolerance")).strip().endswith("%")


class AmountKeys(CoreKeys):
    amounts: Annotated[
        list[AmountEntry],
        Many,
        Flag(
            "decisions",
            "COL[=high|low]",
            "an outcome such as pay or a price, and its favorable end; COL=high,log,2%% allows a gap of 2%%",
            "amount",
            repeatable=True,
        ),
    ] = Field(default_factory=list)

    @model_validator(mode="wrap")
    @classmethod
    def _percent_needs_log(cls, data: Any, validate: Callable[[Any], AmountKeys]) -> AmountKeys:
        keys = validate(data)
        takes_it = any(entry.tolerance is None and not entry.log for entry in keys.amounts)
        if _in_percent(data) and takes_it and all(h.criterion == "amount" for h in keys.hypotheses):
            raise InputError(_PERCENT_NEEDS_LOG)
        return keys

    @property
    def has_outcomes(self) -> bool:
        return bool(self.amounts) or super().has_outcomes

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*super().columns, *(entry.column for entry in self.amounts)]))

    def outcome_hypotheses(self, claim: Claim) -> list[Hypothesis]:
        """A limit that is in points for other tests cannot also be in an amount's units."""
        others = super().outcome_hypotheses(claim)
        alone = not (others or self.decides or claim.criteria)
        if alone and claim.min_ratio:
            raise InputError(
                "--min-ratio bounds a ratio of rates. To allow a gap of 5% in an amount, write --amount "
                "COL=log,5%."
            )
        hypotheses = []
        for entry in self.amounts:
            tolerance = claim.tolerance if alone and entry.tolerance is None else entry.tolerance
            if entry.log and (tolerance or 0) >= 1:
                raise InputError(
                    f"With log, the tolerance of {quoted(entry.column)} is a fraction: 0.05, or 5%."
                )
            hypotheses.append(
                claim.limiting("amount", outcome=entry.column, tolerance=tolerance, min_ratio=None)
            )
        return [*others, *hypotheses]

    def rules(self) -> Rules:
        yield len(self.amounts) <= limits.OUTCOMES, f"One run takes at most {limits.OUTCOMES} amounts."
        for name, count in Counter(fold(entry.column) for entry in self.amounts).items():
            yield count == 1, f"The amount {quoted(name)} is listed twice. Keep one."
        yield from super().rules()
