"""The scans that all challengers share. `summary/challengers.py` says what they are for."""

from __future__ import annotations

import math

import numpy as np
import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.errors import InputError, printable, quoted
from fairot_spark.config.challengers import challenger_names
from fairot_spark.config.schema import Config
from fairot_spark.engines.base import Engine
from fairot_spark.engines.sql.columns import find_fields
from fairot_spark.engines.sql.decisions import at_threshold, comparison
from fairot_spark.engines.sql.numbers import Numbers
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.table import Table
from fairot_spark.engines.sql.words import number
from fairot_spark.summary.challengers import Audited, Rival, Tally
from fairot_spark.summary.settle import InputChanged


def challenger_columns(table: Table, numbers: Numbers, config: Config) -> tuple[list[Rival], dict[str, str]]:
    """The columns challenger0, ... hold scores that are turned so that higher is better."""
    fields = find_fields(table, [challenger.column for challenger in config.challengers], "challenger")
    numbers.look_at(fields)
    rivals: list[Rival] = []
    columns = {}
    for name, field, own in zip(challenger_names(config.challengers), fields, config.challengers):
        score, side = numbers.read(field, "challenger"), own.favorable or config.favorable
        if field.name in numbers.percentages and (own.threshold or 0) > 1:
            raise InputError(
                f"Column {quoted(own.column)} holds percentages, which are read as fractions, so the "
                f"threshold {own.threshold:g} is out of range. Write --challenger {printable(own.spelled)}%."
            )
        sign, inclusive = 1 if side in ("high", "above") else -1, side in ("high", "at-most")
        single = field.type.kind == "float32"
        columns[f"challenger{len(rivals)}"] = f"{'-' * (sign < 0)}nullif({score}, {number(math.nan)})"
        rivals.append(Rival(name, own.column, sign, bool(own.favorable), inclusive, own.threshold, single))
    return rivals, columns


class SqlScores:
    def __init__(self, engine: Engine, source: SqlSource, audited: Audited) -> None:
        self.engine, self.source, self.audited, self.rivals = engine, source, audited, source.rows.rivals
        self.columns = [f"challenger{index}" for index in range(len(self.rivals))]
        self.usable = source.rows.frame.where(source.rows.usable)
        # Where ROWS, MASS and MASS2 are equal, one sum serves.
        by_weights = {None: ["1"], "frequency": ["weight"], "sampling": ["1", "weight", "weight * weight"]}
        self._amounts = by_weights[audited.weights]
        self._mass = "weight" if audited.weights else "1"

    def head(self, rows: int) -> tuple[Ints, Floats, Floats]:
        frame = self.source.with_leaves(self.usable).select("leaf", *self.columns, mass=self._mass)
        head = frame.head(rows * len(self.source.families))
        values = np.array([row[1:] for row in head], float).reshape(len(head), len(self.columns) + 1)
        return np.array([row[0] for row in head], np.int64), values[:, -1], values[:, :-1]

    def tally(self, windows: Floats) -> Tally:
        self.source.scans.begin("counting the challengers' decisions")
        sums: dict[str, str] = {}
        for index, window in enumerate(windows):
            sums |= self._sums(index, window)
        table = self.source.with_leaves(self.usable).aggregate("leaf", **sums).collect(limits.PIECES)
        if table is None:
            raise InputChanged
        leaf = self.audited.find(table["leaf"].to_numpy())

        def gathered(prefix: str, absent: float = 0) -> Floats:
            values = np.full((len(self.rivals), len(self.audited.side)), absent, float)
            for index, own in enumerate(values):
                if (name := f"{prefix}_{index}") in sums:
                    column = table[name].cast(pa.float64(), safe=False).fill_null(absent)
                    own[leaf[leaf >= 0]] = column.to_numpy()[leaf >= 0]
            return values

        scored, above = (
            np.stack([gathered(f"{prefix}{amount % len(self._amounts)}") for amount in range(3)], axis=-1)
            for prefix in ("scored", "above")
        )
        if (scored > self.audited.amounts * (1 + 1e-8)).any():
            raise InputChanged
        return Tally(scored, above, gathered("inside"), gathered("below", -math.inf))

    def _sums(self, index: int, window: Floats) -> dict[str, str]:
        rival, column, sums = self.rivals[index], self.columns[index], {}
        if rival.threshold is None:
            above = f"{column} > {number(window[1])}"
            sums["inside"] = _total(_within(column, window), self._mass)
            if not rival.inclusive:
                sums["below"] = f"max(IF({column} < {number(window[0])}, {column}, NULL))"
        else:
            threshold = number(rival.sign * rival.as_scored(rival.threshold))
            above = f"{column} {comparison(True, rival.inclusive)} {threshold}"
        for place, amount in enumerate(self._amounts):
            sums[f"scored{place}"] = _total(f"{column} IS NOT NULL", amount)
            sums[f"above{place}"] = _total(above, amount)
        return {f"{name}_{index}": sql for name, sql in sums.items()}

    def inside(self, windows: Floats) -> SqlSource:
        matched = [index for index, rival in enumerate(self.rivals) if rival.threshold is None]
        weight = ["weight"] * self.source.rows.weighted
        near = self.usable.where(" OR ".join(_within(self.columns[i], windows[i]) for i in matched))
        homed = self.source.with_leaves(near).select(*weight, *self.columns, home="leaf").fenced()
        cases = " ".join(f"WHEN {index} THEN {self.columns[index]}" for index in matched)
        each = pa.table({"rival": matched, "least": windows[matched, 0], "most": windows[matched, 1]})
        long = homed.lookup(each, "true").add(score=f"CASE rival {cases} END")
        frame = long.where("score BETWEEN least AND most").select("home", "rival", "score", *weight)
        rows = Rows(frame, {}, ["home", "rival", "decision"], weighted=bool(weight))
        source = self.engine.source(at_threshold(rows, 0.0, ">="), [()], self.source.scans)
        source.peek()
        return source


def _within(column: str, window: Floats) -> str:
    return f"{column} BETWEEN {number(window[0])} AND {number(window[1])}"


def _total(condition: str, amount: str) -> str:
    if amount == "1":
        return f"sum(coalesce(CAST({condition} AS INT), 0))"
    return f"sum(IF({condition}, {amount}, 0))"
