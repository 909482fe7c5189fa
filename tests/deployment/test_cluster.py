"""A standalone master and two workers on loopback. The job's only Python packages are the packed ones."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import venv
from pathlib import Path

import pandas as pd
import pyspark
import pytest
from helpers import ROOT, fresh_environment, loan_frame, run

from fairot_spark.engines.spark.java import ensure_java

pytestmark = pytest.mark.cluster
SPARK_HOME = Path(pyspark.__file__).parent


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    ensure_java(pyspark.__version__)
    home = tmp_path_factory.mktemp("cluster")
    run(sys.executable, ROOT / "scripts/pack.py", "--output", home / "dist", check=True)
    assert not list((home / "dist/fairot-env").glob("*spark*/jars"))
    venv.create(home / "bare")
    variables = fresh_environment() | {"SPARK_HOME": str(SPARK_HOME), "SPARK_SCALA_VERSION": "2.13"}
    variables["PYSPARK_PYTHON"] = str(home / "bare/bin/python")
    port, processes = free_port(), []
    master = f"spark://127.0.0.1:{port}"

    def start(name, kind, *arguments):
        command = [SPARK_HOME / "bin/spark-class", f"org.apache.spark.deploy.{kind}", "--host", "127.0.0.1"]
        with open(home / f"{name}.log", "w") as log:
            command += ["--webui-port", free_port(), *arguments]
            quiet = variables | {"SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"}
            processes.append(
                subprocess.Popen(map(str, command), env=quiet, stdout=log, stderr=log, start_new_session=True)
            )

    try:
        start("master", "master.Master", "--port", port)
        for name in "ab":
            start(name, "worker.Worker", "--cores", 1, "--memory", "1g", "--work-dir", home / name, master)
        wait_for(lambda: (home / "master.log").read_text().count("Registering worker") >= 2)
        loan_frame(200_000).to_parquet(home / "loans.parquet", row_group_size=25_000)
        yield home, master, variables, processes[1:]
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.mark.parametrize(("example", "kill"), [("credit", False), ("tree", False), ("kernel", True)])
def test_the_tables_equal_local_modes(spark, fairot, cluster, tmp_path, example, kill):
    home, master, variables, workers = cluster
    arguments = [home / "loans.parquet", "--config", ROOT / "conf" / f"{example}.yaml", "--run-id", "x"]
    assert fairot("audit", *arguments, "--output", tmp_path / "local")[0] == 0

    settings = {
        "executorEnv.PYTHONPATH": "fairot-env",
        "scheduler.minRegisteredResourcesRatio": 1,
        "cores.max": 2,
        "eventLog.enabled": "true",
        "eventLog.dir": tmp_path,
        "eventLog.compress": "false",
        "eventLog.rolling.enabled": "false",
    }
    if kill:  # enough tasks to lose one midway; the other cases leave their number to fairot
        settings["sql.files.maxPartitionBytes"] = "2m"
    command = [
        SPARK_HOME / "bin/spark-submit",
        "--master",
        master,
        "--archives",
        f"{home}/dist/fairot-env.tar.gz#fairot-env",
    ]
    command += [*(f"--conf=spark.{key}={value}" for key, value in settings.items()), home / "dist/audit.py"]
    command += [*arguments, "--output", tmp_path / "cluster"]
    variables = variables | {"PYTHONPATH": str(home / "dist/fairot-env")}
    lines = []
    with subprocess.Popen(
        map(str, command), env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as job:
        for line in job.stdout:
            lines.append(line)
            if kill and "Scan 1" in line:
                log = max((home / "a").glob("app-*/*/stderr"))
                seen = log.read_text().count("Running task")
                wait_for(lambda log=log, seen=seen: log.read_text().count("Running task") > seen + 1)
                executor = run("pgrep", "-P", workers[0].pid, "-f", "ExecutorBackend").stdout.split()[0]
                os.kill(int(executor), signal.SIGKILL)
    assert job.returncode == 0, "".join(lines)

    events = [json.loads(line) for line in next(tmp_path.glob("app-*")).read_text().splitlines()]
    ends = [event for event in events if event["Event"] == "SparkListenerTaskEnd"]
    assert len({event["Task Info"]["Executor ID"] for event in ends}) >= 2
    assert any(event["Task End Reason"]["Reason"] == "ExecutorLostFailure" for event in ends) == kill
    for name in ("tests", "groups", "impact", "moves", "scores", "sweep", "features", "plan"):
        local, remote = (pd.read_parquet(tmp_path / where / name) for where in ("local", "cluster"))
        if name == "plan":
            local, remote = (
                t.sort_values(["test", "id"], ignore_index=True)[["test", "id", "share", "distance"]]
                for t in (local, remote)
            )
        pd.testing.assert_frame_equal(local, remote, rtol=1e-7, obj=name)
