"""What the first scan must find of a column for its values to be binned."""

from __future__ import annotations

from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.base.dtypes import Mask
from fairot_spark.engines.sql.rows import Sum
from fairot_spark.engines.sql.words import INFINITY


def range_sums(column: str, ends: bool = True) -> dict[str, Sum]:
    """Without the `ends`, the column need not be a number."""
    if not ends:
        return {f"{column}_count": Sum(column, "count")}
    return {
        f"{column}_{function}": Sum(column, function).among(f"{column} <= {INFINITY}")
        for function in ("count", "min", "max")
    }


def rows_with(scan: DecodedScan, column: str) -> int:
    return int(scan.raw.per_leaf(f"{column}_count", scan.usable)[scan.raw.family == 0].sum())


def ends_of(scan: DecodedScan, column: str, among: Mask | bool = True) -> tuple[float, float]:
    sums = scan.raw.sums
    if not (pieces := scan.usable & among & (sums[f"{column}_count"] > 0)).any():
        return 0.0, 0.0
    return float(sums[f"{column}_min"][pieces].min()), float(sums[f"{column}_max"][pieces].max())
