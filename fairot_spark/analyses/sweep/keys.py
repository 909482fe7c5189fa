"""The key that asks for other thresholds."""

from __future__ import annotations

from decimal import Decimal, InvalidOperation
from typing import Annotated, Any

from pydantic import field_validator

from fairot_spark.base import limits
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.flags import Flag
from fairot_spark.config.rules import CoreKeys, Rules
from fairot_spark.config.strict import as_list


class SweepKeys(CoreKeys):
    sweep: Annotated[  # None: only if the data are small; a boolean; or the thresholds
        Any,
        Flag(
            "output",
            "GRID",
            "other thresholds to try: true, false, START:STOP:STEP or a list; default: on, up to 100,000 "
            "rows without segments",
            bare="true",
        ),
    ] = None

    @field_validator("sweep")
    @classmethod
    def _thresholds(cls, value: Any) -> bool | list[float]:
        word = str(value).strip().lower()
        if word in ("true", "yes", "on", "false", "no", "off"):
            return word in ("true", "yes", "on")
        try:
            if isinstance(value, str) and ":" in value:
                start, stop, step = map(Decimal, value.split(":"))
                count = min(int((stop - start) / step) + 1, limits.SWEEP_THRESHOLDS + 1)
                grid = [start + step * index for index in range(count)]
            else:
                grid = [
                    Decimal(str(x)) for x in (value.split(",") if isinstance(value, str) else as_list(value))
                ]
        except (InvalidOperation, ArithmeticError, ValueError):
            grid = []
        if not 0 < len(grid) <= limits.SWEEP_THRESHOLDS or not all(x.is_finite() for x in grid):
            raise InputError(
                f"{quoted(value)} is not a sweep. Give true, false, START:STOP:STEP or a list, with at most "
                f"{limits.SWEEP_THRESHOLDS} thresholds."
            )
        return sorted({float(x) for x in grid})

    def rules(self) -> Rules:
        yield from super().rules()
        if self.sweep:
            yield self.score_decides or self.model is not None, "A sweep needs a --score or a --model."
            yield (
                self.top is None and self.threshold_column is None,
                "A sweep tries other values of one --threshold, so it cannot go with --top or a threshold "
                "per row. Set --sweep false.",
            )
            yield (
                self.tests_plain_decisions,
                "A sweep repeats the tests of decisions without controls, and this audit has none. Set "
                "--sweep false.",
            )
            yield (
                self.attributes,
                "A sweep needs known groups. With groups given as probabilities, each threshold takes a "
                "search of its own through the rows: run the audit once for each.",
            )
