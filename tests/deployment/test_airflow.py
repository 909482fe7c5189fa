import os

import pandas as pd
import pytest
from helpers import ROOT, fresh_environment, rows_of, run

pytestmark = pytest.mark.airflow


def test_the_dag_passes_a_fair_day_and_stops_an_unfair_one(tmp_path):
    days = [("2026-03-01", 50), ("2026-03-02", 15)]
    counted = [
        entry
        for day, hits in days
        for entry in [(50, day, "m", 1), (50, day, "m", 0), (hits, day, "f", 1), (100 - hits, day, "f", 0)]
    ]
    rows_of(*counted, columns="day sex hired").to_parquet(tmp_path / "lake", partition_cols=["day"])
    (tmp_path / "audit.yaml").write_text(f"input: {tmp_path / 'lake'}\ngroups: [sex]\ndecision: hired\n")
    variables = fresh_environment() | {
        "AIRFLOW_HOME": str(tmp_path / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(ROOT / "jobs"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW_CONN_SPARK_DEFAULT": '{"conn_type": "spark", "host": "local[2]"}',
        "FAIROT_CONFIG": str(tmp_path / "audit.yaml"),
        "FAIROT_OUTPUT": str(tmp_path / "audits"),
    }

    def airflow(*arguments):
        return run(os.environ["AIRFLOW_COMMAND"], *arguments, env=variables, timeout=240)

    assert airflow("db", "migrate").returncode == 0
    fair, unfair, again = (
        airflow("dags", "test", "fairness_audit", day) for day in ("2026-03-01", "2026-03-02", "2026-03-01")
    )
    assert (fair.returncode, again.returncode) == (0, 0), fair.stdout + fair.stderr
    log = unfair.stdout + unfair.stderr
    assert unfair.returncode != 0 and "A fairness test failed" in log and "up_for_retry" not in log.lower()
    assert "already complete" in again.stdout + again.stderr
    tests = pd.read_parquet(tmp_path / "audits" / "tests")
    assert list(zip(tests.run_id, tests.verdict)) == [
        ("daily-2026-03-01", "pass"),
        ("daily-2026-03-02", "fail"),
    ]
