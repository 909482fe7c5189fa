"""`fairot check`: a run's verdicts as an exit code."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

from fairot_spark.base import doubt_kinds as kinds
from fairot_spark.base.errors import InputError, printable, quoted
from fairot_spark.cli.history import parse_since
from fairot_spark.cli.output import to_json

if TYPE_CHECKING:
    from fairot_spark.report.doubts import Doubt
    from fairot_spark.store.index import Catalog
    from fairot_spark.store.reader import Store
    from fairot_spark.tables.rows import Record, Tables

EXIT_CODES = {"pass": 0, "fail": 3, "untestable": 4, "inconclusive": 5}
_MOST_DOUBTS = 20
_UNFOLLOWED = "the sequential test cannot follow it"


class Overlap(InputError):
    """Two runs share rows, so the sequential test has no verdict."""


@dataclass
class _Judgement:
    tables: Tables  # of the run, or the last of a series
    verdicts: set[str]
    result: Record  # for --json
    text: str
    doubts: list[Doubt] = field(default_factory=list)  # about its tests, which count under --strict


def _one_run(store: Store, run: Record) -> _Judgement:
    from fairot_spark.report.doubts import JUDGED_TABLES, doubts_of_tests, verdicts_of
    from fairot_spark.report.summary import SUMMARY_TABLES
    from fairot_spark.report.terminal import verdict_text

    tables = store.tables(run, {*SUMMARY_TABLES, *JUDGED_TABLES})
    return _Judgement(
        tables,
        verdicts_of(tables),
        {"warnings": run["warnings"]} | {name: list(tables[name]) for name in JUDGED_TABLES},
        verdict_text(tables),
        list(doubts_of_tests(tables)),
    )


def _one_challenger(store: Store, run: Record, name: str) -> _Judgement:
    from fairot_spark.analyses.challengers.gate import GATE_TABLES, challenger_verdict
    from fairot_spark.report.doubts import DOUBT_TABLES, Doubt, share_lost

    tables = store.tables(run, {*GATE_TABLES, *DOUBT_TABLES})
    result, text = challenger_verdict(tables, name)
    verdict, doubts = result.pop("status"), [Doubt(kinds.OF_A_TEST, **doubt) for doubt in result["doubts"]]
    # --min-rows and --max-missing speak of the rows on which the two models were compared.
    compared, unscored = result["summary"]["n"], result["summary"]["rows_no_score"]
    lost = 1 - (1 - share_lost(run)) * compared / max(compared + unscored, 1)
    if unscored:
        tables = tables | {"runs": [run | {"rows_used": compared, "people_used": None, "share_lost": lost}]}
    return _Judgement(tables, {verdict}, result, text, doubts)


def _series(store: Store, catalog: Catalog, name: str, first: str, last: str) -> _Judgement:
    from fairot_spark.monitor.whole import whole_series
    from fairot_spark.report.doubts import DOUBT_TABLES, JUDGED_TABLES, Doubt, doubts_of_tests
    from fairot_spark.report.history import sequential_text

    named = catalog.named(name)
    run_ids = [run_id for run_id in named if first <= catalog.entries[run_id].date <= last]
    if not run_ids:
        raise InputError(f"--since is {first}, which leaves no run of {quoted(name)} to judge.")
    tables = store.tables(catalog.runs(run_ids[-1:])[0], {*DOUBT_TABLES, *JUDGED_TABLES})
    series = whole_series(store, catalog, run_ids, is_current=run_ids[-1] == named[-1])
    if series.refusal:
        raise Overlap(series.refusal_text())
    runs = [run for run in catalog.telling() if run["run_id"] in run_ids]
    unfinished = store.missing_from(runs, name, first, last)
    series.skip_unseen(store)
    series.skip_unfinished(unfinished)
    result: Record = series.summary() | {"name": name, "tests": series.verdicts()}
    verdicts = {test["verdict"] for test in result["tests"]}
    for attempt in unfinished:
        # It may have taken an alarm's evidence with it, or left a pass that was to be withdrawn.
        if attempt.replaces and "fail" not in verdicts:
            raise store.incomplete(attempt.run_id)
    doubts = [Doubt(kinds.OF_THE_SERIES, reason) for reason in series.doubts()]
    doubts += [
        Doubt(
            kinds.OF_A_TEST,
            "its runs could not pass" if test["runs"] else _UNFOLLOWED,
            test["test"],
            test["segment"],
        )
        for test in result["tests"]
        if test["verdict"] == "untestable"
    ]
    doubts += doubts_of_tests(tables)
    return _Judgement(tables, verdicts, result, sequential_text(result, tables["tests"]), doubts)


def _judged(
    store: Store,
    run_id: str | None,
    name: str | None,
    sequential: bool,
    since: date | None,
    challenger: str | None,
) -> tuple[Record, _Judgement]:
    from fairot_spark.store.index import Catalog
    from fairot_spark.store.reader import run_order

    catalog = Catalog(store) if sequential or run_id is None else None
    run = store.latest(catalog.telling(), name) if catalog and run_id is None else store.require(run_id)
    if name not in (None, run["name"]):
        raise InputError(f"Run {quoted(run_id)} is named {quoted(run['name'])}, not {quoted(name)}.")
    if catalog is None or not sequential:
        for why in store.unreadable.values():
            print(f"Passed over: {printable(why)}", file=sys.stderr)
        return run, _one_run(store, run) if challenger is None else _one_challenger(store, run, challenger)
    # A named run is judged with the runs up to its date, so that a backfill sees what that day would have.
    first, last = str(since or date.min), run_order(run)[0] if run_id else str(date.max)
    judgement = _series(store, catalog, run["name"], first, last)
    return run if run_id else judgement.tables["runs"][0], judgement


def _status(verdicts: set[str], doubts: list[Doubt]) -> str:
    if "fail" in verdicts:
        return "fail"
    if doubts:
        return "inconclusive"
    return "pass" if "pass" in verdicts else "untestable"


def _doubts_text(doubts: list[Doubt], strict: bool) -> str:
    lines = [f"Inconclusive{' under --strict' if strict else ''}: nothing failed, but"]
    for doubt in doubts[:_MOST_DOUBTS]:
        segment = "" if doubt.segment is None else f" [{doubt.segment}]"
        about = f"{doubt.test}{segment}: " if doubt.test else ""
        lines.append(printable(f"  {about}{doubt.reason.rstrip('.')}."))
    if len(doubts) > _MOST_DOUBTS:
        lines.append(f"  ... and {len(doubts) - _MOST_DOUBTS:,} more, which --json lists.")
    return "\n".join(lines)


def check(
    folder: str,
    run_id: str | None,
    as_json: bool,
    strict: bool,
    sequential: bool = False,
    name: str | None = None,
    since: str | None = None,
    min_rows: str | None = None,
    max_missing: str | None = None,
    challenger: str | None = None,
) -> int:
    from fairot_spark.cli.gate import Gate
    from fairot_spark.report.doubts import CHANGED_INPUT
    from fairot_spark.store.reader import Store

    if since and not sequential:
        raise InputError("--since goes with --sequential.")
    if sequential and challenger is not None:
        raise InputError("--challenger judges one run. Leave --sequential out, or the challenger.")
    start, gate = parse_since(since), Gate.of_flags(strict, min_rows, max_missing)
    try:
        run, judgement = _judged(Store(folder), run_id, name, sequential, start, challenger)
    except InputError as error:
        if as_json:
            status = "overlapping" if isinstance(error, Overlap) else "missing"
            print(to_json({"run_id": run_id, "status": status, "error": str(error)}))
        raise
    result, title = judgement.result, f"Run {run['run_id']}"
    doubts = list(gate.doubts_of_rows(judgement.tables))
    if strict:
        from fairot_spark.store.provenance import input_state

        state = input_state(judgement.tables["runs"][0])
        result["input"], title = state.status, f"{title}\n{printable(state.sentence)}"
        if state.status == "changed":
            doubts.append(CHANGED_INPUT)
        doubts += judgement.doubts
    if gate.can_doubt:
        result["doubts"] = [doubt.as_record() for doubt in doubts]
    status = _status(judgement.verdicts, doubts)
    if as_json:
        print(to_json({"run_id": run["run_id"], "status": status} | result))
    else:
        doubted = f"{_doubts_text(doubts, strict)}\n\n" if status == "inconclusive" else ""
        print(f"{title}\n\n{doubted}{judgement.text}")
    return EXIT_CODES[status]
