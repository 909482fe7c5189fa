"""Verdicts as plain text."""

from __future__ import annotations

from fairot_spark.base.errors import printable
from fairot_spark.report.overview import Overview
from fairot_spark.report.summary import Summary
from fairot_spark.tables.rows import Tables


def verdict_text(tables: Tables) -> str:
    summary = Summary(Overview(tables))
    paragraphs = [
        [*summary.opening, *summary.findings, summary.caution],
        summary.remedies,
        [*summary.tests.lines, summary.left_off],
        *(listing.lines for listing in summary.listings),
        summary.notes,
    ]
    texts = ("\n".join(printable(line) for line in lines if line) for lines in paragraphs)
    return "\n\n".join(filter(None, texts))
