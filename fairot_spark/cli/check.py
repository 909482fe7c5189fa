"""`fairot check`: a run's verdicts as an exit code."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fairot_spark.base.errors import InputError, printable
from fairot_spark.cli.output import to_json

if TYPE_CHECKING:
    from fairot_spark.tables.schemas import Record, Tables

EXIT_CODES = {"pass": 0, "fail": 3, "untestable": 4, "inconclusive": 5}
_MOST_DOUBTS = 20


def _left_out(test: Record, groups: list[Record]) -> list[str]:
    if test.get("left_out") is not None:
        return test["left_out"]
    # The first release recorded only the groups that were too small.
    attributes = test["attribute"].split(" + ")
    return [
        f"{group['attribute']} {group['group']}"
        for group in groups
        if group["status"] == "left out"
        and group["segment"] == test["segment"]
        and group["attribute"] in attributes
    ]


def _doubts(tables: Tables) -> list[Record]:
    """Why the tests that did not fail are no assurance."""
    doubts = []
    dropped = [group for group in tables["groups"] if group["status"] == "left out"]
    for test in tables["tests"]:
        reasons = []
        if test["verdict"] == "untestable":
            reasons.append("it could not be run")
        elif test["verdict"] == "pass":
            if left_out := _left_out(test, dropped):
                more = f" and {len(left_out) - 6:,} more" * (len(left_out) > 6)
                reasons.append(f"it left out {'; '.join(left_out[:6]).rstrip('.')}{more}")
            within = test.get("within_limit")
            if within is False or (within is None and (test["tolerance"] or test["min_ratio"])):
                reasons.append("it was not shown to be within its limit")
        doubts += [{"test": test["test"], "segment": test["segment"], "reason": why} for why in reasons]
    return doubts


def _doubts_text(doubts: list[Record]) -> str:
    lines = ["Inconclusive under --strict: nothing failed, but"]
    for doubt in doubts[:_MOST_DOUBTS]:
        segment = "" if doubt["segment"] is None else f" [{doubt['segment']}]"
        lines.append(printable(f"  {doubt['test']}{segment}: {doubt['reason']}."))
    if len(doubts) > _MOST_DOUBTS:
        lines.append(f"  ... and {len(doubts) - _MOST_DOUBTS:,} more, which --json lists.")
    return "\n".join(lines)


def _status(tests: list[Record], doubts: list[Record]) -> str:
    verdicts = {test["verdict"] for test in tests}
    if "fail" in verdicts:
        return "fail"
    return "inconclusive" if doubts else "pass" if "pass" in verdicts else "untestable"


def check(
    folder: str,
    run_id: str | None,
    as_json: bool,
    strict: bool,
    sequential: bool = False,
    name: str | None = None,
    since: str | None = None,
) -> int:
    from fairot_spark.report import terminal
    from fairot_spark.store.reader import Store
    from fairot_spark.tables.schemas import SCHEMAS

    needed = getattr(terminal, "TABLES", ("tests", "comparisons", "groups", "impact", "findings"))
    try:
        store = Store(folder)
        tables = store.tables(store.require(run_id), [table for table in needed if table in SCHEMAS])
    except InputError as error:
        if as_json:
            print(to_json({"run_id": run_id, "status": "missing", "error": str(error)}))
        raise
    run, doubts = tables["runs"][0], _doubts(tables) if strict else []
    status = _status(tables["tests"], doubts)
    if as_json:
        summary = {"run_id": run["run_id"], "status": status, "warnings": run["warnings"]}
        print(to_json(summary | ({"doubts": doubts} if strict else {}) | {"tests": tables["tests"]}))
    else:
        doubted = f"{_doubts_text(doubts)}\n\n" if status == "inconclusive" else ""
        print(f"Run {run['run_id']}\n\n{doubted}{terminal.verdict_text(tables)}")
    return EXIT_CODES[status]
