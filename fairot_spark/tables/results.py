"""Every table that follows from the tests alone."""

from __future__ import annotations

from fairot_spark.inference.outcomes import Options, SliceFindings
from fairot_spark.tables.groups import ToScore, group_tables
from fairot_spark.tables.moves import move_rows, sweep_rows
from fairot_spark.tables.schemas import Tables
from fairot_spark.tables.verdicts import test_tables


def result_tables(
    findings: list[SliceFindings],
    options: Options,
    to_score: ToScore | None,
    grid: list[float],
    current: float | None,
) -> Tables:
    outcomes, vocabulary = (
        [outcome for found in findings for outcome in found.outcomes],
        findings[0].vocabulary,
    )
    tables = test_tables(outcomes, vocabulary, options.alpha, options.correction)
    tables |= group_tables(findings, options.alpha, to_score) | {"moves": [], "sweep": [], "features": []}
    for outcome in outcomes:
        if outcome.result is not None:
            tables["moves"] += move_rows(outcome, outcome.result, vocabulary, to_score)
            tables["sweep"] += sweep_rows(outcome, outcome.result, grid, current)
    return tables
