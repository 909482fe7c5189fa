"""The importable tasks under a real scheduler, for three days of partitions."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest
from helpers import ROOT, fresh_environment, rows_of, run

pytestmark = pytest.mark.airflow
DAG = """
from datetime import timedelta
import pendulum
from airflow import DAG
from fairot_spark.airflow import audit_tasks, daily

retries = dict(retries=2, retry_delay=timedelta(seconds=2))
with DAG("loans", schedule=daily(), start_date=pendulum.parse("{first}"), catchup=True, default_args=retries):
    audit_tasks(
        config="{home}/audit.yaml",
        output="{home}/audits",
        ready="{home}/lake/day={{day}}/_SUCCESS",
        wait=timedelta(minutes=10),
        command="{home}/flaky",
    )
"""
# The first day's audit dies once.
FLAKY = """#!/bin/sh
case "$1 $*" in audit*{first}*) [ -e {home}/died ] || {{ touch {home}/died; exit 1; }};; esac
exec {fairot} "$@"
"""


def write_day(home, day, women_hired):
    counted = [(50, "m", 1), (50, "m", 0), (women_hired, "f", 1), (100 - women_hired, "f", 0)]
    (folder := home / "lake" / f"day={day}").mkdir(parents=True)
    rows_of(*counted, columns="sex hired").to_parquet(folder / "part.parquet")
    (folder / "_SUCCESS").touch()


def settings(home, airflow):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = {
        "CORE__LOAD_EXAMPLES": "false",
        "CORE__DAGS_ARE_PAUSED_AT_CREATION": "false",
        "CORE__PARALLELISM": "2",
        "CORE__EXECUTION_API_SERVER_URL": f"http://127.0.0.1:{port}/execution/",
        "API__HOST": "127.0.0.1",
        "API__PORT": str(port),
        "API__WORKERS": "1",
        "API_AUTH__JWT_SECRET": 8 * "for tests",
        "USAGE_DATA_COLLECTION__ENABLED": "false",
    }
    environment = fresh_environment() | {
        "AIRFLOW_HOME": str(home),
        "PYTHONPATH": str(ROOT),
        "SCARF_ANALYTICS": "false",
    }
    environment["PATH"] = f"{Path(airflow).parent}{os.pathsep}{environment['PATH']}"
    return environment | {f"AIRFLOW__{key}": value for key, value in options.items()}


def until(home, query, wanted):
    for _ in range(300):
        with closing(sqlite3.connect(home / "airflow.db", timeout=30)) as database:
            if wanted(rows := database.execute(query).fetchall()):
                return rows
        time.sleep(1)
    raise AssertionError(rows)


@pytest.mark.parametrize("variable", ["AIRFLOW_2_COMMAND", "AIRFLOW_COMMAND"])
def test_a_retry_a_late_partition_and_a_failing_gate(tmp_path, variable):
    airflow, today = os.environ[variable], datetime.now(timezone.utc).date()
    first, late, unfair = (today - timedelta(days) for days in (3, 2, 1))
    (tmp_path / "dags").mkdir()
    (tmp_path / "dags" / "loans.py").write_text(DAG.format(home=tmp_path, first=first))
    (tmp_path / "audit.yaml").write_text(f"input: {tmp_path}/lake\ngroups: sex\ndecision: hired\n")
    fairot = shutil.which("fairot", path=fresh_environment()["PATH"])
    (tmp_path / "flaky").write_text(FLAKY.format(home=tmp_path, first=first, fairot=fairot))
    (tmp_path / "flaky").chmod(0o700)
    write_day(tmp_path, first, 50)
    write_day(tmp_path, unfair, 10)
    environment = settings(tmp_path, airflow)
    assert run(airflow, "db", "migrate", env=environment, timeout=240).returncode == 0
    parts = [
        ["scheduler", "--skip-serve-logs"],
        *([["api-server"], ["dag-processor"]] if "2" not in variable else []),
    ]
    with open(tmp_path / "log", "w") as log:
        options = {"env": environment, "stdout": log, "stderr": log, "start_new_session": True}
        processes = [subprocess.Popen([airflow, *part], **options) for part in parts]
    try:
        until(tmp_path, "SELECT 1 FROM task_reschedule", len)
        write_day(tmp_path, late, 48)
        ended = "SELECT state FROM dag_run WHERE state IN ('success', 'failed') ORDER BY data_interval_start"
        assert until(tmp_path, ended, lambda rows: len(rows) == 3) == [
            ("success",),
            ("success",),
            ("failed",),
        ]
        tries = "SELECT try_number FROM task_instance WHERE task_id = 'fairness.{}' ORDER BY run_id"
        assert until(tmp_path, tries.format("audit"), len) == [(2,), (1,), (1,)]
        assert until(tmp_path, tries.format("gate"), len) == [(1,), (1,), (1,)]
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
    runs = sorted(path.name for path in (tmp_path / "audits" / "runs").iterdir())
    assert runs == [f"run_id=loans-fairness-{day}" for day in (first, late, unfair)]


DAY_IN_TOKYO = """
from types import SimpleNamespace
import pendulum
from airflow import DAG
from fairot_spark.airflow import audit_tasks, daily

with DAG("loans", schedule=daily("Asia/Tokyo"), start_date=pendulum.datetime(2026, 1, 1)) as dag:
    audit_tasks(config="audit.yaml", output="audits")
midnight = SimpleNamespace(conf={}, logical_date=pendulum.datetime(2026, 3, 1, 15))
print(dag.get_task("fairness.choose_day").python_callable(dag=dag, dag_run=midnight)["day"])
"""


@pytest.mark.parametrize("variable", ["AIRFLOW_2_COMMAND", "AIRFLOW_COMMAND"])
def test_the_day_is_that_of_the_schedules_time_zone(tmp_path, variable):
    airflow = os.environ[variable]
    chosen = run(Path(airflow).with_name("python"), "-c", DAY_IN_TOKYO, env=settings(tmp_path, airflow))
    assert chosen.stdout.split()[-1:] == ["2026-03-02"], chosen.stderr
