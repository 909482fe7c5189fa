"""Time fairot against the cost of reading the same data. Prints Markdown rows.

    python scripts/benchmark.py CASE... [--rows 50000000] [--data FOLDER]

Each ratio compares the medians of runs that alternate in one warm session.
"""

from __future__ import annotations

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pyspark.sql import functions as F

from fairot_spark import audit, projection_test
from fairot_spark.engines.spark.session import borrowed_settings, get_session
from fairot_spark.engines.spark.tuning import TUNING

STANDARD = {"groups": ["race", "sex"], "score": "score", "threshold": 0.5, "label": "label"}
RACES = {"White": 0.55, "Black": 0.72, "Hispanic": 0.88, "Asian": 0.95, "Native American": 0.96, "Other": 1.1}


def seconds(task: Callable[[], Any]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def side_by_side(tasks: dict[str, Callable[[], Any]], repeats: int, warm: bool = True) -> None:
    """The first task is the yardstick."""
    rounds = [{name: seconds(task) for name, task in tasks.items()} for _ in range(repeats + warm)][warm:]
    medians = {name: statistics.median(times[name] for times in rounds) for name in tasks}
    base = next(iter(medians.values()))
    for name, median in medians.items():
        spread = f"{min(t[name] for t in rounds):.3g} to {max(t[name] for t in rounds):.3g}"
        print(f"| {name} | {median:.3g} s ({spread}) | {median / base:.2f} x |", flush=True)


class Bench:
    def __init__(self, folder: Path, rows: int, repeats: int, csv: Path | None) -> None:
        self.folder, self.rows, self.repeats, self.csv = folder, rows, repeats, csv
        self.scans: dict[str, int] = {}

    @cached_property
    def spark(self) -> Any:
        os.environ.setdefault("SPARK_DRIVER_MEMORY", "1g")
        return get_session()

    def stored(self, name: str, rows: int, *steps: list[str]) -> str:
        path = self.folder / f"{name}-{rows}"
        if not (path / "_SUCCESS").exists():
            frame = self.spark.range(rows, numPartitions=max(rows // 6_250_000, 2))
            for step in steps:
                frame = frame.selectExpr(*step)
            frame.write.mode("overwrite").parquet(str(path))
        return str(path)

    def predictions(self, rows: int | None = None) -> str:
        """A mildly unfair score, with gaps of about 3 points, and its variants in other columns."""
        race = "CASE " + " ".join(f"WHEN u < {share} THEN '{name}'" for name, share in RACES.items()) + " END"
        draws = [
            "id",
            "rand(1) AS u",
            "IF(rand(2) < 0.5, 'Male', 'Female') AS sex",
            "int(rand(3) < 0.4) AS label",
        ]
        margin = [
            "*",
            f"{race} AS race",
            "randn(4) + 1.2 * label - 0.6 AS z",
            "int(u >= 0.55 AND u < 0.88) AS minority",
        ]
        columns = ["id", "race", "sex", "label", "1 / (1 + exp(0.1 * minority - z)) AS score"]
        if (rows or self.rows) <= 50_000_000:
            columns += [
                "int(ceil(10 / (1 + exp(0.1 * minority - z)))) AS decile",
                "1 / (1 + exp(1.2 * minority + 0.5 * int(sex = 'Male') - z)) AS gross",
                "IF(rand(5) < 0.978, 'White', race) AS lopsided",
                "concat('store ', int(rand(6) * 200)) AS store",
                *(f"IF(rand({10 + i}) < 0.3, 'yes', 'no') AS flag{i}" for i in range(8)),
            ]
        return self.stored("predictions", rows or self.rows, draws, margin, columns)

    def floor(self, path: str, *keys: str) -> Callable[[], Any]:
        return lambda: (
            self.spark.read.parquet(path)
            .groupBy(*(keys or ("race", "sex")), "label", F.expr("score >= 0.5"))
            .count()
            .collect()
        )

    def audit(self, name: str, path: str, **changes: Any) -> dict[str, Callable[[], Any]]:
        def task() -> None:
            with tempfile.TemporaryDirectory() as output:
                result = audit(None, STANDARD | {"input": path, "output": output} | changes)
                self.scans[name] = int(result.runs.scans[0])

        return {name: task}

    def compare(self, tasks: dict[str, Callable[[], Any]]) -> None:
        self.scans.clear()
        side_by_side(tasks, self.repeats)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"Scans: {self.scans}. Python's peak memory so far: {peak:.0f} MB.\n", flush=True)

    def standard(self) -> None:
        path = self.predictions()
        self.compare({f"floor, {self.rows:,} rows": self.floor(path)} | self.audit("standard audit", path))

    def shapes(self) -> None:
        path = self.predictions()
        self.compare(
            self.audit("standard audit", path)
            | self.audit("whole-number scores", path, score="decile", threshold=6)
            | self.audit("one group with 99% of the rows", path, groups=["lopsided", "sex"])
            | self.audit("grossly unfair model", path, score="gross")
        )

    def many_tests(self) -> None:
        path, nulls = (
            self.predictions(),
            [{}, {"tolerance": 0.005}, {"tolerance": 0.01}, {"tolerance": 0.02}, {"min_ratio": 0.95}],
        )
        ten = ["race", "sex", *(f"flag{i}" for i in range(8))]
        one = {"groups": ["race", "sex"], "joint": True, "criterion": "equal_opportunity"}
        self.compare(
            self.audit("1 test of race and sex", path, **one)
            | self.audit("40 tests of race and sex", path, tests=nulls)
            | self.audit("1 test of race alone", path, groups="race", criterion="equal_opportunity")
            | self.audit("40 tests of 10 attributes", path, groups=ten)
            | {"floor, with 10 attributes": self.floor(path, *ten)}
        )

    def segments(self) -> None:
        path = self.predictions()
        self.compare(
            self.audit("standard audit", path)
            | self.audit("200 segments", path, segment="store")
            | {"floor, with the segment": self.floor(path, "race", "sex", "store")}
        )

    def plan(self) -> None:
        path = self.predictions()
        self.compare(
            {"floor": self.floor(path)}
            | self.audit("standard audit", path)
            | self.audit("with --plan", path, plan=True)
            | self.audit("with --id", path, id="id")
            | self.audit("with --plan and --id", path, plan=True, id="id")
        )

    def linear(self) -> None:
        features = [f"float(randn({100 + i})) AS f{i}" for i in range(100)]
        people = [
            "IF(rand(1) < 0.5, 'Male', 'Female') AS sex",
            "concat('race ', int(rand(2) * 6)) AS race",
            "int(rand(3) < 0.4) AS label",
        ]
        path = self.stored("features", self.rows // 5, [*people, *features])
        weights = {f"f{i}": float(w) for i, w in enumerate(np.random.default_rng(0).normal(size=100))}
        margin = " + ".join(f"{name} * {weight!r}D" for name, weight in weights.items())
        model = {"model": {"type": "linear", "coefficients": weights}, "score": None, "threshold": None}

        def scan() -> None:
            # Spark's defaults make this scan much slower, which would flatter the audit.
            with borrowed_settings(self.spark, TUNING):
                self.spark.read.parquet(path).selectExpr(f"sum({margin})").collect()

        yardstick = {f"one scan of the margin, {self.rows // 5:,} rows": scan}
        self.compare(yardstick | self.audit("linear model, 100 features", path, **model))

    def cold(self) -> None:
        if self.csv is None:
            raise SystemExit("The cold case needs --compas FILE.")
        script = (
            "import sys; from pyspark.sql import SparkSession;"
            "frame = SparkSession.builder.getOrCreate().read.csv(sys.argv[1], header=True);"
            "frame.groupBy().count().write.mode('overwrite').parquet(sys.argv[2])"
        )
        flags = (
            "--score decile_score --threshold 5 --favorable low --label two_year_recid --positive 0 "
            "--group race --group sex"
        )
        with tempfile.TemporaryDirectory() as output:
            fairot = [sys.executable, "-m", "fairot_spark"]
            commands = {
                "cold PySpark script": ([sys.executable, "-c", script, self.csv, f"{output}/count"], 0),
                "COMPAS, cold": ([*fairot, "audit", self.csv, *flags.split(), "--output", output], 0),
                "fairot --help": ([*fairot, "--help"], 0),
                "fairot check": ([*fairot, "check", output], 3),
                "a config error": (
                    [*fairot, "audit", self.csv, "--group", "race", "--score", "decile_score"],
                    2,
                ),
            }
            side_by_side({name: _process(*command) for name, command in commands.items()}, self.repeats)

    def arrays(self) -> None:
        rng = np.random.default_rng(0)
        for size, repeats in ((1000, 500), (10_000_000, 7)):
            margin = rng.normal(size=size)
            rows = (margin > 0, np.abs(margin), rng.integers(0, 2, size), rng.integers(0, 2, size))
            tasks = {f"numpy.sort, {size:,} rows": lambda rows=rows: np.sort(rows[1])}
            side_by_side(tasks | {"projection_test": lambda rows=rows: projection_test(*rows)}, repeats)

    def rivals(self) -> None:
        from rivals import compare_rivals

        compare_rivals(self, side_by_side)


def _process(command: list[Any], code: int) -> Callable[[], None]:
    def task() -> None:
        done = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | {"SPARK_LOCAL_IP": "127.0.0.1"}
        )
        if done.returncode != code:
            raise SystemExit(done.stderr)

    return task


def main() -> None:
    cases = ["standard", "shapes", "many_tests", "segments", "plan", "linear", "cold", "arrays", "rivals"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="+", choices=cases)
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--data", type=Path, default=Path("results/data"), help="generated data are kept here"
    )
    parser.add_argument("--compas", type=Path, help="ProPublica's COMPAS file, for the cold case")
    options = parser.parse_args()
    bench = Bench(options.data.resolve(), options.rows, options.repeats, options.compas)
    for case in options.cases:
        getattr(bench, case)()


if __name__ == "__main__":
    main()
