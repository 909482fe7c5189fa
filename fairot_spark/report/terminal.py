"""Verdicts and history as plain text."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Sequence
from itertools import groupby

from fairot_spark.base.errors import printable
from fairot_spark.report import wording
from fairot_spark.tables.schemas import Record, Tables

_MOST_ROWS = 40


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def columns(header: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[int]) -> str:
    cells = [[printable(cell).replace(wording.NOTHING, "-")[:70] for cell in row] for row in (header, *rows)]
    widths = [max(_width(row[index]) for row in cells) for index in range(len(header))]
    cells.insert(1, ["-" * width for width in widths])

    def padded(index: int, cell: str) -> str:
        space = " " * (widths[index] - _width(cell))
        return space + cell if index in right else cell + space

    return "\n".join("  ".join(padded(*item) for item in enumerate(row)).rstrip() for row in cells)


def verdict_text(tables: Tables) -> str:
    tests, run = tables["tests"], tables["runs"][0]
    comparisons = wording.by_test(tables["comparisons"])
    shown = tests
    if len(tests) > _MOST_ROWS:
        shown = sorted(tests, key=lambda t: (t["p_adjusted"] is None, t["p_adjusted"], t["p_value"]))[
            :_MOST_ROWS
        ]
    rows, notes = [], []
    for test in shown:
        name = wording.title(test) + ("" if test["segment"] is None else f" [{test['segment']}]")
        behind = wording.worst(test, comparisons[wording.key_of(test)])
        verdict = "FAIL" if test["verdict"] == "fail" else test["verdict"]
        who = f"{behind.group} vs {behind.other}" if behind else wording.NOTHING
        gap = wording.points(behind.gap if behind else None if test["sided"] == "one" else test["gap"])
        rows.append(
            [name, who, gap, wording.pvalue(test["p_adjusted"]), verdict, wording.changes(test["rows_moved"])]
        )
        if verdict == "untestable" or "may be wrong" in test["note"] or test["statistic"] == float("inf"):
            notes.append(f"{name}: {test['note']}")
    header = ["test", "disadvantaged", "points", "p-value", "verdict", "decisions to change"]
    lines = [columns(header, rows, right={2, 3, 5})]
    if len(shown) < len(tests):
        lines.append(f"... and {len(tests) - len(shown):,} more, in the tests table and the report.")
    adjusted = (
        " P-values are adjusted for the number of tests."
        if any(t["p_adjusted"] != t["p_value"] for t in tests)
        else ""
    )
    lines += [
        "",
        f"{wording.headline(tables)} {run['rows_used']:,} of {run['rows_read']:,} rows were used.{adjusted}",
    ]
    passed = [
        test
        for test in tests
        if test["verdict"] == "pass"
        and wording.key_of(test) in comparisons
        and comparisons[wording.key_of(test)]
    ]
    if passed:
        gaps = [test["detectable_gap"] for test in passed]
        size = "even the largest gap" if None in gaps else f"gaps under {wording.points(max(gaps))} points"
        lines.append(f"A pass is no proof of fairness: {size} could have gone unseen.")
    lines += filter(None, [wording.spared_by_correction(tests)])
    small = dict.fromkeys(
        f"{g['attribute']} {g['group']}"
        for g in tables["groups"]
        if g["too_small"] and g["status"] == "tested"
    )
    if small:
        more = f" and {len(small) - 6:,} more" if len(small) > 6 else ""
        notes.append(
            f"Too small to judge{' in some segment' * (tests[0]['segment'] is not None)}: "
            f"{', '.join(list(small)[:6])}{more}."
        )
    for status in ("pooled", "left out"):
        if names := list(
            dict.fromkeys(f"{g['attribute']} {g['group']}" for g in tables["groups"] if g["status"] == status)
        ):
            notes.append(
                f"Under the minimum group size, and {status}: "
                f"{', '.join(names[:6])}{' and more' * (len(names) > 6)}."
            )
    lines += [printable(note) for note in notes]
    lines += [f"Warning: {printable(warning)}" for warning in run["warnings"]]
    return "\n".join(lines)


def history_text(history: list[Record]) -> str:
    def series(row: Record) -> tuple[str, str, str]:
        return row["name"], wording.title(row), row["segment"] or ""

    blocks = []
    for (name, test, segment), members in groupby(sorted(history, key=series), series):
        rows, previous = [], None
        for row in members:
            comparable = previous is not None and None not in (row["gap"], previous["gap"])
            change = f"{100 * (row['gap'] - previous['gap']):+.1f}" if previous and comparable else ""
            was = (
                f" (was {previous['verdict']})" if previous and previous["verdict"] != row["verdict"] else ""
            )
            figures = [
                wording.count(row["n"]),
                wording.points(row["gap"]),
                change,
                wording.pvalue(row["p_adjusted"]),
            ]
            rows.append([row["date"], row["run_id"], *figures, row["verdict"] + was])
            previous = row
        heading = printable(f"{name}: {test}" + (f" [{segment}]" if segment else ""))
        header = ["date", "run", "rows", "gap (points)", "change", "p-value", "verdict"]
        blocks.append(f"{heading}\n{columns(header, rows, right={2, 3, 4, 5})}")
    return "\n\n".join(blocks)
