"""Time an audit, and the commands that read its folder, as the folder grows.

    python scripts/history_cost.py [RUNS ...]

The earlier runs are copies of one audit of eight tests, each with a date of its own.
"""

from __future__ import annotations

import json
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fairot_spark.cli.demo import loans

FIRST_DAY = date(2000, 1, 1)
FLAGS = (
    "--group ethnicity --group sex --score score --threshold 0.6 --label repaid --sweep false --name daily"
)


def seconds(*arguments: object) -> tuple[float, float]:
    """By the clock, and of CPU."""
    began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "fairot_spark", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    return time.perf_counter() - began, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def audit(home: Path, output: Path, day: int) -> tuple[float, float]:
    pq.write_table(loans(2000, day), path := home / f"{day}.parquet")
    dated = ["--as-of", FIRST_DAY + timedelta(days=day), "--run-id", f"d{day}"]
    return seconds("audit", path, *FLAGS.split(), *dated, "--output", output)


def copy_runs(first: Path, output: Path, count: int) -> None:
    table = pq.ParquetFile(first / "runs" / "run_id=d0" / "part-0.parquet").read()
    (run,) = table.to_pylist()
    for day in range(count):
        for folder in first.glob("*/run_id=d0"):
            shutil.copytree(folder, output / folder.parent.name / f"run_id=d{day}")
        config = json.loads(run["config"]) | {"input": {"path": f"copy-{day}.parquet"}}
        own = run | {"as_of": FIRST_DAY + timedelta(days=day), "config": json.dumps(config)}
        own |= {"input_fingerprint": f"copy-{day}", "input_sample": [], "input_paths": [f"copy-{day}"]}
        pq.write_table(
            pa.Table.from_pylist([own], table.schema), output / "runs" / f"run_id=d{day}" / "part-0.parquet"
        )


def measure(home: Path, count: int) -> dict[str, tuple[float, ...]]:
    output = home / f"runs-{count}"
    copy_runs(home / "first", output, count)
    times = {"first audit, with no index": audit(home, output, count), "report": seconds("report", output)}
    later = [audit(home, output, count + day) for day in (1, 2, 3)]
    return times | {
        "later audits": tuple(map(statistics.median, zip(*later))),
        "check --run-id": seconds("check", output, "--run-id", f"d{count}"),
        "check": seconds("check", output),
        "check --sequential": seconds("check", output, "--sequential"),
    }


def main(counts: list[int]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        audit(home := Path(folder), home / "first", 0)
        results = [measure(home, count) for count in counts]
    print("| earlier runs | " + " | ".join(f"{count:,}" for count in counts) + " |")
    print("|---" * (len(counts) + 1) + "|")
    for step in results[0]:
        cells = ("{:.1f} ({:.1f})".format(*result[step]) for result in results)
        print(f"| {step} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [0, 300, 3000])
