"""The input, narrowed to what an audit needs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import pyarrow as pa

from fairot_spark.base.dtypes import Floats
from fairot_spark.engines.frames import Frame
from fairot_spark.summary.layout import USUAL_BINS


@dataclass(frozen=True)
class Sum:
    """An aggregate whose parts can be merged."""

    value: str
    function: str = "sum"  # or count, min or max

    @property
    def sql(self) -> str:
        return f"{self.function}({self.value})"

    def merged(self, column: str) -> str:
        """The same over several sets of rows, from a column that has it for each."""
        return f"CAST(sum({column}) AS BIGINT)" if self.function == "count" else f"{self.function}({column})"

    def among(self, condition: str) -> Sum:
        return replace(self, value=f"IF({condition}, {self.value}, NULL)")


def doubles(column: pa.ChunkedArray, if_null: float = 0.0) -> Floats:
    """An engine's sums of whole numbers can come as decimals."""
    return column.cast(pa.float64(), safe=False).fill_null(if_null).to_numpy()


@dataclass(frozen=True)
class Rows:
    """`frame` has the key columns, `distance` (null or NaN if unknown), perhaps `weight`, `id`, `cluster`."""

    frame: Frame
    attributes: dict[str, str]  # the user's name to the column
    keys: list[str]  # the other key columns, named as in `FirstScan.keys`
    weighted: bool = False
    single_precision: bool = False  # of the score
    bins: int = USUAL_BINS  # of distance in the first scan, where the leaves are few
    flags: list[str] = field(default_factory=list)  # what to say of the rows of flag0, flag1, ...
    sums: dict[str, Sum] = field(default_factory=dict)  # more for the first scan to make, by name
    uncached: Frame | None = None  # `frame` with a model's values, if it was cached without them
    keeps_values: bool = False  # a later pass needs all of a model's values
    keeps_features: bool = False  # one may need them, but not a row's nearest point
    keeps_score: bool = False  # a later pass needs the score behind the decisions

    @property
    def usable(self) -> str:
        known = "NOT isnan(distance) AND distance IS NOT NULL"
        return f"{known} AND weight > 0" if self.weighted else known

    def weighed(self, value: str, power: int = 1) -> str:
        """The value times a power of the row's weight."""
        return " * ".join(["weight"] * power + [value]) if self.weighted else value
