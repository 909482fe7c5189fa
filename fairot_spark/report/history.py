"""The runs of an audit over time, as plain text."""

from __future__ import annotations

from itertools import groupby

from fairot_spark.base.errors import printable
from fairot_spark.report import wording
from fairot_spark.report.terminal import columns
from fairot_spark.tables.schemas import Record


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
