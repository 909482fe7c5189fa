"""Why a run's passes can say little. The headline and `check --strict` both read these."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from fairot_spark.analyses.impact.unknown_doubt import unknown_doubt
from fairot_spark.base import doubt_kinds as kinds
from fairot_spark.base.notices import Notice
from fairot_spark.display.wording import percent, plural
from fairot_spark.report.suppress import Suppression
from fairot_spark.tables.rows import Record, Tables, values

DOUBT_TABLES = ("groups", "impact", "notices")
JUDGED_TABLES = ("tests", "overall")  # those whose rows are verdicts


@dataclass(frozen=True)
class Doubt:
    kind: str
    reason: str  # it follows "nothing failed, but"
    test: str | None = None
    segment: str | None = None
    stops: bool = True  # otherwise it rests on rows that are no loss, and the gate lets it pass

    def as_record(self) -> Record:
        return {"kind": self.kind, "test": self.test, "segment": self.segment, "reason": self.reason}


CHANGED_INPUT = Doubt(kinds.INPUT_CHANGED, "the input has changed since the run")


def verdicts_of(tables: Tables) -> set[str]:
    """A pooled test can fail the run, but cannot pass for segments that gave no verdict."""
    verdicts = {test["verdict"] for test in tables["tests"]}
    return verdicts | {"fail"} if tables["runs"][0]["overall_failed"] else verdicts


def doubts_of_rows(tables: Tables, suppress_below: int = 0) -> list[Doubt]:
    """What was wrong with the rows that the tests were given."""
    run = tables["runs"][0]
    is_older = run["share_lost"] is None
    doubts = list(_of_older_run(tables) if is_older else _of_census(tables, suppress_below))
    if run["input_absent"]:
        places = plural(run["input_absent"], "place")
        doubts.append(Doubt(kinds.DATA_MISSING, f"expected data is missing in {places} of the input"))
    # These words have the rates. Unlike the census, they also cover unknown groups that are no loss.
    if words := unknown_doubt(tables, suppress_below):
        others = [doubt for doubt in doubts if doubt.kind != kinds.UNKNOWN_GROUPS]
        doubts = [*others, Doubt(kinds.UNKNOWN_GROUPS, words, stops=others != doubts)]
    return doubts


def share_lost(run: Record) -> float:
    """An older run counted only the rows that were in no test, whether or not their values were declared."""
    if run["share_lost"] is not None:
        return run["share_lost"]
    config = json.loads(run["config"])
    empty = run["rows_no_weight"] if config.get("applicants") or config.get("frequency_weight") else 0
    return 1 - run["rows_used"] / (run["rows_read"] - empty)


def _of_census(tables: Tables, suppress_below: int) -> Iterator[Doubt]:
    for is_doubt, *stored in values(tables["notices"], "doubt", "kind", "wording", "facts"):
        if is_doubt:
            notice = Notice.stored(*stored)
            shown = notice.hiding(Suppression(tables, suppress_below).is_hidden) if suppress_below else notice
            yield Doubt(notice.kind, str(shown))


def _of_older_run(tables: Tables) -> Iterator[Doubt]:
    """It kept its doubts only as figures and words."""
    run = tables["runs"][0]
    rates, warnings = (
        {rate for (rate,) in values(tables["groups"], "selection_rate")},
        " ".join(run["warnings"]),
    )
    if rates in ({0}, {1}):
        yield Doubt(kinds.ONE_DECISION, f"every decision is {'favorable' if 1 in rates else 'unfavorable'}")
    if (share := share_lost(run)) > kinds.MOST:
        yield Doubt(kinds.ROWS_LOST, f"{percent(share)} of the rows were lost")
    if "fall unevenly across" in warnings:
        yield Doubt(kinds.UNEVEN_LOSSES, "the rows that were lost fall unevenly across groups")
    if "Check that no rows are missing" in warnings:
        yield Doubt(kinds.DATA_MISSING, "expected data is missing from the input")


def doubts_of_tests(tables: Tables) -> Iterator[Doubt]:
    """What single tests could not do. The headline counts these, and the report's caveats name them."""
    dropped = [group for group in tables["groups"] if group["status"] == "left out"]
    for test in chain.from_iterable(tables[name] for name in JUDGED_TABLES):
        for reason in _shortfalls(test, dropped):
            yield Doubt(kinds.OF_A_TEST, reason, test["test"], test["segment"])


def _shortfalls(test: Record, dropped: list[Record]) -> Iterator[str]:
    if test["verdict"] == "untestable":
        yield "its two estimates disagree" if test["regression_beyond"] else "it could not be run"
        return
    attributes = test["attribute"].split(" + ")
    left_out = (test["left_out"] or []) + [
        f"{group['attribute']} {group['group']}"
        for group in dropped
        if group["segment"] == test["segment"] and group["attribute"] in attributes
    ]
    if left_out:
        more = f" and {len(left_out) - 6:,} more" if len(left_out) > 6 else ""
        yield f"it left out {'; '.join(left_out[:6]).rstrip('.')}{more}"
    within = test["within_limit"]
    if within is False or (within is None and (test["tolerance"] or test["min_ratio"])):
        yield "it was not shown to be within its limit"
