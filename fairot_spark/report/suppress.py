"""Take small groups out of what a report shows. The tables keep them."""

from __future__ import annotations

import re

from fairot_spark.base.errors import quoted
from fairot_spark.report import wording
from fairot_spark.tables.rows import values, where
from fairot_spark.tables.schemas import Record, Tables

_UNNAMED = "a hidden group"


def suppress(tables: Tables, history: list[Record], least: int) -> tuple[Tables, list[Record]]:
    def small(comparison: Record) -> bool:
        return bool(min(comparison["n"], comparison["reference_n"]) < least)

    groups = values(tables["groups"], "attribute", "group", "segment", "n")
    places = {(attribute, group, segment) for attribute, group, segment, n in groups if n < least}
    # A small cell of one stratum hides its own row. The pooled gap does not give it away.
    touched = where(
        tables["comparisons"],
        lambda stratum, pooled, *sizes: min(sizes) < least and (stratum is None or pooled is None),
        "stratum",
        "pooled",
        "n",
        "reference_n",
    )
    names = {group for _, group, _ in places}
    for side in (("group", "n"), ("reference", "reference_n")):
        names |= {name for name, n in values(touched, *side) if n < least}
    # A test's largest gap, and its sweep, may be a hidden group's.
    revealing = set(values(touched, "test", "segment"))
    findings = wording.by_test(list(tables["findings"]))
    shown_findings = {key: [row for row in rows if not small(row)] for key, rows in findings.items()}

    def censored(text: str) -> str:
        sentences = re.split(r"(?<=\.) (?=[A-Z0-9])", text)
        return " ".join(s for s in sentences if not any(quoted(name) in s for name in names))

    def anonymous(name: str | None) -> str | None:
        return _UNNAMED if name in names else name

    def blanked(test: Record) -> Record:
        key = wording.key_of(test)
        hidden = any(small(row) and (row["proven"] or row["rank"] == 1) for row in findings[key])
        if test["verdict"] == "fail" and not any(row["proven"] for row in shown_findings.get(key, [])):
            # Its failure may be a hidden group's, and must not be read as a visible one's.
            hidden |= key in revealing
            shown_findings[key] = [] if hidden else shown_findings.get(key, [])
        changes: Record = dict.fromkeys(("gap", "gap_low", "gap_high")) if key in revealing else {}
        if test["plan_driver"] and test["plan_driver_n"] < least:
            changes |= {"plan_driver": _UNNAMED, "plan_driver_n": None}
        return (
            test
            | changes
            | {
                "hidden": hidden and test["verdict"] == "fail",
                "note": censored(test["note"]),
                "caveats": [text for text in map(censored, test["caveats"]) if text],
                "blind_groups": [anonymous(name) for name in test["blind_groups"] or []],
                "worst_measured": anonymous(test["worst_measured"]),
            }
        )

    def without_best(row: Record) -> Record:
        hidden = (row["attribute"], row["compared_with"], row["segment"]) in places
        return row | {"compared_with": None} if hidden else row

    run, tests = tables["runs"][0], [blanked(test) for test in tables["tests"]]
    unexplained = {
        wording.key_of(t) for t in tests if t["hidden"] and not shown_findings.get(wording.key_of(t))
    }
    shown = tables | {
        "tests": tests,
        "findings": [row for rows in shown_findings.values() for row in rows],
        "groups": where(tables["groups"], lambda n: n >= least, "n"),
        "impact": [without_best(row) for row in tables["impact"] if row["applicants"] >= least],
        "comparisons": where(tables["comparisons"], lambda *sizes: min(sizes) >= least, "n", "reference_n"),
        "moves": where(
            tables["moves"], lambda n, *key: n >= least and key not in unexplained, "n", "test", "segment"
        ),
        "scores": where(
            tables["scores"], lambda *place: place not in places, "attribute", "group", "segment"
        ),
        "sweep": where(tables["sweep"], lambda *key: key not in revealing, "test", "segment"),
        "runs": [run | {"warnings": [text for text in map(censored, run["warnings"]) if text]}],
    }
    return shown, [row for row in history if wording.key_of(row) not in revealing]
