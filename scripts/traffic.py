"""Shuffled bytes and driver memory of the standard audit, from Spark's event log.

    python scripts/traffic.py FOLDER...      # predictions that scripts/benchmark.py generated

Runs spark-submit with two executor processes, so that the driver's heap is its own.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

JOB = Path(__file__).resolve().parents[1] / "jobs" / "audit.py"
FLAGS = "--group race --group sex --score score --threshold 0.5 --label label"


def measure(data: str, scratch: Path, fixed_size: bool) -> str:
    settings = {
        "eventLog.enabled": "true",
        "eventLog.dir": scratch,
        "eventLog.compress": "false",
        "eventLog.rolling.enabled": "false",
        "eventLog.logStageExecutorMetrics": "true",
        "executor.heartbeatInterval": "1s",
        "ui.enabled": "false",
    }
    if fixed_size:
        settings["cores.max"] = 2
    command = [str(Path(sys.executable).with_name("spark-submit")), "--master", "local-cluster[2,1,1024]"]
    command += ["--driver-memory", "1g", *(f"--conf=spark.{key}={value}" for key, value in settings.items())]
    variables = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SPARK_LOCAL_IP": "127.0.0.1",
    }
    command += [str(JOB), data, *FLAGS.split(), "--output", str(scratch / "audit")]
    subprocess.run(
        command, check=True, capture_output=True, env=os.environ | variables | {"SPARK_SCALA_VERSION": "2.13"}
    )

    events = [json.loads(line) for line in next(scratch.glob("app-*")).read_text().splitlines()]
    tasks = [event["Task Metrics"] for event in events if "Task Metrics" in event]
    heap = max(
        e["Executor Metrics"]["JVMHeapMemory"]
        for e in events
        if e.get("Executor ID") == "driver" and "Executor Metrics" in e
    )
    scanning = sum(task["Input Metrics"]["Records Read"] > 0 for task in tasks)
    shuffled = sum(task["Shuffle Write Metrics"]["Shuffle Bytes Written"] for task in tasks)
    megabytes = [shuffled, sum(task["Result Size"] for task in tasks), heap]
    run = pd.read_parquet(scratch / "audit" / "runs").iloc[0]
    busy = sum(task["Executor Run Time"] for task in tasks) / 1000
    size = "fixed" if fixed_size else "open"
    return (
        f"| {run.rows_read:,} | {size} | {run.scans} | {scanning} | {busy:.0f} | "
        + " | ".join(f"{x / 1e6:.1f}" for x in megabytes)
        + " |"
    )


if __name__ == "__main__":
    print(
        "| rows | cluster size | scans | scan tasks | task seconds | shuffled, MB | sent to the driver, MB | "
        "driver's peak heap, MB |"
    )
    for fixed_size in (True, False):
        for folder in sys.argv[1:]:
            with tempfile.TemporaryDirectory() as temporary:
                print(measure(folder, Path(temporary), fixed_size), flush=True)
