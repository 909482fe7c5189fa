"""A daily audit as Airflow tasks, for Airflow 2.10 and 3.

This file needs nothing but Airflow, so `pip install --no-deps fairot-spark` is enough in its environment.
"""

from __future__ import annotations

import re
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from importlib import import_module
from typing import Any

import pendulum

__all__ = ["audit_tasks", "daily"]

_VERDICTS = {
    3: "A fairness test failed.",
    4: "No fairness test could be run.",
    5: "No fairness test failed, but the audit is inconclusive.",
}


def _imported(name: str, *modules: str) -> Any:
    """From the first of these modules that has it. Airflow's releases keep things in different places."""
    for module in modules[:-1]:
        try:
            return getattr(import_module(f"airflow.{module}"), name)
        except (ImportError, AttributeError):
            continue
    return getattr(import_module(f"airflow.{modules[-1]}"), name)


def _final(reason: str) -> Exception:
    """A failure that a retry would only repeat."""
    return _imported("AirflowFailException", "sdk.exceptions", "exceptions")(reason)


def daily(timezone: str = "UTC") -> Any:
    """A DAG's schedule that starts each run once its day has ended, which "@daily" does not on Airflow 3."""
    timetable = _imported("CronDataIntervalTimetable", "sdk", "timetables.interval")
    return timetable("0 0 * * *", timezone=pendulum.timezone(timezone))


def _zone_of(dag: Any) -> Any:
    """The schedule's time zone, or else the DAG's. Only newer releases of Airflow make the first public."""
    return getattr(dag.timetable, "timezone", None) or getattr(dag.timetable, "_timezone", dag.timezone)


def _day(asked: str | None, logical_date: datetime | None, zone: Any) -> date:
    """Never a day that is still going: its run id would keep the verdict on part of it."""
    yesterday: date = pendulum.now(zone).date() - timedelta(days=1)
    if asked and date.fromisoformat(asked) > yesterday:
        raise _final(f"{asked} has not ended yet. The latest whole day is {yesterday}.")
    if asked:
        return date.fromisoformat(asked)
    # A manual run has no logical date, or by default the present moment.
    logical = logical_date.astimezone(zone).date() if logical_date else yesterday
    return min(logical, yesterday)


def _call(command: Sequence[str]) -> None:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            for line in process.stdout or ():
                print(line, end="")
        except BaseException:
            process.terminate()  # fairot then removes its scratch files
            raise
    if process.returncode in _VERDICTS:
        raise _final(_VERDICTS[process.returncode])
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command[:2])


def audit_tasks(
    *,
    config: str,
    output: str,
    where: str = "day = '{day}'",
    ready: str | None = None,
    wait: timedelta = timedelta(hours=12),
    gate: Sequence[str] | str = (),
    command: str = "fairot",
    spark_submit: Mapping[str, Any] | None = None,
    group_id: str = "fairness",
) -> Any:
    """Add a task group to the current DAG: wait for the day's data, audit it, and fail on a bad verdict.

    `config` is the audit's YAML, and `output` its folder. In `where`, which picks the day's rows, and in
    `ready`, a path that exists once they are all there, {day} stands for a date such as 2026-01-31, in the
    schedule's time zone. `gate` has flags for `fairot check`, such as "--sequential". `command` is
    the fairot executable.

    The audit runs on the worker, unless `spark_submit` gives the arguments of a SparkSubmitOperator, with
    jobs/audit.py as its `application`. A run can be triggered with {"day": ..., "replace": true}.
    """
    task = _imported("task", "sdk", "decorators")
    gate_flags = shlex.split(gate) if isinstance(gate, str) else gate

    def choose_day(**context: Any) -> dict[str, Any]:
        dag, asked = context["dag"], context["dag_run"].conf or {}
        day = _day(asked.get("day"), context["dag_run"].logical_date, _zone_of(dag)).isoformat()
        # A retry or a backfill finds its run complete, or finishes it.
        run_id = f"{dag.dag_id}-{group_id}-{day}"
        arguments = ["--config", config, "--where", where.replace("{day}", day), "--as-of", day]
        arguments += ["--output", output, "--run-id", run_id]
        if not isinstance(replace := asked.get("replace", False), bool):
            raise _final(f'"replace" is {replace!r}. Write true or false, without quotes.')
        if replace:
            arguments.append("--replace")
        return {"day": day, "audit_id": run_id, "arguments": arguments}

    def wait_for_partition(day: str) -> bool:
        path = re.sub(r"^s3[an]://", "s3://", str(ready).replace("{day}", day))
        print(f"Looking for {path}")
        return bool(_imported("ObjectStoragePath", "sdk", "io.path")(path).exists())

    def audit(arguments: list[str]) -> None:
        _call([command, "audit", *arguments])

    def check(audit_id: str) -> None:
        _call([command, "check", output, "--run-id", audit_id, *gate_flags])

    with _imported("TaskGroup", "sdk", "utils.task_group")(group_id) as group:
        chosen = task(choose_day, multiple_outputs=True)()
        if spark_submit is None:
            audited = task(audit)(chosen["arguments"])
        else:
            operator = _imported("SparkSubmitOperator", "providers.apache.spark.operators.spark_submit")
            audited = operator(task_id="audit", application_args=chosen["arguments"], **spark_submit)
        if ready:
            pace = {"timeout": wait.total_seconds(), "poke_interval": min(300, wait.total_seconds() / 40)}
            task.sensor(wait_for_partition, mode="reschedule", **pace)(chosen["day"]) >> audited
        # The gate is a task of its own, since a driver's exit code does not survive cluster mode.
        audited >> task(check, task_id="gate")(chosen["audit_id"])
    return group
