"""An Airflow 3 DAG: wait for the day that has ended, audit its predictions, then gate on the verdict.

It reads these environment variables, in which {day} stands for the day, as in 2026-01-31:

    FAIROT_CONFIG      the audit's YAML
    FAIROT_OUTPUT      the audit folder
    FAIROT_WHERE       the day's rows; it replaces the config's `where` (default: day = '{day}')
    FAIROT_TIMEZONE    where the day begins and ends (default: UTC)
    FAIROT_READY       a path or URI that exists once the day is whole, such as
                       /lake/predictions/day={day}/_SUCCESS (default: do not wait)
    FAIROT_WAIT_HOURS  how long to wait for it (default: 12)
    FAIROT_GATE        flags for `fairot check`, such as --sequential or --strict (default: none)
    FAIROT_JOB         jobs/audit.py (default: beside this file)
    FAIROT_COMMAND     the `fairot` executable, in an environment of its own (default: on the PATH)
"""

from __future__ import annotations

import os
import re
import shlex
import subprocess
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import pendulum
from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, ObjectStoragePath, Param, task

try:
    from airflow.sdk import CronDataIntervalTimetable
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # Airflow 3.0 and 3.1
    from airflow.exceptions import AirflowFailException
    from airflow.timetables.interval import CronDataIntervalTimetable

CONFIG = os.environ.get("FAIROT_CONFIG", "/etc/fairot/audit.yaml")
OUTPUT = os.environ.get("FAIROT_OUTPUT", "/var/lib/fairot/audits")
WHERE = os.environ.get("FAIROT_WHERE", "day = '{day}'")
ZONE = pendulum.timezone(os.environ.get("FAIROT_TIMEZONE", "UTC"))
READY = os.environ.get("FAIROT_READY")
WAIT = timedelta(hours=float(os.environ.get("FAIROT_WAIT_HOURS", "12")))
GATE = shlex.split(os.environ.get("FAIROT_GATE", ""))
JOB = os.environ.get("FAIROT_JOB", str(Path(__file__).with_name("audit.py")))
FAIROT = os.environ.get("FAIROT_COMMAND", "fairot")
VERDICTS = {
    3: "A fairness test failed.",
    4: "No fairness test could be run.",
    5: "No fairness test failed, but the audit is inconclusive.",
}


def day_to_audit(asked: str | None, logical_date: datetime | None, now: datetime) -> date:
    """Never a day that is still going: its run id would keep the verdict on part of it."""
    yesterday = now.astimezone(ZONE).date() - timedelta(days=1)
    if asked:
        if date.fromisoformat(asked) > yesterday:
            raise AirflowFailException(f"{asked} has not ended yet. The latest whole day is {yesterday}.")
        return date.fromisoformat(asked)
    # A manual run has no logical date, or by default the present moment.
    return min(logical_date.astimezone(ZONE).date(), yesterday) if logical_date else yesterday


with DAG(
    "fairness_audit",
    # With a plain "@daily", Airflow 3's logical date is the day that has just begun.
    schedule=CronDataIntervalTimetable("0 0 * * *", timezone=ZONE),
    start_date=pendulum.datetime(2026, 1, 1, tz=ZONE),
    catchup=False,
    default_args={"retries": 2, "retry_delay": timedelta(minutes=5)},
    params={
        "day": Param(None, type=["null", "string"], format="date", description="default: the last whole day"),
        "replace": Param(False, type="boolean", description="audit a day again, after its data changed"),
    },
) as dag:

    @task(multiple_outputs=True)
    def choose_day(**context: Any) -> dict[str, Any]:
        asked = context["params"]
        day = day_to_audit(asked["day"], context["dag_run"].logical_date, pendulum.now()).isoformat()
        # One id per day: a retry or a backfill finds its run complete, or finishes it.
        audit_id = f"daily-{day}"
        arguments = [
            *("--config", CONFIG),
            *("--where", WHERE.replace("{day}", day)),
            *("--as-of", day),
            *("--output", OUTPUT),
            *("--run-id", audit_id),
            *["--replace"] * asked["replace"],
        ]
        return {"day": day, "audit_id": audit_id, "arguments": arguments}

    @task.sensor(mode="reschedule", timeout=WAIT, poke_interval=min(timedelta(minutes=5), WAIT / 4))
    def wait_for_partition(ready: str, day: str) -> bool:
        path = re.sub(r"^s3[an]://", "s3://", ready.replace("{day}", day))
        print(f"Looking for {path}")
        return ObjectStoragePath(path).exists()

    @task
    def gate(audit_id: str) -> None:
        command = [FAIROT, "check", OUTPUT, "--run-id", audit_id, *GATE]
        checked = subprocess.run(command, capture_output=True, text=True)
        print(checked.stdout, checked.stderr)
        if checked.returncode in VERDICTS:
            # The verdict would be the same next time, so this exception skips the retries.
            raise AirflowFailException(VERDICTS[checked.returncode])
        checked.check_returncode()

    chosen = choose_day()
    audit = SparkSubmitOperator(
        task_id="audit",
        application=JOB,
        name=f"fairot {chosen['audit_id']}",
        application_args=chosen["arguments"],
    )
    if READY:
        wait_for_partition(READY, chosen["day"]) >> audit
    audit >> gate(chosen["audit_id"])
