"""`audit`: one run, from a config to a complete folder."""

from __future__ import annotations

import logging
import os
import platform
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from datetime import datetime, timezone
from functools import partial
from typing import TYPE_CHECKING, Any
from warnings import warn

from fairot_spark.analyses.keys import Config
from fairot_spark.analyses.tables import TABLES
from fairot_spark.api.importing import open_model
from fairot_spark.api.keys import AuditKeys, with_keys
from fairot_spark.api.result import AuditResult
from fairot_spark.base.errors import FairotError, InputError, errors_of, printable, quoted
from fairot_spark.base.locations import local_path
from fairot_spark.base.notices import plain_notices
from fairot_spark.base.signals import sigterm_as_ctrl_c
from fairot_spark.base.version import __version__
from fairot_spark.config.load import load_config
from fairot_spark.config.record import ConfigRecord, record_config
from fairot_spark.config.run_ids import new_run_id
from fairot_spark.config.secrets import described, scrub
from fairot_spark.engines.choice import chosen_engine, satisfy_spark_submit
from fairot_spark.inputs.frames import is_frame
from fairot_spark.inputs.locate import locate
from fairot_spark.inputs.record import input_record
from fairot_spark.models.base import Model
from fairot_spark.models.files import build_model
from fairot_spark.monitor.trend import trend_rows
from fairot_spark.report.render import render_report
from fairot_spark.report.trend import alarm_sentence
from fairot_spark.store.provenance import FROM_FRAME, input_columns, rerun_state
from fairot_spark.store.reader import Store
from fairot_spark.store.writer import RunWriter
from fairot_spark.tables.rows import Tables, merged, readable, values
from fairot_spark.tables.shared import NOTICES, RUNS, notice_row

if TYPE_CHECKING:
    from typing_extensions import Unpack

_LOG = logging.getLogger("fairot_spark")
_LOG.addHandler(logging.NullHandler())


@with_keys
def audit(
    dataframe: Any = None,
    config: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    **keys: Unpack[AuditKeys],
) -> AuditResult:
    """Test whether the decisions in a table are unfair to a group.

        result = audit(frame, groups="sex", score="risk", threshold=0.5, favorable="low")
        print(result)    # the findings
        result.passed    # True if some test ran, and none failed
        result.tests     # each table is a pandas DataFrame

    `dataframe` is a Spark, pandas or Polars DataFrame, an Arrow table, or the path of a file. `config` is
    a YAML file or a mapping with the keys below; a key that is given here wins over it. Nothing is written
    without an `output`. Bad data or keys raise InputError.
    """
    given: dict[str, Any] = dict(keys)
    if isinstance(dataframe, (str, os.PathLike)):
        dataframe, given = None, given | {"path": dataframe}
    if dataframe is not None and not is_frame(dataframe):
        raise InputError(
            "audit takes a Spark, pandas or Polars DataFrame, an Arrow table, a path, or None, "
            f"not {type(dataframe).__name__}."
        )
    with sigterm_as_ctrl_c(then_die=True):
        result = run_audit(dataframe, load_config(config, given), _LOG.info)
    for warning in result.warnings:
        _LOG.warning(warning)
    return result


def run_audit(
    data: Any, config: Config, progress: Callable[[str], None] = lambda _: None, own_process: bool = False
) -> AuditResult:
    try:
        with errors_of("data"):
            result = _run(data, config, progress, own_process)
    except FairotError as error:
        message, source = str(error), config.input
        error.args = (scrub(message, config),)
        if message != str(error) or config.join or (source and (source.options or source.query)):
            raise error from None  # the cause may quote a password
        raise
    if own_process:
        satisfy_spark_submit()
    return result


def _run(data: Any, config: Config, progress: Callable[[str], None], own_process: bool) -> AuditResult:
    if data is None and config.input is None:
        raise InputError("Name the predictions to audit: a path, --table or --query.", kind="config")
    model_file, model, notices = (None, None, []) if config.model is None else _model_of(config)
    record, run_id = record_config(config, model_file), config.run_id or new_run_id()
    store = None if config.output is None else Store(config.output)
    writer = None if store is None else RunWriter(store, run_id)
    marked = writer and writer.started(record.audit_name, config.as_of, record.hash, config.replace)
    with marked or nullcontext(False) as replacing:
        earlier = store.run(run_id) if store and not replacing else None
        if store and earlier:
            if earlier["config_hash"] != record.hash:
                raise InputError(
                    f"Run {quoted(run_id)} already exists, with another config. Choose another --run-id, "
                    "or pass --replace to overwrite it.",
                    kind="run_exists",
                )
            tell = progress if own_process else warn
            state = rerun_state(earlier, config, from_frame=data is not None)
            tell(
                f"Run {run_id} is already complete, and is left as it is. {state.sentence} "
                "Set replace to redo it."
            )
            earlier["warnings"] = state.rerun_warnings + earlier["warnings"]
            return AuditResult(
                store.tables(earlier), store, suppress_below=config.suppress_below, rerun=state
            )
        for spec in filter(None, (config.input if data is None else None, *config.join)):
            if spec.path and local_path(spec.path):
                with errors_of("input"):
                    locate(spec)  # a wrong path need not wait for Spark, where listing twice costs nothing
        return _execute(
            data, config, model_file, model, notices, record, run_id, writer, progress, own_process
        )


@errors_of("model")
def _model_of(config: Config) -> tuple[dict[str, Any], Model, list[str]]:
    file, notices = open_model(config.model)
    if file.get("hold") and config.threshold is not None:
        notices.append("--threshold replaces the model file's own, which was set for its held features.")
    return file, build_model(file, config.threshold, config.favorable, ranked=bool(config.top)), notices


def _execute(
    data: Any,
    config: Config,
    model_file: dict[str, Any] | None,
    model: Model | None,
    notices: list[str],
    record: ConfigRecord,
    run_id: str,
    writer: RunWriter | None,
    progress: Callable[[str], None],
    own_process: bool,
) -> AuditResult:
    import numpy
    import scipy

    from fairot_spark.analyses.registry import analyses_for
    from fairot_spark.auditing.audit import audit_table
    from fairot_spark.auditing.rows.models import for_table
    from fairot_spark.auditing.rows.opening import open_table

    started = datetime.now(timezone.utc)
    read = input_columns(input_record(config, from_frame=data is not None))
    opening = partial(open_table, data=data, config=config, model=model)
    with chosen_engine(config, data, opening, progress, own_process) as (engine, table):
        folder = writer.plan_staging_uri if writer else None
        if model is not None and model_file is not None:
            model = for_table(model, model_file, table, config)
        # A caller's own frame, or a plan left for the caller to run, must keep its partitions: a seeded
        # sample depends on them.
        may_repartition = data is None and (folder is not None or not config.plan)
        audited = audit_table(
            engine,
            table,
            config,
            model,
            analyses_for(config, model, model_file, run_id),
            folder=folder,
            progress=progress,
            may_repartition=may_repartition,
        )
    warnings = [*plain_notices("model", notices), *audited.warnings]
    verdicts = [verdict for (verdict,) in values(audited.tables["tests"], "verdict")]
    pooled = [verdict for (verdict,) in values(audited.tables["overall"], "verdict")]
    run = audited.run | {
        "overall_failed": None if config.segment is None else pooled.count("fail"),
        "warnings": list(map(str, warnings)),
        "name": record.audit_name,
        "source": described(config.input) if data is None and config.input else FROM_FRAME,
        **read,
        "as_of": config.as_of,
        "started_at": started,
        "finished_at": datetime.now(timezone.utc),
        "tests": len(verdicts),
        "failed": verdicts.count("fail"),
        "untestable": verdicts.count("untestable"),
        "config": record.text,
        "config_hash": record.hash,
        "fairot_version": __version__,
        "engine": engine.name,
        "spark_version": engine.spark.version if engine.spark else None,
        "python_version": platform.python_version(),
        "numpy_version": numpy.__version__,
        "scipy_version": scipy.__version__,
    }
    said = [*map(notice_row, warnings), *(notice_row(doubt) | {"doubt": True} for doubt in audited.doubts)]
    of_run = {"runs": RUNS.of_records([run]), "notices": NOTICES.of_records(said)}
    made = merged([of_run, audited.tables])
    arrow = {
        name: (made[name] if name in made else table.of_records([])).table for name, table in TABLES.items()
    }
    tables: Tables = {name: readable(table, name) for name, table in arrow.items()}
    tables["runs"][0]["run_id"] = run_id
    if writer is None:
        return AuditResult(tables, None, audited.saved, config.suppress_below, engine.spark)
    progress("Writing the tables and the report")
    history = trend_rows(writer.store, tables, "audit")
    report = render_report(tables, history, {})
    writer.commit(arrow, report, audited.run.get("plan_rows"), audited.files)
    if alarm := alarm_sentence(history):
        progress(f"{printable(alarm)} The verdicts that follow are of this run alone.")
    for reason in writer.store.unreadable.values():
        (progress if own_process else warn)(reason)
    return AuditResult(tables, writer.store, suppress_below=config.suppress_below, spark=engine.spark)
