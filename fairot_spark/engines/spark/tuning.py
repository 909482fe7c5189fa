"""Settings that an audit borrows for speed. No result depends on them."""

from __future__ import annotations

from collections.abc import Mapping

from pyspark.sql import SparkSession

from fairot_spark.engines.spark.session import own_setting, setting

TUNING = {
    # A hundred features and their groups still compile as one loop,
    "spark.sql.codegen.maxFields": "256",
    # but the JVM only interprets a method over 8,000 bytes, which is three times slower than not fusing.
    "spark.sql.codegen.hugeMethodLimit": "8000",
    # The fast hash table of an aggregate then holds the keys of a few hundred segments.
    "spark.sql.codegen.aggregate.fastHashMap.capacityBit": "18",
    "spark.sql.inMemoryColumnarStorage.compressed": "false",  # the cache lives for a scan or two
    # At any other value, Spark 4 measures a batch for Python anew after every row.
    "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
}

_TASKS_PER_CORE, _DEAR_TASKS_PER_CORE = 4, 2
_MOST_TASKS = "spark.sql.files.maxPartitionNum"
_TASK_SIZES = ("maxPartitionNum", "minPartitionNum", "maxPartitionBytes")


def most_cores(settings: Mapping[str, str], present: int) -> int | None:
    """The most cores that the job can get, if its settings say. Executors may still be on their way."""

    def number(key: str, default: int = 0) -> int:
        text = settings.get(f"spark.{key}", "").strip()
        return int(text) if text.isdecimal() else default

    master = settings.get("spark.master", "")
    if master == "local" or master.startswith("local["):
        return present
    if master.startswith(("spark://", "local-cluster")):
        planned = number("cores.max")
    elif master.startswith(("yarn", "k8s://")):
        dynamic = settings.get("spark.dynamicAllocation.enabled", "").strip().lower() == "true"
        executors = number("dynamicAllocation.maxExecutors" if dynamic else "executor.instances")
        planned = executors * number("executor.cores", 1)
    else:
        return None
    return max(planned, present) if planned else None


def fewer_tasks(spark: SparkSession) -> dict[str, str]:
    """One task per core, for summaries so large that shuffling them rivals reading the rows."""
    cap = task_cap(spark)
    if not cap or setting(spark, _MOST_TASKS) != cap[_MOST_TASKS]:  # the partitions must stay
        return {}
    return {_MOST_TASKS: str(int(cap[_MOST_TASKS]) // _TASKS_PER_CORE)}


def task_cap(spark: SparkSession, dear: bool = False) -> dict[str, str]:
    """Each task shuffles one summary, so a fixed number of tasks keeps the shuffle from growing.

    Where rows are `dear`, it matters more that no core stands idle while the last task runs.
    """
    try:
        context = spark.sparkContext
        cores = most_cores(dict(context.getConf().getAll()), context.defaultParallelism)
        chosen = any(own_setting(spark, f"spark.sql.files.{key}") for key in _TASK_SIZES)
    except Exception:  # Spark Connect and shared clusters hide the context
        return {}
    if chosen or cores is None:
        return {}
    if dear:
        return {"spark.sql.files.minPartitionNum": str(min(_DEAR_TASKS_PER_CORE * cores, 2**31 - 1))}
    return {_MOST_TASKS: str(min(_TASKS_PER_CORE * cores, 2**31 - 1))}
