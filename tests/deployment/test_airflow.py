import json
import os
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, fresh_environment, rows_of, run

pytestmark = pytest.mark.airflow


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    variables = fresh_environment() | {
        "AIRFLOW_HOME": str(tmp_path_factory.mktemp("airflow")),
        "AIRFLOW__CORE__DAGS_FOLDER": str(ROOT / "jobs"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__METRICS__OTEL_ON": "false",
        "AIRFLOW__METRICS__STATSD_ON": "false",
        "AIRFLOW__TRACES__OTEL_ON": "false",
        "AIRFLOW__SENTRY__SENTRY_ON": "false",
        "SCARF_ANALYTICS": "false",
        "AIRFLOW_CONN_SPARK_DEFAULT": '{"conn_type": "spark", "host": "local[2]"}',
    }
    assert run(os.environ["AIRFLOW_COMMAND"], "db", "migrate", env=variables, timeout=240).returncode == 0
    return variables


@pytest.fixture
def settings(home, tmp_path):
    (tmp_path / "audit.yaml").write_text(f"input: {tmp_path / 'lake'}\ngroups: [sex]\ndecision: hired\n")
    return home | {"FAIROT_CONFIG": str(tmp_path / "audit.yaml"), "FAIROT_OUTPUT": str(tmp_path / "audits")}


def write_day(tmp_path, day, women_hired):
    counted = [(50, "m", 1), (50, "m", 0), (women_hired, "f", 1), (100 - women_hired, "f", 0)]
    (folder := tmp_path / "lake" / f"day={day}").mkdir(parents=True, exist_ok=True)
    rows_of(*counted, columns="sex hired").to_parquet(folder / "part.parquet")
    return folder


def dag_test(settings, *arguments):
    done = run(
        os.environ["AIRFLOW_COMMAND"], "dags", "test", "fairness_audit", *arguments, env=settings, timeout=300
    )
    return done.returncode, done.stdout + done.stderr


def in_airflow(settings, code):
    python = Path(os.environ["AIRFLOW_COMMAND"]).with_name("python")
    done = run(python, "-B", "-c", code, env=settings, cwd=ROOT / "jobs", timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def verdicts(tmp_path):
    tests = pd.read_parquet(tmp_path / "audits" / "tests")
    return dict(zip(tests.run_id, tests.verdict))


def test_the_dag_passes_a_fair_day_stops_an_unfair_one_and_redoes_it_on_request(settings, tmp_path):
    write_day(tmp_path, "2026-03-01", 50)
    write_day(tmp_path, "2026-03-02", 15)
    code, log = dag_test(settings, "2026-03-01")
    assert code == 0, log
    code, log = dag_test(settings, "2026-03-02")
    assert code != 0 and "A fairness test failed" in log and "up_for_retry" not in log.lower()
    write_day(tmp_path, "2026-03-02", 49)
    code, log = dag_test(settings, "2026-03-02")
    assert code != 0 and "input has changed" in log
    assert verdicts(tmp_path) == {"daily-2026-03-01": "pass", "daily-2026-03-02": "fail"}
    assert dag_test(settings, "--conf", '{"day": "2026-03-02", "replace": true}')[0] == 0
    assert verdicts(tmp_path) == {"daily-2026-03-01": "pass", "daily-2026-03-02": "pass"}


SCHEDULED_RUNS = """
import json, pendulum
from airflow.serialization.serialized_objects import decode_timetable, encode_timetable
from airflow.timetables.base import TimeRestriction
from fairness_dag import ZONE, dag, day_to_audit

timetable, interval, runs = decode_timetable(encode_timetable(dag.timetable)), None, []
for _ in range(4):
    bounds = TimeRestriction(pendulum.datetime(2026, 3, 7, tz=ZONE), None, True)
    info = timetable.next_dagrun_info(last_automated_data_interval=interval, restriction=bounds)
    interval = info.data_interval
    days = [str(day_to_audit(None, info.logical_date, info.run_after.add(days=late))) for late in (0, 30)]
    runs.append([info.run_after.in_timezone(ZONE).format("MM-DD HH:mm"), *days])
print(json.dumps(runs))
"""


@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Asia/Tokyo"])
def test_the_timetable_starts_each_run_when_its_day_has_ended(settings, zone):
    """New York's clocks change on 8 March. A run that starts late, as in a backfill, keeps its day."""
    runs = json.loads(in_airflow(settings | {"FAIROT_TIMEZONE": zone}, SCHEDULED_RUNS).splitlines()[-1])
    assert runs == [[f"03-{day + 1:02} 00:00", *[f"2026-03-{day:02}"] * 2] for day in (7, 8, 9, 10)]


def test_a_manual_run_audits_yesterday_and_never_today(settings, tmp_path):
    today = datetime.now(timezone.utc).date()
    yesterday = today - timedelta(days=1)
    write_day(tmp_path, yesterday, 50)
    write_day(tmp_path, today, 5)
    undated = "from fairness_dag import dag; r = dag.test(logical_date=None); print(r.logical_date, r.state)"
    assert in_airflow(settings, undated).splitlines()[-1] == "None success"
    assert dag_test(settings)[0] == 0  # its logical date is the present
    code, log = dag_test(settings, "--conf", json.dumps({"day": str(today)}))
    assert code != 0 and "has not ended" in log
    assert verdicts(tmp_path) == {f"daily-{yesterday}": "pass"}


def test_it_waits_for_the_partition_and_gates_on_the_sequential_test(settings, tmp_path):
    settings |= {
        "FAIROT_READY": str(tmp_path / "lake" / "day={day}" / "_SUCCESS"),
        "FAIROT_WAIT_HOURS": "0.001",
        "FAIROT_GATE": "--sequential",
    }
    folder = write_day(tmp_path, "2026-04-01", 34)
    code, log = dag_test(settings, "2026-04-01")
    assert code != 0 and "timed out" in log.lower() and not (tmp_path / "audits").exists()
    (folder / "_SUCCESS").touch()
    code, log = dag_test(settings, "2026-04-01")
    assert code == 0 and "No alarm" in log, log
    assert verdicts(tmp_path) == {"daily-2026-04-01": "fail"}
    (write_day(tmp_path, "2026-04-02", 15) / "_SUCCESS").touch()
    code, log = dag_test(settings, "2026-04-02")
    # Two days that differ so widely do not yet show that the gap lasts.
    assert code == 0 and "it takes more runs" in log
    (write_day(tmp_path, "2026-04-03", 15) / "_SUCCESS").touch()
    code, log = dag_test(settings, "2026-04-03")
    assert code != 0 and "ALARM on 2026-04-03" in log and "A fairness test failed" in log
