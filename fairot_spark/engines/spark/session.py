"""Use the session that we are given, or start a quiet local one."""

from __future__ import annotations

import atexit
import os
import re
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO

import pyspark
from pyspark.sql import SparkSession

from fairot_spark.base.errors import FairotError
from fairot_spark.base.scratch import Scratch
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


def is_given() -> bool:
    """Whether there is a session to use, or a platform that gives one."""
    with suppress(Exception):
        return bool(SparkSession.active())
    return any(name in os.environ for name in _GIVEN_BY_THE_PLATFORM)


def setting(spark: SparkSession, key: str) -> str | None:
    """None if it is not set, or if the platform refuses to tell, as serverless ones do of most."""
    with suppress(Exception):
        return spark.conf.get(key, None)
    return None


def runs_here(spark: SparkSession) -> bool:
    """Whether the session sees this machine's files."""
    if "connect" in type(spark).__module__:
        return False
    return bool(re.fullmatch(r"local(\[.*\])?", setting(spark, "spark.master") or ""))


def reason_to_use_session(remote_files: bool, filtered: bool = False) -> str | None:
    """Why a session that is already running should serve an audit that could be local."""
    try:
        spark = SparkSession.active()
    except Exception:
        return None
    if "connect" in type(spark).__module__:
        return "a Spark Connect session is active"
    if not runs_here(spark):
        return "a Spark session on a cluster is active"
    # On a machine in another zone, the local engine itself hands filters on zoned times to Spark.
    if filtered and time.timezone == 0 and not time.daylight:
        zone = spark.sql("SELECT current_timezone()").collect()[0][0]
        if zone.removeprefix("Etc/") not in ("UTC", "GMT", "Z", "+00:00"):
            return f"the active Spark session reads a filter's times in the zone {zone}"
    return "the files are remote, and the active Spark session may hold their keys" if remote_files else None


def _start_local() -> SparkSession:
    ensure_java(pyspark.__version__)
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    scratch = Scratch()  # Spark's cache and shuffles hold rows
    atexit.register(scratch.__exit__)
    builder = (
        SparkSession.builder.master("local[*]")
        .appName("fairot")
        .config("spark.local.dir", scratch.path)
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
                f"Spark did not start: {error}\n{log.read().decode(errors='replace')[-2000:]}",
                kind="engine",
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


@dataclass
class _Loan:
    original: str | None
    values: list[str] = field(default_factory=list)  # of the borrowers, oldest first


_loans: dict[tuple[object, str], _Loan] = {}
_lending = threading.RLock()


def _identity(spark: SparkSession) -> object:
    """Two Python objects can stand for one session."""
    with suppress(Exception):
        return spark.session_id if "connect" in type(spark).__module__ else spark._jsparkSession.hashCode()  # type: ignore[attr-defined, unused-ignore]
    return id(spark)


def own_setting(spark: SparkSession, key: str) -> str | None:
    """The session's setting, apart from what any audit has borrowed."""
    with _lending:
        loan = _loans.get((_identity(spark), key))
        return loan.original if loan else setting(spark, key)


@contextmanager
def borrowed_settings(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Change settings for a while. Serverless platforms refuse most of them, which costs only leniency.

    Audits in several threads share a loan, and the last one to finish puts the setting back.
    """
    session, taken = _identity(spark), {}
    try:
        with _lending:
            for key, value in settings.items():
                with suppress(Exception):
                    loan = _loans.get((session, key)) or _Loan(spark.conf.get(key, None))
                    spark.conf.set(key, value)
                    _loans.setdefault((session, key), loan).values.append(value)
                    taken[key] = value
        yield
    finally:
        with _lending:
            for key, value in taken.items():
                loan = _loans[session, key]
                del loan.values[-1 - loan.values[::-1].index(value)]
                back = loan.values[-1] if loan.values else _loans.pop((session, key)).original
                with suppress(Exception):  # the session may have died, and that error is the one to show
                    spark.conf.unset(key) if back is None else spark.conf.set(key, back)
