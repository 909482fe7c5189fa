"""An audit of estimated groups, beside one scan that sums the same columns. See docs/proxy.md.

python scripts/proxy_benchmark.py FOLDER [--rows N] [--engine local|spark] [--repeats N]
"""

from __future__ import annotations

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
from benchmark_data import stored

from fairot_spark import audit

GROUPS = {"White": 0.58, "Black": 0.16, "Hispanic": 0.18, "Asian": 0.08}
CASES = {
    "statistical parity": {"criteria": "statistical_parity"},
    "all four criteria": {"label": "label"},
    "four-fifths rule, already met": {"criteria": "statistical_parity", "min_ratio": 0.8},
}


def made_up(folder: Path, rows: int) -> str:
    """Probabilities that differ in every row, and a score that is a little lower for the second group."""
    odds = [f"{share} * exp(2 * normal(id, {10 + i})) AS odds{i}" for i, share in enumerate(GROUPS.values())]
    total = " + ".join(f"odds{i}" for i in range(len(GROUPS)))
    chances = [f"odds{i} / ({total}) AS {name}" for i, name in enumerate(GROUPS)]
    label = "(uniform(id, 3) < 0.4)::INT AS label"
    score = "1 / (1 + exp(0.2 * (uniform(id, 1) < Black)::INT + 0.6 - 1.2 * label - normal(id, 4))) AS score"
    steps = ["id", label, *odds], ["id", "label", *chances], ["label", *GROUPS, score]
    return stored(folder / f"probabilities-{rows}", rows, *steps)


def scan(path: str, columns: list[str], engine: str) -> None:
    sums = [f"sum({column})" for column in columns]
    if engine == "local":
        duckdb.connect().read_parquet(f"{path}/*.parquet").aggregate(", ".join(sums)).fetchall()
    else:
        from fairot_spark.engines.spark.session import get_session

        get_session().read.parquet(path).selectExpr(*sums).collect()


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds on the clock, and of this process's CPU."""
    started, used = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - started, time.process_time() - used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the made-up data are kept")
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--engine", choices=["local", "spark"], default="local")
    parser.add_argument("--repeats", type=int, default=3, help="the best counts")
    arguments = parser.parse_args()
    path, engine = made_up(arguments.folder, arguments.rows), arguments.engine
    proxy = {"name": "race", "probabilities": {name: name for name in GROUPS}}
    shared = {"input": path, "score": "score", "threshold": 0.5, "groups": [proxy], "engine": engine}
    print("| audit | scans | seconds | one scan | ratio | ratio of own CPU |\n|---|---|---|---|---|---|")
    for name, keys in CASES.items():
        results: list = []
        plain = partial(scan, path, ["score", *GROUPS, *["label"] * ("label" in keys)], engine)
        own = partial(lambda found, config: found.append(audit(None, config)), results, shared | keys)
        turns = [(timed(plain), timed(own)) for _ in range(arguments.repeats)]
        (base, base_cpu), (took, cpu) = (map(min, zip(*side)) for side in zip(*turns))
        scans = results[0].runs.scans[0]
        print(
            f"| {name} | {scans} | {took:.1f} | {base:.1f} | {took / base:.1f} | {cpu / base_cpu:.1f} |",
            flush=True,
        )
    print(f"Peak memory of this process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
