"""Time fairot against the cost of reading the same data. Prints Markdown rows.

    python scripts/benchmark.py CASE... [--engine local|spark] [--rows 50000000] [--data FOLDER]

Each ratio compares the medians of runs that alternate in one warm session.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import benchmark_data
import duckdb
import numpy as np

from fairot_spark import audit, projection_test

STANDARD = {"groups": ["race", "sex"], "score": "score", "threshold": 0.5, "label": "label"}
# Linux gives the peak in kB, macOS in bytes.
WITH_PEAK = (
    "import resource, sys; from fairot_spark.cli import main; code = main(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == 'darwin' else 10));"
    "sys.exit(code)"
)


def seconds(task: Callable[[], Any]) -> tuple[float, float]:
    """On the clock, and of the processor in this process and in children that have ended."""

    def now() -> tuple[float, float]:
        return time.perf_counter(), time.process_time() + sum(os.times()[2:4])

    start = now()
    task()
    end = now()
    return end[0] - start[0], end[1] - start[1]


def side_by_side(tasks: dict[str, Callable[[], Any]], repeats: int, warm: bool = True) -> None:
    """The first task is the yardstick. Processor time leaves out Spark's JVM."""
    rounds = [{name: seconds(task) for name, task in tasks.items()} for _ in range(repeats + warm)][warm:]
    base = None
    for name in tasks:
        clock, processor = zip(*(times[name] for times in rounds))
        median, busy = statistics.median(clock), statistics.median(processor)
        base = base or median
        spread = f"{min(clock):.3g} to {max(clock):.3g}"
        print(
            f"| {name} | {median:.3g} s ({spread}) | {median / base:.2f} x | processor {busy:.3g} s |",
            flush=True,
        )


class Bench:
    def __init__(self, folder: Path, rows: int, repeats: int, compas: Path | None, engine: str) -> None:
        self.engine = engine
        self.folder, self.rows, self.repeats, self.compas = folder, rows, repeats, compas
        self.scans: dict[str, int] = {}

    @cached_property
    def spark(self) -> Any:
        os.environ.setdefault("SPARK_DRIVER_MEMORY", "1g")
        from fairot_spark.engines.spark.session import get_session

        return get_session()

    def predictions(self, rows: int | None = None) -> str:
        return benchmark_data.predictions(self.folder, rows or self.rows)

    def query(self, path: str, sql: str) -> Callable[[], Any]:
        """`sql` reads from {}."""
        if self.engine == "local":
            return lambda: (
                duckdb.connect().execute(sql.format(f"read_parquet('{path}/*.parquet')")).fetchall()
            )
        return lambda: self.spark.sql(sql.format(f"parquet.`{path}`")).collect()

    def floor(self, path: str, *keys: str) -> Callable[[], Any]:
        grouped = ", ".join([*(keys or ("race", "sex")), "label", "score >= 5e-1"])
        return self.query(path, f"SELECT {grouped}, count(*) FROM {{}} GROUP BY {grouped}")

    def audit(self, name: str, path: str, **changes: Any) -> dict[str, Callable[[], Any]]:
        def task() -> None:
            with tempfile.TemporaryDirectory() as output:
                result = audit(
                    None, STANDARD | {"input": path, "output": output, "engine": self.engine} | changes
                )
                self.scans[name] = int(result.runs.scans[0])

        return {name: task}

    def compare(self, tasks: dict[str, Callable[[], Any]]) -> None:
        self.scans.clear()
        side_by_side(tasks, self.repeats)
        print(f"Scans: {self.scans}.\n", flush=True)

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

    def options(self) -> None:
        path, nulls = self.predictions(), [{}, *({"tolerance": own} for own in (0.005, 0.01, 0.02))]
        self.compare(
            {"floor": self.floor(path)}
            | self.audit("standard audit", path)
            | self.audit("race and sex jointly, one test", path, joint=True, criterion="equal_opportunity")
            | self.audit("40 tests of race and sex", path, tests=[*nulls, {"min_ratio": 0.95}])
            | self.audit("with --plan and --id", path, plan=True, id="id")
            | self.audit("with a sweep of 20 thresholds", path, sweep="0.03:0.98:0.05")
        )

    def attributes(self) -> None:
        path, ten = self.predictions(), ["race", "sex", *(f"flag{i}" for i in range(8))]
        self.compare(
            {"floor, with ten attributes": self.floor(path, *ten)} | self.audit("40 tests", path, groups=ten)
        )

    def segments(self) -> None:
        path = self.predictions()
        floor = {"floor, with the segment": self.floor(path, "race", "sex", "store")}
        self.compare(floor | self.audit("200 segments", path, segment="store"))

    def many_segments(self) -> None:
        """One run each of the whole command."""
        counts = [1250, 2500, 5000]
        path = benchmark_data.outlets(self.folder, self.rows, counts)
        for count in counts:
            began = time.perf_counter()
            peak, scans = self.command(path, "--segment", f"outlet{count}")
            took = time.perf_counter() - began
            print(
                f"| {count:,} segments | {took:.0f} s | {scans} scans | {peak} MB without a JVM's |",
                flush=True,
            )

    def clusters(self) -> None:
        path = self.predictions()
        by_person = self.query(path, "SELECT max(n) FROM (SELECT count(*) AS n FROM {} GROUP BY person)")
        self.compare(
            {f"a count by cluster, about {self.rows // 5:,} of them": by_person}
            | self.audit("with --cluster", path, cluster="person")
        )

    def csv(self) -> None:
        path = benchmark_data.as_csv(self.folder, self.rows // 10)
        count = "SELECT race, sex, label, CAST(score AS DOUBLE) >= 5e-1, count(*) FROM {} GROUP BY 1, 2, 3, 4"

        def floor() -> Any:
            if self.engine == "local":
                return duckdb.connect().execute(count.format("read_csv(?)"), [path]).fetchall()
            return self.spark.sql(
                count.format("{rows}"), rows=self.spark.read.csv(path, header=True)
            ).collect()

        self.compare({f"floor, {self.rows // 10:,} rows of CSV": floor} | self.audit("standard audit", path))

    def linear(self) -> None:
        path = benchmark_data.features(self.folder, self.rows // 5, 100)
        weights = {f"f{i}": float(w) for i, w in enumerate(np.random.default_rng(0).normal(size=100))}
        margin = " + ".join(f"{name} * {weight:.17e}" for name, weight in weights.items())
        model = {"model": {"type": "linear", "coefficients": weights}, "score": None, "threshold": None}
        scan = self.query(path, f"SELECT sum({margin}) FROM {{}}")

        def tuned_scan() -> None:
            from fairot_spark.engines.spark.session import borrowed_settings
            from fairot_spark.engines.spark.tuning import TUNING

            # Spark's defaults make this scan much slower, which would flatter the audit.
            with borrowed_settings(self.spark, TUNING):
                scan()

        yardstick = {
            f"one scan of the margin, {self.rows // 5:,} rows": scan if self.engine == "local" else tuned_scan
        }
        self.compare(yardstick | self.audit("linear model, 100 features", path, **model))

    def outcomes(self) -> None:
        path = benchmark_data.credit_files(self.folder, self.rows // 5)
        four = ["statistical_parity", "equal_opportunity", "predictive_equality", "equalized_odds"]
        self.compare(
            self.audit(f"standard audit, {self.rows // 5:,} rows", path)
            | self.audit("with an amount", path, amounts="pay")
            | self.audit("with levels", path, levels="tier=low,mid,top")
            | self.audit("with two stages", path, stages=["approved", "funded"])
            | self.audit("with the AUC", path, criteria=[*four, "auc"])
            | self.audit("with calibration", path, criteria=[*four, "calibration"])
        )

    def controls(self) -> None:
        """Beside statsmodels' logit on a tenth of the rows, and then the whole command for its memory."""
        import statsmodels.api as sm

        names, rows = [f"x{i}" for i in range(10)], self.rows // 5
        small, large = (benchmark_data.credit_files(self.folder, count) for count in (rows // 10, rows))
        columns = f"approved, 1, (race = 'Black')::INT, (race = 'Other')::INT, {', '.join(names)}"
        values = duckdb.read_parquet(f"{small}/*.parquet").select(columns).df().to_numpy(float)
        keys = dict.fromkeys(("score", "threshold", "label")) | {"groups": "race", "decision": "approved"}
        self.compare(
            {
                f"statsmodels' logit, {len(values):,} rows": lambda: sm.Logit(
                    values[:, 0], values[:, 1:]
                ).fit(disp=False)
            }
            | self.audit("ten controls", small, controls=names, **keys)
        )
        flags = ["--group", "race", "--decision", "approved", *(f"--control={name}" for name in names)]
        for path in (small, large):
            began = time.perf_counter()
            peak, scans = self.command(path, flags=flags)
            print(
                f"| {Path(path).name} | {time.perf_counter() - began:.0f} s | {scans} scans | {peak} MB |",
                flush=True,
            )

    def command(self, path: str, *more: str, flags: list[str] | None = None) -> tuple[int, int]:
        """The standard audit in a process of its own. Gives its peak memory in MB, and its scans."""
        flags = flags or ["--group=race", "--group=sex", "--score=score", "--threshold=0.5", "--label=label"]
        with tempfile.TemporaryDirectory() as output:
            command = [
                sys.executable,
                "-c",
                WITH_PEAK,
                "audit",
                path,
                *flags,
                f"--engine={self.engine}",
                *more,
                "--output",
                output,
            ]
            peak = int(_process(command, 0)().split()[-1])
            return peak, duckdb.read_parquet(f"{output}/runs/**/*.parquet").select("scans").fetchall()[0][0]

    def memory(self) -> None:
        """On `--rows`, and on ten times as many."""
        peaks: dict[int, list[int]] = {self.rows: [], 10 * self.rows: []}

        def task(rows: int, path: str) -> None:
            peaks[rows].append(self.command(path)[0])

        tasks = {f"the command, {rows:,} rows": partial(task, rows, self.predictions(rows)) for rows in peaks}
        side_by_side(tasks, self.repeats)
        print("Peak memory without a JVM's, MB:", {f"{rows:,}": max(own) for rows, own in peaks.items()})

    def cold(self) -> None:
        if self.compas is None:
            raise SystemExit("The cold case needs --compas FILE.")
        scripts = {
            "local": "import sys, pandas, scipy.stats; print(len(pandas.read_csv(sys.argv[1])))",
            "spark": "import sys; from pyspark.sql import SparkSession;"
            "frame = SparkSession.builder.getOrCreate().read.csv(sys.argv[1], header=True);"
            "frame.groupBy().count().write.mode('overwrite').parquet(sys.argv[2])",
        }
        flags = (
            "--score decile_score --threshold 5 --favorable low --label two_year_recid --positive 0 "
            f"--group race --group sex --engine {self.engine}"
        )
        with tempfile.TemporaryDirectory() as output:
            fairot = [sys.executable, "-m", "fairot_spark"]
            script = [sys.executable, "-c", scripts[self.engine], self.compas, f"{output}/count"]
            commands = {
                "a cold script that counts the file": (script, 0),
                "COMPAS, cold": ([*fairot, "audit", self.compas, *flags.split(), "--output", output], 0),
                "fairot --help": ([*fairot, "--help"], 0),
                "fairot check": ([*fairot, "check", output], 3),
                "a config error": ([*fairot, "audit", self.compas, "--group", "race", "--score", "id"], 2),
            }
            side_by_side({name: _process(*command) for name, command in commands.items()}, self.repeats)

    def arrays(self) -> None:
        rng = np.random.default_rng(0)
        for size, strata, repeats in ((1000, 0, 500), (5000, 300, 50), (10_000_000, 0, 7)):
            margin = rng.normal(size=size)
            rows = (margin > 0, np.abs(margin), rng.integers(0, 2, size), rng.integers(0, 2, size))
            test = partial(projection_test, *rows, strata=rng.integers(0, strata, size) if strata else None)
            name = "projection_test" + f", {strata} strata" * bool(strata)
            side_by_side({f"numpy.sort, {size:,} rows": partial(np.sort, rows[1]), name: test}, repeats)

    def rivals(self) -> None:
        from rivals import compare_rivals

        compare_rivals(self, side_by_side)


def _process(command: list[Any], code: int) -> Callable[[], str]:
    def task() -> str:
        done = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | {"SPARK_LOCAL_IP": "127.0.0.1"}
        )
        if done.returncode != code:
            raise SystemExit(done.stderr)
        return done.stdout

    return task


def main() -> None:
    cases = ["standard", "options", "shapes", "attributes", "segments", "many_segments", "clusters", "csv"]
    cases += ["linear", "outcomes", "controls", "memory", "cold", "arrays", "rivals"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="+", choices=cases)
    parser.add_argument("--engine", choices=["local", "spark"], default="local")
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--data", type=Path, default=Path("results/data"), help="generated data are kept here"
    )
    parser.add_argument("--compas", type=Path, help="ProPublica's COMPAS file, for the cold case")
    options = parser.parse_args()
    if "linear" in options.cases:  # each core holds one of its row groups, of 420 MB
        os.environ.setdefault("SPARK_DRIVER_MEMORY", "4g")
    bench = Bench(options.data.resolve(), options.rows, options.repeats, options.compas, options.engine)
    for case in options.cases:
        getattr(bench, case)()


if __name__ == "__main__":
    main()
