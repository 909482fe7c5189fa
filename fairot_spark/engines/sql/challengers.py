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
from fairot_spark.engines.base import Engine, Frame
from fairot_spark.engines.sql.columns import find_fields
from fairot_spark.engines.sql.decisions import at_threshold, comparison
from fairot_spark.engines.sql.numbers import Numbers
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.engines.sql.table import Table
from fairot_spark.engines.sql.words import number
from fairot_spark.summary.challengers import Audited, Near, Rival, Tally
from fairot_spark.summary.settle import InputChanged

_BINS = 32  # of a window, so that tied scores come apart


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
        columns[f"challenger{len(rivals)}"] = f"{'-' * (sign < 0)}({score})"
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
        most = rows * len(self.source.families)
        head = frame.first(most).collect(most)
        assert head is not None
        scores = np.column_stack([_doubles(head[name], math.nan) for name in self.columns])
        return head["leaf"].to_numpy(), _doubles(head["mass"], 0), scores

    def count_above(self, pivots: Floats) -> Tally:
        return self.tally(np.column_stack([pivots, pivots]), inside=False)

    def tally(self, windows: Floats, inside: bool = True) -> Tally:
        self.source.scans.begin("counting the challengers' decisions")
        sums: dict[str, str] = {}
        for index, window in enumerate(windows):
            sums |= self._sums(index, window, inside)
        table = self.source.with_leaves(self.usable).aggregate("leaf", **sums).collect(limits.PIECES)
        if table is None:
            raise InputChanged
        leaf = self.audited.find(table["leaf"].to_numpy())

        def gathered(prefix: str, absent: float = 0) -> Floats:
            values = np.full((len(self.rivals), len(self.audited.side)), absent, float)
            for index, own in enumerate(values):
                if (name := f"{prefix}_{index}") in sums:
                    own[leaf[leaf >= 0]] = _doubles(table[name], absent)[leaf >= 0]
            return values

        scored, above = (
            np.stack([gathered(f"{prefix}{amount % len(self._amounts)}") for amount in range(3)], axis=-1)
            for prefix in ("scored", "above")
        )
        if (scored > self.audited.amounts * (1 + 1e-8)).any():
            raise InputChanged
        return Tally(scored, above, gathered("inside"), gathered("below", -math.inf))

    def _sums(self, index: int, window: Floats, inside: bool) -> dict[str, str]:
        rival, column, sums = self.rivals[index], self.columns[index], {}
        # Every test bounds the score from above, which a NaN fails on both engines.
        scored, lower = f"{column} <= {number(math.inf)}", f"{column} < {number(window[0])}"
        if rival.threshold is None:
            not_above = f"{column} <= {number(window[1])}"
            if inside:
                sums["inside"] = _total(not_above, self._mass, lower)
            if inside and not rival.inclusive:
                sums["below"] = f"max(IF({lower}, {column}, NULL))"
        else:
            threshold = number(rival.sign * rival.as_scored(rival.threshold))
            not_above = f"{column} {comparison(False, not rival.inclusive)} {threshold}"
        for place, amount in enumerate(self._amounts):
            sums[f"scored{place}"] = _total(scored, amount)
            sums[f"above{place}"] = _total(scored, amount, not_above)
        return {f"{name}_{index}": sql for name, sql in sums.items()}

    def _inside(self, windows: Floats, **more: Floats) -> Frame:
        """A row for each score in its window. `more` has values per challenger."""
        matched = [index for index, rival in enumerate(self.rivals) if rival.threshold is None]
        weight = ["weight"] * self.source.rows.weighted
        near = self.usable.where(" OR ".join(_within(self.columns[i], windows[i]) for i in matched))
        homed = self.source.with_leaves(near).select(*weight, *self.columns, home="leaf").fenced()
        cases = " ".join(f"WHEN {index} THEN {self.columns[index]}" for index in matched)
        values = {"bottom": windows[:, 0], "summit": windows[:, 1], **more}
        each = pa.table({"rival": matched} | {name: own[matched] for name, own in values.items()})
        long = homed.lookup(each, "true").add(score=f"CASE rival {cases} END")
        return long.where("score BETWEEN bottom AND summit").drop(*self.columns)

    def near(self, windows: Floats, cores: Floats, most: int) -> Near | None:
        self.source.scans.begin("ranking the challengers' scores near their thresholds")
        with np.errstate(over="ignore", invalid="ignore"):
            width = windows[:, 1] - windows[:, 0]
        step = np.where(np.isfinite(width) & (width > 1e-300), width / _BINS, 1)
        frame = self._inside(windows, core_low=cores[:, 0], core_high=cores[:, 1], step=step)
        part = "IF(score BETWEEN core_low AND core_high, score, floor((score - bottom) / step))"
        amounts = {f"amount{k}": f"sum({self._amounts[k % len(self._amounts)]})" for k in range(3)}
        parted = frame.add(part=part, zone="IF(score > core_high, 1, IF(score < core_low, -1, 0))")
        summary = parted.aggregate(
            "home", "rival", "zone", "part", low="min(score)", high="max(score)", **amounts
        )
        if (table := summary.collect(most)) is None:
            return None
        low, high, *sums = (_doubles(table[name], 0) for name in ("low", "high", *amounts))
        return Near(table["home"].to_numpy(), table["rival"].to_numpy(), low, high, np.column_stack(sums))

    def inside(self, windows: Floats) -> SqlSource:
        weighted = self.source.rows.weighted
        frame = self._inside(windows).select("home", "rival", "score", *["weight"] * weighted)
        rows = Rows(frame, {}, ["home", "rival", "decision"], weighted)
        source = self.engine.source(at_threshold(rows, 0.0, ">="), [()], self.source.scans)
        source.peek()
        return source


def _doubles(column: pa.ChunkedArray, if_null: float) -> Floats:
    return column.cast(pa.float64(), safe=False).fill_null(if_null).to_numpy()


def _within(column: str, window: Floats) -> str:
    """One comparison, which nearly always fails, is cheaper than two that fail half the time."""
    low, high = window.tolist()
    if not math.isfinite(high - low):
        return f"{column} BETWEEN {number(low)} AND {number(high)}"
    middle = low / 2 + high / 2
    return f"abs({column} - {number(middle)}) <= {number(max(high - middle, middle - low))}"


def _total(condition: str, amount: str, without: str | None = None) -> str:
    """`without` implies the condition. Counts subtract exactly, and so share their sums."""
    if amount == "1":
        return " - ".join(f"sum(CAST({own} AS INT))" for own in filter(None, (condition, without)))
    return f"sum(IF({condition}{f' AND NOT {without}' if without else ''}, {amount}, 0))"
