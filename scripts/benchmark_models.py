"""Time an ensemble's whole audit against XGBoost's own prediction of the same rows.

    python scripts/benchmark_models.py [--rows N] [--engines local spark] [--sizes 100x4 500x8]

Each audit reads a Parquet file, measures the features' spreads, computes every distance, runs one test and
splits its plan's cost by feature. `--with causes search` times it again with each of those.
XGBoost is given the rows in memory. Both use every core.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xgboost

from fairot_spark import audit, import_model

FEATURES = [f"f{index}" for index in range(20)]


def applicants(rows: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Every feature matters, some of them jointly, and the first stands in for the group."""
    rng = np.random.default_rng(seed)
    group, matrix = rng.random(rows) < 0.3, rng.normal(size=(rows, len(FEATURES)))
    matrix[:, 0] -= 0.3 * group
    merit = (
        matrix @ np.linspace(1, 0.2, len(FEATURES)) + matrix[:, 1] * matrix[:, 2] + np.sin(2 * matrix[:, 3])
    )
    return pd.DataFrame(matrix, columns=FEATURES).assign(group=group), merit + rng.logistic(size=rows) > 0


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - began, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--engines", nargs="+", default=["local", "spark"])
    parser.add_argument("--sizes", nargs="+", default=["100x4", "500x8"], help="trees x depth")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--with", dest="extras", nargs="+", default=[], choices=["causes", "search"])
    options = parser.parse_args()
    (train, repaid), (data, labels) = applicants(50_000, 1), applicants(options.rows, 2)
    matrix = data[FEATURES].to_numpy(np.float32)
    print(
        "| trees x depth | engine | with | XGBoost | audit | ratio | cannot cross "
        "|\n|---|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "rows.parquet")
        data.assign(repaid=labels).to_parquet(path, row_group_size=max(options.rows // 16, 1))
        for size in options.sizes:
            trees, depth = map(int, size.split("x"))
            source = xgboost.XGBClassifier(n_estimators=trees, max_depth=depth).fit(train[FEATURES], repaid)
            for engine, extra in product(options.engines, ["", *options.extras]):
                config = {"groups": "group", "model": import_model(source), "engine": engine, "causes": False}
                config |= {extra: True} if extra else {}
                if extra == "search":
                    config |= {"label": "repaid", "criteria": "statistical_parity"}
                audit(data.head(5000).assign(repaid=labels[:5000]), config)  # starts the engine, and compiles
                own = ours = np.inf
                for _ in range(options.repeats):
                    own = min(own, timed(source.predict, matrix)[0])
                    seconds, result = timed(audit, None, config | {"input": path})
                    ours = min(ours, seconds)
                stuck = result.runs.rows_cannot_cross[0] / options.rows
                print(
                    f"| {size} | {engine} | {extra} | {own:.2f} s | {ours:.1f} s | {ours / own:.1f} | "
                    f"{stuck:.2%} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
