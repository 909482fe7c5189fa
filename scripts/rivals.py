"""Other ways to the same answers, for scripts/benchmark.py to time beside fairot."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from fairlearn import metrics
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from scipy.optimize import linprog

from fairot_spark import audit, projection_test

ONE_TEST = {"groups": "sex", "criterion": "equal_opportunity"}


def row_by_row_lp(data: pd.DataFrame) -> float:
    """Equal opportunity by race, with one variable per row."""
    cells = pd.get_dummies(data.race).to_numpy(float) * data.label.to_numpy()[:, None]
    shares = cells / cells.mean(axis=0)
    phi, decision = (shares[:, :1] - shares[:, 1:]).T, (data.score >= 0.5).to_numpy(float)
    return float(
        linprog(
            (data.score - 0.5).abs(), A_eq=phi * (1 - 2 * decision), b_eq=-phi @ decision, bounds=(0, 1)
        ).fun
    )


def global_sort(frame: DataFrame) -> float:
    """The paper's Algorithm 1 to the letter, for equal opportunity by sex: sort every useful row by t."""
    rows = frame.where("label = 1").selectExpr("sex", "int(score >= 0.5) AS c", "abs(score - 0.5D) AS d")
    (first, size, hits), (_, other_size, other_hits) = (
        rows.groupBy("sex").agg(F.count("*"), F.sum("c")).collect()
    )
    excess = hits / size - other_hits / other_size
    phi = F.when(F.col("sex") == first, 1 / size).otherwise(-1 / other_size)
    useful = rows.select("d", ((2 * F.col("c") - 1) * phi * float(np.sign(excess))).alias("effect")).where(
        "effect > 0"
    )
    running = Window.orderBy(F.col("d") / F.col("effect")).rowsBetween(Window.unboundedPreceding, -1)
    share = F.least(
        (abs(excess) - F.coalesce(F.sum("effect").over(running), F.lit(0.0))) / F.col("effect"), F.lit(1.0)
    )
    return float(useful.withColumn("p", share).where("p > 0").select(F.expr("sum(p * d)")).collect()[0][0])


def metric_frame(data: pd.DataFrame, **bootstrap: Any) -> None:
    measures = {
        "selection": metrics.selection_rate,
        "tpr": metrics.true_positive_rate,
        "fpr": metrics.false_positive_rate,
    }
    for attribute in ("race", "sex"):
        decision = (data.score >= 0.5).astype(int)
        metrics.MetricFrame(
            metrics=measures,
            y_true=data.label,
            y_pred=decision,
            sensitive_features=data[attribute],
            **bootstrap,
        )


def compare_rivals(bench: Any, side_by_side: Callable[..., None]) -> None:
    path = bench.predictions()
    scored = {"score": "score", "threshold": 0.5, "label": "label"}
    if bench.engine == "spark":
        frame = bench.spark.read.parquet(path)
        ours = audit(frame, scored | ONE_TEST).tests.statistic[0]
        print("Statistic by fairot and by the global sort:", ours, global_sort(frame))
        tasks = bench.audit("fairot, one test", path, **ONE_TEST)
        side_by_side(tasks | {"global sort, one test": partial(global_sort, frame)}, 1, warm=False)

    small = bench.predictions(1_000_000)
    data = pd.read_parquet(small, columns=["race", "sex", "label", "score"])
    tasks = bench.audit("fairot, 1,000,000 rows", small) | {"MetricFrame": partial(metric_frame, data)}
    side_by_side(tasks, 1)

    data = data[:100_000]
    ours = partial(projection_test, data.score >= 0.5, (data.score - 0.5).abs(), data.race, data.label)
    print("Statistic by projection_test and by the LP:", ours().statistic, row_by_row_lp(data))
    bootstrap = partial(metric_frame, data, n_boot=20, ci_quantiles=[0.025, 0.975], random_state=0)
    tasks = {"projection_test, 100,000 rows": ours, "row-by-row LP": partial(row_by_row_lp, data)}
    tasks |= bench.audit("fairot, 100,000 rows", bench.predictions(100_000))
    side_by_side(tasks | {"MetricFrame, 20 bootstrap samples": bootstrap}, 1, warm=False)
