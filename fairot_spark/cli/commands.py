"""What each command does. Imports wait until they are needed, so that `--help` and `check` are quick."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

from fairot_spark.base.errors import InputError, printable
from fairot_spark.base.flag_words import comma_separated
from fairot_spark.cli.console import Console
from fairot_spark.cli.output import audit_record, to_json


def audit(config: str | None = None, as_json: bool = False, **flags: Any) -> int:
    from fairot_spark.config.harmless import harmless_path
    from fairot_spark.config.load import load_config

    settings = load_config(config, flags)
    settings.output = settings.output or "audits"
    progress = Console()

    from fairot_spark.api.runs import run_audit

    result = run_audit(None, settings, progress, own_process=True)
    report = f"{harmless_path(settings.output).rstrip('/')}/reports/{result.run_id}.html"
    if as_json:
        print(to_json(audit_record(result._tables, report, result._rerun)), flush=True)
    else:
        print(f"{result}\nReport: {printable(report)}", flush=True)
    return 0


def inspect(**keys: Any) -> int:
    from fairot_spark.cli.inspect import inspect

    return inspect(**keys)


def demo(output: str, rows: int) -> int:
    from fairot_spark.cli.demo import candidates, loans, write_example

    if not 100 <= rows <= 50_000_000:
        raise InputError(f"--rows is {rows}. The demo makes 100 to 50,000,000 rows.")
    path = Path(output) / "loans.parquet"
    write_example(path, loans(rows))
    write_example(path.with_name("candidates.parquet"), candidates())
    print(f"Wrote {rows:,} made-up loan applications to {printable(path)}", file=sys.stderr)
    decisions: dict[str, Any] = {
        "score": "score",
        "threshold": 0.6,
        "label": "repaid",
        "id": "id",
        "plan": True,
    }
    return audit(
        None,
        path=str(path),
        groups=["ethnicity", "sex"],
        name="Demo loans",
        output=f"{output}/audits",
        **decisions,
    )


def _save(location: str, data: bytes) -> None:
    from fairot_spark.api.exporting import save_file

    print(printable(save_file(location, data)))


def report(folder: str, run_id: str | None, output: str | None, format: str | None, **keys: Any) -> int:
    from fairot_spark.config.forms import form_keys
    from fairot_spark.monitor.trend import trend_rows
    from fairot_spark.report.render import render_report
    from fairot_spark.store.reader import Store

    keys, store = form_keys(keys), Store(folder)
    run, as_markdown = store.require(run_id), format == "md" or (not format and str(output).endswith(".md"))
    tables = store.tables(run)
    page = render_report(tables, trend_rows(store, tables, "report"), keys, as_markdown)
    if as_markdown and output is None:
        print(page, end="")
        return 0
    # Another form must not take the place of the run's own report.
    is_own = keys.get("form") in (None, json.loads(run["config"]).get("form", "plain"))
    name = run["run_id"] if is_own else f"{run['run_id']}.{keys['form']}"
    _save(output or f"{folder.rstrip('/')}/reports/{name}.html", page.encode())
    return 0


def export(folder: str, run_id: str | None, output: str, format: str | None) -> int:
    from fairot_spark.api.exporting import export_run
    from fairot_spark.store.reader import Store

    store = Store(folder)
    run = store.require(run_id)
    written = export_run(store.tables(run), output, format)
    print("\n".join(map(printable, written)) or f"Run {run['run_id']} is there already.")
    if json.loads(run["config"]).get("suppress_below"):
        print("fairot: these tables name the small groups that the report hides.", file=sys.stderr)
    return 0


def import_model(
    model: str, output: str, favorable: str | None, features: str | None, threshold: float | None
) -> int:
    from fairot_spark.api.importing import proven_file
    from fairot_spark.models.files import model_text

    def tell(notice: str) -> None:
        print(f"fairot: {printable(notice)}", file=sys.stderr)

    names = None if features is None else comma_separated(features)
    described = proven_file(model, tell, features=names, favorable=favorable, threshold=threshold)
    _save(output, model_text(described).encode())
    return 0
