import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from fairot_spark.cli.demo import loans

ROOT = Path(__file__).resolve().parents[1]
LOANS = {
    "groups": ["ethnicity", "sex"],
    "score": "score",
    "threshold": 0.6,
    "label": "repaid",
    "sweep": False,
}
LOAN_FLAGS = ["--group", "sex", "--score", "score", "--threshold", "0.6", "--sweep", "false"]
classic_only = pytest.mark.skipif("SPARK_REMOTE" in os.environ, reason="needs a classic Spark session")


def loan_frame(rows=2000, seed=7):
    return loans(rows, seed).to_pandas()


def rows_of(*counted, columns):
    """A frame from (count, value, value, ...) entries."""
    return pd.DataFrame([values for count, *values in counted for _ in range(count)], columns=columns.split())


def rates(result, column="selection_rate"):
    return dict(zip(result.groups["group"], result.groups[column]))


def assert_same_tables(a, b, names=("tests", "groups", "comparisons", "impact", "moves", "scores")):
    for name in names:
        pd.testing.assert_frame_equal(getattr(a, name), getattr(b, name), rtol=1e-7, atol=1e-12, obj=name)


def files_under(folder):
    return {path: path.read_bytes() for path in sorted(Path(folder).rglob("*")) if path.is_file()}


def fresh_environment():
    """As in a shell with this environment activated, and no Spark started."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "SPARK_LOCAL_IP": "127.0.0.1"}


def run(*command, **options):
    options.setdefault("env", fresh_environment())
    return subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
