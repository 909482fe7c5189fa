"""Would one scan, aimed by a pilot, beat the standard audit's two? This times that design at its best.

    python scripts/one_scan.py [--engine local|spark] [--rows 50000000] [--data FOLDER]

The scan sums by bin, and keeps each score inside a window around each cut-off. Real audits of many pilots
show how wide the windows must be for nine pilots in ten to catch every cut-off. The design is charged only
for its two queries: not for aiming, kernel sums, misses, the mathematics or the report.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
from benchmark import STANDARD, Bench

from fairot_spark import audit

PILOTS = 20
SUMS = "count(*) AS n, sum(d) AS cost, sum(d * d) AS square, min(d) AS low, max(d) AS high"
BIN = "ceil(sqrt(d / (d + 2e-1)) * 64)"


def cutoffs(path: str) -> pd.Series:
    """By the SQL that picks each cell. One that does not move has its cut-off at the threshold."""
    moves = audit(path, STANDARD, engine="local").moves
    cells = [
        f"{move.test.split()[-1]} = '{move.group}'"
        + ("" if pd.isna(move.label) else f" AND label = {move.label:.0f}")
        for move in moves.itertuples()
    ]
    return moves.cutoff_score.groupby(cells).first()


def write_pilot(path: str, share: float, seed: int, target: str) -> None:
    drawn = f"hash(id * 64 + {seed}) % 1000 < {1000 * share}"
    duckdb.read_parquet(f"{path}/*.parquet").filter(drawn).select("race, sex, label, score").write_parquet(
        target
    )


def windows(path: str, share: float, pilot: str) -> str:
    """The condition that a row is in a window. The last pilot's file stays."""
    true, guesses = cutoffs(path), []
    for seed in range(PILOTS):
        write_pilot(path, share, seed, pilot)
        guesses.append(cutoffs(pilot).reindex(true.index).fillna(0.5))
    errors = pd.DataFrame(guesses) - true
    spread = (errors**2).mean() ** 0.5
    reach = spread * np.quantile((errors / spread).abs().max(axis=1), 0.9)
    low, high = guesses[-1] - reach, guesses[-1] + reach
    each = (f"(score BETWEEN {low[cell]:e} AND {high[cell]:e} AND {cell})" for cell in true.index)
    return f"score BETWEEN {low.min():e} AND {high.max():e} AND ({' OR '.join(each)})"


def summary(bench: Bench, path: str, part: str) -> Any:
    rows = f"parquet.`{path}`" if bench.engine == "spark" else f"read_parquet('{path}/*.parquet')"
    measured = f"SELECT *, score >= 5e-1 AS side, abs(score - 5e-1) AS d FROM {rows}"
    keyed = f"SELECT race, sex, label, side, d, {part} AS part FROM ({measured})"
    sql = f"SELECT race, sex, label, side, {SUMS} FROM ({keyed}) GROUP BY race, sex, label, side, part"
    if bench.engine == "local":
        return duckdb.connect().sql(sql).to_arrow_table()
    from fairot_spark.engines.spark.session import borrowed_settings
    from fairot_spark.engines.spark.tuning import TUNING, task_cap

    with borrowed_settings(bench.spark, TUNING | task_cap(bench.spark)):
        return bench.spark.sql(sql).toArrow()


def compare(bench: Bench, share: float) -> None:
    path = bench.predictions()
    with tempfile.TemporaryDirectory() as pilot:
        # Spark's fast hash table gives up on whole numbers that are held as doubles.
        hashed = "xxhash64({})" if bench.engine == "spark" else "{}"
        part = hashed.format(f"IF({windows(path, share, f'{pilot}/part.parquet')}, d, {BIN})")

        def one_scan() -> int:
            summary(bench, pilot, hashed.format(BIN))
            return len(summary(bench, path, part))

        name = f"a pilot of {share:.0%}, and one scan that brings {one_scan():,} values"
        bench.compare({"floor": bench.floor(path), name: one_scan} | bench.audit("the whole audit", path))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", choices=["local", "spark"], default="local")
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--data", type=Path, default=Path("results/data"))
    parser.add_argument("--shares", type=float, nargs="+", default=[0.02, 0.1])
    options = parser.parse_args()
    for pilot_share in options.shares:
        compare(Bench(options.data, options.rows, 5, None, options.engine), pilot_share)
