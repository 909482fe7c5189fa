"""Use the session that we are given, or start a quiet local one."""

from __future__ import annotations

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO

import pyspark
from pyspark.sql import SparkSession

from fairot_spark.base.errors import FairotError
from fairot_spark.engines.spark.java import ensure_java

_GIVEN_BY_THE_PLATFORM = ("PYSPARK_GATEWAY_PORT", "SPARK_REMOTE", "DATABRICKS_RUNTIME_VERSION")


def get_session(quiet: bool = False) -> SparkSession:
    """`quiet` silences a session that spark-submit made for this process alone."""
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    with suppress(Exception):  # PySpark's way to say that there is none differs by version
        return SparkSession.active()
    if os.environ.get("SPARK_REMOTE", "").startswith("local"):
        # This Connect server starts here, and its workers would take the first python3 on the PATH.
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    if any(name in os.environ for name in _GIVEN_BY_THE_PLATFORM):
        submitted = "PYSPARK_GATEWAY_PORT" in os.environ and "DATABRICKS_RUNTIME_VERSION" not in os.environ
        builder = SparkSession.builder
        return (builder.config("spark.log.level", "OFF") if quiet and submitted else builder).getOrCreate()
    return _start_local()


def _start_local() -> SparkSession:
    ensure_java(pyspark.__version__)
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    builder = (
        SparkSession.builder.master("local[*]")
        .appName("fairot")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.log.level", "OFF")
        .config("spark.driver.memory", os.environ.get("SPARK_DRIVER_MEMORY", "2g"))
        .config("spark.sql.shuffle.partitions", str(max(os.cpu_count() or 1, 2)))
    )
    with tempfile.TemporaryFile() as log:
        try:
            with _children_write_to(log):
                return builder.getOrCreate()
        except Exception as error:
            log.seek(0)
            raise FairotError(
                f"Spark did not start: {error}\n{log.read().decode(errors='replace')[-2000:]}"
            ) from None


@contextmanager
def _children_write_to(log: IO[bytes]) -> Iterator[None]:
    """The JVM keeps the streams that it is started with, so its noise never reaches the terminal."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        for stream in saved:
            os.dup2(log.fileno(), stream)
        yield
    finally:
        for stream, original in saved.items():
            os.dup2(original, stream)
            os.close(original)


@contextmanager
def borrowed_settings(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Change settings for a while. Serverless platforms refuse most of them, which costs only leniency."""
    before = {}
    for key, value in settings.items():
        with suppress(Exception):
            old = spark.conf.get(key, None)
            spark.conf.set(key, value)
            before[key] = old
    try:
        yield
    finally:
        for key, old in before.items():
            with suppress(Exception):  # the session may have died, and that error is the one to show
                spark.conf.unset(key) if old is None else spark.conf.set(key, old)
