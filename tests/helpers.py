import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fairot_spark.analyses.tables import TABLES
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


def spark_too(*values):
    """The case of a parametrized test that runs on Spark even without --all-engines."""
    return pytest.param(*values, marks=pytest.mark.spark_too)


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


def _comparable(table):
    """Maps and lists become columns of their own, which can be compared within a tolerance."""
    flat = []
    for row in table.to_dict("records"):
        pending, own = list(row.items()), {}
        for name, value in pending:
            if isinstance(value, (list, np.ndarray)):
                entries = value if len(value) and isinstance(value[0], tuple) else enumerate(value)
                pending += [(f"{name}.{key}", item) for key, item in entries]
            elif isinstance(value, dict):
                pending += [(f"{name}.{key}", item) for key, item in value.items()]
            elif name == "facts":
                pending.append(("fact", json.loads(value)))
            else:
                own[name] = value
        flat.append(own)
    return pd.DataFrame(flat).sort_index(axis=1)


def assert_same_results(a, b):
    """Every table and the plan, but for how and when they were made. A refusal is given as its text."""
    if isinstance(a, str) or isinstance(b, str):
        assert a == b
        return
    assert a.warnings == b.warnings
    how = [
        "started_at",
        "finished_at",
        "scans",
        "engine",
        "spark_version",
        "config",
        "input_fingerprint",
        "input_bytes",
        "input_sample",
    ]
    pairs = {name: [getattr(result, name) for result in (a, b)] for name in TABLES}
    pairs["runs"] = [runs.drop(columns=how) for runs in pairs["runs"]]
    if a.plan_table() is not None:
        plans = [result.plan_table() for result in (a, b)]
        assert plans[0].schema.names == plans[1].schema.names
        pairs["plan"] = [p.to_pandas().sort_values(["test", "segment", "id", "decision"]) for p in plans]
    for name, tables in pairs.items():
        pd.testing.assert_frame_equal(*map(_comparable, tables), rtol=1e-7, atol=1e-11, obj=name)


def files_under(folder):
    return {path: path.read_bytes() for path in sorted(Path(folder).rglob("*")) if path.is_file()}


def fresh_environment():
    """As in a shell with this environment activated, and no Spark started."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "SPARK_LOCAL_IP": "127.0.0.1"}


def run(*command, **options):
    options.setdefault("env", fresh_environment())
    return subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
