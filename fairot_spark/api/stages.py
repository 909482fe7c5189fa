"""From a DataFrame to the audit's tables: read, rows, summarize, project, calibrate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from fairot_spark.api.thresholds import ScoreAxis, sweep_grid
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.locations import without_wildcards
from fairot_spark.base.text import fold
from fairot_spark.config.schema import Config
from fairot_spark.engines.spark.keys import LeafKeys, families_for
from fairot_spark.engines.spark.narrow import Rows, narrow, wanted_columns
from fairot_spark.engines.spark.plan import WRITE_OPTIONS, feature_rows, plan_costs, plan_frame
from fairot_spark.engines.spark.read.joins import join_table
from fairot_spark.engines.spark.read.sources import from_pandas, read_input
from fairot_spark.engines.spark.read.table import Table
from fairot_spark.engines.spark.repeated_ids import repeated_id_warnings
from fairot_spark.engines.spark.scans import SparkSource
from fairot_spark.engines.spark.session import borrowed_settings
from fairot_spark.engines.spark.tuning import task_cap
from fairot_spark.inference.outcomes import Options, run_tests
from fairot_spark.models.base import Model
from fairot_spark.models.linear import LinearModel
from fairot_spark.summary.census import Census
from fairot_spark.summary.slices import Summary, summarize
from fairot_spark.tables.cutoffs import check_plan_costs, plan_cutoffs
from fairot_spark.tables.results import result_tables
from fairot_spark.tables.schemas import Tables

_FEATURES_WORTH_CACHING = 16


@dataclass
class Computed:
    tables: Tables
    census: Census
    scans: int
    plan: DataFrame | None = None
    plan_rows: int | None = None


def _open(spark: SparkSession, data: Any, config: Config, wanted: list[str]) -> Table:
    if data is None:
        assert config.input is not None
        table = read_input(spark, config.input, wanted, config.where)
    else:
        if not hasattr(type(data), "sparkSession"):
            data = from_pandas(spark, data, None if config.where else wanted)
        table = Table.of(data.where(config.where) if config.where else data)
        table.columnar = True  # presumed: a caller whose DataFrame is dear to compute will have cached it
    for number, join in enumerate(config.join):
        table = join_table(spark, table, join, wanted, number)
    return table


@contextmanager
def _computed_once(rows: Rows, model: Model | None) -> Iterator[bool]:
    """Keep dear distances on the executors between scans, where the platform allows it."""
    cached = None
    if model is not None and (
        not isinstance(model, LinearModel) or len(model.features) > _FEATURES_WORTH_CACHING
    ):
        with suppress(Exception):  # serverless Spark has no cache
            cached = rows.frame.persist(StorageLevel.MEMORY_AND_DISK)
    try:
        yield cached is not None
    finally:
        if cached is not None:
            with suppress(Exception):
                cached.unpersist()


def _check_cost_groups(model: Model | None, summary: Summary) -> None:
    """A misspelt group would silently get the default cost."""
    groups = summary.vocabulary.groups.get(model.cost_column or "") if model else None
    for name in model.cost_groups if model and groups else []:
        assert groups is not None
        if fold(name) not in map(fold, groups.names):
            raise InputError(
                f"The model has a cost for {quoted(name)}, which is no group of {quoted(groups.column)}. "
                f"{suggestion(name, groups.names)}"
            )


def compute(
    spark: SparkSession,
    data: Any,
    config: Config,
    model: Model | None,
    plan_uri: str | None,
    progress: Callable[[str], None],
) -> Computed:
    table = _open(spark, data, config, wanted_columns(config, model))
    rows, hypotheses = narrow(table, config, model), config.hypotheses
    keys = LeafKeys(rows, families_for(hypotheses, list(config.attributes)))
    # A caller's own frame, or a plan left for the caller to run, must keep its partitions: a seeded sample
    # depends on them.
    own_reads = data is None and (plan_uri is not None or not config.plan)
    with (
        _computed_once(rows, model) as cached,
        borrowed_settings(spark, task_cap(spark) if own_reads and not cached else {}),
    ):
        cheap_scans = cached or (table.columnar and model is None)
        source = SparkSource(rows, keys, config.driver_budget, cheap_scans, progress)
        summary = summarize(source, config, [name for name, _ in table.unmatched])
        _check_cost_groups(model, summary)
        census = summary.census
        census.warnings[:0] = table.warnings

        axis = None
        if config.score is not None and config.threshold is not None:
            axis = ScoreAxis(config.threshold, 1 if config.favorable == "high" else -1, rows)
        grid = sweep_grid(config, axis, summary) if axis else []
        thresholds = [axis.threshold_at(score) for score in grid] if axis else []
        options = Options.of(config, axis is not None, thresholds)
        findings = run_tests(source, summary.slices, summary.vocabulary, hypotheses, options)
        outcomes = [outcome for found in findings for outcome in found.outcomes]

        tables = result_tables(findings, options, axis.score if axis else None, grid, config.threshold)
        computed = Computed(tables, census, source.scans)

        if config.id is not None:
            progress("Checking that ids do not repeat")
            census.warnings += repeated_id_warnings(table, config.id)
        if config.plan:
            progress("Writing the plan")
            plan = computed.plan = plan_frame(source, plan_cutoffs(findings, summary.leaf_hashes), model)
            if plan_uri is not None:
                plan.write.options(**WRITE_OPTIONS).parquet(plan_uri)
                plan = spark.read.schema(plan.schema).parquet(without_wildcards(plan_uri))
            costs, computed.plan_rows = plan_costs(plan)
            check_plan_costs(costs, outcomes)
            tables["features"] = feature_rows(plan) if model is not None and model.has_nearest_point else []
            if config.id is None:
                census.warnings.append("The plan's rows have no id. Name the key column with --id.")
    return computed
