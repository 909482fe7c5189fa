"""An Airflow 3 DAG: audit one day of predictions, then gate on the verdict.

It reads four environment variables:

    FAIROT_CONFIG    the audit's YAML, whose input is partitioned by `day`
    FAIROT_OUTPUT    the audit folder
    FAIROT_JOB       jobs/audit.py (default: beside this file)
    FAIROT_COMMAND   the `fairot` executable, in an environment of its own (default: on the PATH)
"""

from __future__ import annotations

import os
import subprocess
from datetime import datetime, timedelta, timezone
from pathlib import Path

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, task

try:
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # Airflow 3.0 and 3.1
    from airflow.exceptions import AirflowFailException

CONFIG = os.environ.get("FAIROT_CONFIG", "/etc/fairot/audit.yaml")
OUTPUT = os.environ.get("FAIROT_OUTPUT", "/var/lib/fairot/audits")
JOB = os.environ.get("FAIROT_JOB", str(Path(__file__).with_name("audit.py")))
FAIROT = os.environ.get("FAIROT_COMMAND", "fairot")
# One id per day: a retry or a backfill finds its run complete, or finishes it, and never adds a second.
RUN_ID = "daily-{{ ds }}"
VERDICTS = {3: "A fairness test failed.", 4: "No fairness test could be run."}

with DAG(
    "fairness_audit",
    schedule="@daily",
    start_date=datetime(2026, 1, 1, tzinfo=timezone.utc),
    catchup=False,
    default_args={"retries": 2, "retry_delay": timedelta(minutes=5)},
):
    audit = SparkSubmitOperator(
        task_id="audit",
        application=JOB,
        name="fairot " + RUN_ID,
        application_args=[
            *("--config", CONFIG),
            *("--where", "day = '{{ ds }}'"),
            *("--as-of", "{{ ds }}"),
            *("--output", OUTPUT),
            *("--run-id", RUN_ID),
        ],
    )

    @task
    def gate(audit_id: str) -> None:
        checked = subprocess.run(
            [FAIROT, "check", OUTPUT, "--run-id", audit_id], capture_output=True, text=True
        )
        print(checked.stdout, checked.stderr)
        if checked.returncode in VERDICTS:
            # The verdict would be the same next time, so this exception skips the retries.
            raise AirflowFailException(VERDICTS[checked.returncode])
        checked.check_returncode()

    audit >> gate(RUN_ID)
