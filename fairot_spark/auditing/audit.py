"""From an open input to every analysis's output: narrow the rows, decide, summarize, count, analyse."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.util import find_spec

from fairot_spark.auditing.analysis import Analysis, Audit
from fairot_spark.auditing.census.counts import take_census, with_failed_join
from fairot_spark.auditing.census.coverage import Coverage
from fairot_spark.auditing.census.models import model_checks, with_model_strays
from fairot_spark.auditing.census.proxies import proxy_notices
from fairot_spark.auditing.census.repeated_ids import repeated_ids
from fairot_spark.auditing.census.score_codes import score_code_notices, threshold_notices
from fairot_spark.auditing.meaning.decoding import DecodedScan, check_distinct
from fairot_spark.auditing.meaning.proxies import leaf_sums, proxy_slices
from fairot_spark.auditing.meaning.roles import Roles
from fairot_spark.auditing.meaning.slices import slices_of
from fairot_spark.auditing.rows.models import is_dear, slimmed
from fairot_spark.auditing.rows.narrow import narrow
from fairot_spark.auditing.rows.probabilities import proxies_of, with_probabilities
from fairot_spark.auditing.rows.rules import Decided, decide
from fairot_spark.auditing.runner import Runner
from fairot_spark.auditing.size import check_size
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.notices import Notice, plain_notices
from fairot_spark.base.tasks import Task, every
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.contract import Engine, Saved
from fairot_spark.engines.frames import Progress
from fairot_spark.engines.requests import Keep, Summarize
from fairot_spark.engines.sql.table import Table
from fairot_spark.models.base import Model
from fairot_spark.models.ensemble import EnsembleModel
from fairot_spark.summary.bundles import bundled
from fairot_spark.summary.density import start_kernel
from fairot_spark.summary.first_scan import families_for
from fairot_spark.tables.rows import Record, Tables, merged


@dataclass(frozen=True)
class Audited:
    tables: Tables
    run: Record  # what `runs` says of the rows and scans
    warnings: list[Notice]
    doubts: list[Notice]
    saved: Saved | None
    files: dict[str, str]


def audit_table(
    engine: Engine,
    table: Table,
    config: CoreKeys,
    model: Model | None,
    analyses: Sequence[Analysis],
    *,
    folder: str | None,
    progress: Progress,
    may_repartition: bool,
) -> Audited:
    """Large tables are written to the `folder`, if there is one."""
    parsed_once = engine.spark is not None and not table.columnar
    if parsed_once:
        progress("Reading the input, once for all scans")
    if isinstance(model, EnsembleModel) and "numba" not in sys.modules and not find_spec("numba"):
        progress("Without Numba, an ensemble takes far longer: pip install 'fairot-spark[trees]'")
    runner = Runner(engine, config, progress, folder)
    with engine.scanning(may_repartition, dear=parsed_once or is_dear(model)):
        audited = runner.run(_audit(table, config, model, analyses, parsed_once))
    return replace(audited, run=audited.run | {"scans": runner.scans.count})


def _audit(
    table: Table, config: CoreKeys, model: Model | None, analyses: Sequence[Analysis], parsed_once: bool
) -> Task[Audited]:
    rows = narrow(table, config, model, [analysis.columns for analysis in analyses])
    for analysis in analyses:
        rows = analysis.before_scan(rows)
    decided = yield from decide(rows, config, model)
    rows = yield from with_probabilities(decided.rows, config)
    if is_dear(model) and not parsed_once:
        rows = slimmed(rows, model)
    if is_dear(model) or parsed_once:
        yield from Keep(rows.frame)
    audit, warnings = yield from _first_scan(table, config, model, replace(decided, rows=rows))
    checks = [model_checks(audit), repeated_ids(table, config)]
    outputs = yield from every([*(analysis.run(audit) for analysis in analyses), *checks])
    coverage = Coverage(audit.scan, audit.source, config)
    run = asdict(audit.census) | {key: value for output in outputs for key, value in output.run.items()}
    run["share_lost"] = max(coverage.share_lost, *(output.run.get("share_lost", 0) for output in outputs))
    return Audited(
        tables=merged(output.tables for output in outputs),
        run=run,
        warnings=[
            *(notice for output in reversed(outputs) for notice in output.urgent),
            *warnings,
            *(notice for output in outputs for notice in output.warnings),
        ],
        doubts=[*coverage.doubts(), *(doubt for output in outputs for doubt in output.doubts)],
        saved=next(filter(None, (output.saved for output in outputs)), None),
        files={path: text for output in outputs for path, text in output.files.items()},
    )


def _first_scan(
    table: Table, config: CoreKeys, model: Model | None, decided: Decided
) -> Task[tuple[Audit, list[Notice]]]:
    roles = Roles.of(config, decided.rule, decided.rows.keys)
    families = families_for(config.hypotheses, list(config.attributes))
    source, raw = yield from Summarize(decided.rows, families, partial(check_distinct, roles=roles))
    if not len(raw.leaf):
        raise InputError(
            "The input has no rows" + (f" where {quoted(config.where)}." if config.where else "."),
            kind="no_rows",
        )
    check_size(raw, config)
    try:
        scan = DecodedScan(raw, roles)
        census, of_census = yield from take_census(scan, source, [name for name, _ in table.unmatched])
        of_proxies = [notice for proxy in proxies_of(config) for notice in proxy_notices(scan, source, proxy)]
    except InputError as error:
        raise (yield from with_model_strays(with_failed_join(error, raw, table), source, model)) from None
    of_codes = yield from score_code_notices(source, scan, decided.axis, config)
    of_input = plain_notices("input", table.warnings)
    warnings = [
        *of_codes,
        *of_input,
        *of_proxies,
        *of_census,
        *decided.warnings,
        *threshold_notices(scan, config),
    ]

    slices = slices_of(scan, source)
    if scan.attributes:
        for part in slices:
            start_kernel(part, config.method)
    bundles = list(bundled(slices)) if scan.attributes else []
    shared = [
        part
        for proxy in proxies_of(config)
        for part in proxy_slices(scan, slices, proxy, leaf_sums(scan, proxy))
    ]
    return Audit(config, model, decided.axis, source, scan, census, slices, bundles, shared), warnings
