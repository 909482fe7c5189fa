"""`fairot check`: a run's verdicts as an exit code."""

from __future__ import annotations

from fairot_spark.base.errors import InputError
from fairot_spark.cli.output import to_json

FAILED, NOTHING_TESTED = 3, 4


def check(folder: str, run_id: str | None, as_json: bool, strict: bool) -> int:
    from fairot_spark.report.terminal import verdict_text
    from fairot_spark.store.reader import Store

    try:
        store = Store(folder)
        tables = store.tables(store.require(run_id), ["tests", "comparisons", "groups"])
    except InputError as error:
        if as_json:
            print(to_json({"run_id": run_id, "status": "missing", "error": str(error)}))
        raise
    run, verdicts = tables["runs"][0], {test["verdict"] for test in tables["tests"]}
    status = "fail" if "fail" in verdicts else "pass" if "pass" in verdicts else "untestable"
    if as_json:
        print(
            to_json(
                {
                    "run_id": run["run_id"],
                    "status": status,
                    "warnings": run["warnings"],
                    "tests": tables["tests"],
                }
            )
        )
    else:
        print(f"Run {run['run_id']}\n\n{verdict_text(tables)}")
    return {"fail": FAILED, "pass": 0, "untestable": NOTHING_TESTED}[status]
