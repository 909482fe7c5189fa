"""Take small groups out of what a report shows. The tables keep them."""

from __future__ import annotations

import re

from fairot_spark.base.errors import quoted
from fairot_spark.report import wording
from fairot_spark.tables.schemas import Record, Tables


def suppress(tables: Tables, history: list[Record], least: int) -> tuple[Tables, list[Record]]:
    def small(comparison: Record) -> bool:
        return bool(min(comparison["n"], comparison["reference_n"]) < least)

    hidden = [g for g in tables["groups"] if g["n"] < least]
    places = {(g["attribute"], g["group"], g["segment"]) for g in hidden}
    touched = [c for c in tables["comparisons"] if small(c)]
    names = {quoted(g["group"]) for g in hidden} | {quoted(c["group"]) for c in touched}
    # A test's largest gap, and its sweep, may be a hidden group's.
    revealing = {wording.key_of(c) for c in touched}

    def censored(text: str) -> str:
        return " ".join(
            s for s in re.split(r"(?<=\.) (?=[A-Z])", text) if not any(name in s for name in names)
        )

    def blanked(test: Record) -> Record:
        gaps = dict.fromkeys(("gap", "gap_low", "gap_high")) if wording.key_of(test) in revealing else {}
        return test | gaps | {"note": censored(test["note"])}

    run = tables["runs"][0]
    shown = tables | {
        "tests": [blanked(test) for test in tables["tests"]],
        "groups": [g for g in tables["groups"] if g["n"] >= least],
        "impact": [row for row in tables["impact"] if row["applicants"] >= least],
        "comparisons": [c for c in tables["comparisons"] if not small(c)],
        "moves": [move for move in tables["moves"] if move["n"] >= least],
        "scores": [b for b in tables["scores"] if (b["attribute"], b["group"], b["segment"]) not in places],
        "sweep": [row for row in tables["sweep"] if wording.key_of(row) not in revealing],
        "runs": [run | {"warnings": [text for text in map(censored, run["warnings"]) if text]}],
    }
    return shown, [row for row in history if wording.key_of(row) not in revealing]
