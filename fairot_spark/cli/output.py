"""Results as JSON, for programs."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fairot_spark.store.provenance import InputState
    from fairot_spark.tables.rows import Record, Tables


def to_json(value: Any) -> str:
    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(inner) for key, inner in item.items()}
        if isinstance(item, list):
            return [finite(inner) for inner in item]
        return str(item) if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(value), indent=1, default=str)


def audit_record(tables: Tables, report: str, rerun: InputState | None) -> Record:
    from fairot_spark.report.doubts import (
        CHANGED_INPUT,
        JUDGED_TABLES,
        doubts_of_rows,
        doubts_of_tests,
        verdicts_of,
    )
    from fairot_spark.report.overview import Overview

    run, verdicts = tables["runs"][0], verdicts_of(tables)
    kinds = {notice["text"]: notice["kind"] for notice in tables["notices"] if notice["test"] is None}
    kinds |= dict.fromkeys(rerun.rerun_warnings if rerun else (), "not_redone")
    doubts = doubts_of_rows(tables)
    if rerun and rerun.status == "changed":
        doubts.append(CHANGED_INPUT)
    doubts += doubts_of_tests(tables)
    return {
        "run_id": run["run_id"],
        "status": next((status for status in ("fail", "pass") if status in verdicts), "untestable"),
        "reused": rerun is not None,
        "headline": Overview(tables).headline,
        "report": report,
        **{key: run[key] for key in ("name", "as_of", "engine", "rows_read", "rows_used")},
        "warnings": [{"kind": kinds.get(text, "other"), "message": text} for text in run["warnings"]],
        "doubts": [doubt.as_record() for doubt in doubts],
        **{name: list(tables[name]) for name in JUDGED_TABLES},
    }


def error_record(kind: str, message: str, exit_code: int) -> Record:
    return {"status": "error", "error": {"kind": kind, "message": message}, "exit_code": exit_code}
