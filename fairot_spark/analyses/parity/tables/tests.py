"""The rows of `tests`, and of the tables that go with each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from fairot_spark.analyses.parity.columns import COMPARISONS, ESTIMATES, FINDINGS, NULL_LAW
from fairot_spark.analyses.parity.outcomes import Outcome, Result, Results, claims_from
from fairot_spark.analyses.parity.setup import Test, test_columns
from fairot_spark.analyses.parity.tables.claims import blind_spot_rows, gap_rows, hypothesis_row
from fairot_spark.analyses.parity.tables.comparisons import comparison_columns, finding_columns
from fairot_spark.analyses.parity.tables.estimates import estimates_rows, null_law_row
from fairot_spark.analyses.parity.tables.moves import plan_rows
from fairot_spark.base.dtypes import Ints
from fairot_spark.base.notices import Notice
from fairot_spark.stats.gaps import batches
from fairot_spark.stats.power import blind_spots
from fairot_spark.stats.strata_noise import share_by_chance
from fairot_spark.tables.columns import TableSpec
from fairot_spark.tables.rows import ArrowRows, Columns, Record, Tables
from fairot_spark.tables.shared import NOTICES, TESTS, notice_row, worded

_LAWS_DRAWN = 64


def test_tables(outcomes: list[Outcome]) -> Tables:
    results = [(outcome, outcome.result) for outcome in outcomes if outcome.result]
    notes = [[*outcome.notes(), *_pooling_notes(outcome.test)] for outcome in outcomes]
    rows = [_null(outcome) | worded(its_notes) for outcome, its_notes in zip(outcomes, notes)]
    with_result = [row for row, outcome in zip(rows, outcomes) if outcome.result]
    for row, (outcome, result), plan in zip(with_result, results, plan_rows(results) if results else []):
        row |= _evidence(outcome, result) | plan
    return _gap_tables(results, with_result) | {
        "tests": TESTS.of_records(rows),
        "notices": NOTICES.of_records(
            outcome.test.key | notice_row(*note)
            for outcome, its_notes in zip(outcomes, notes)
            for note in its_notes
        ),
        "estimates": ESTIMATES.of_records(estimates_rows(results)),
        "null_law": NULL_LAW.of_records(_null_laws(results)),
    }


def _gap_tables(results: Results, rows: list[Record]) -> Tables:
    """The tables of the tests' pairs. Their `rows` get the largest gaps and the blind spots."""
    comparisons: list[tuple[Ints, Columns]] = []
    findings: list[tuple[Ints, Columns]] = []
    for batch in batches([result.gaps for _, result in results]):
        batched = [results[index] for index in batch]
        claims, tests = claims_from(batched), [outcome.test for outcome, _ in batched]
        # The weighted gap shrinks a true one, so it would make a blind spot look smaller than it is.
        powered = batched[0][1].regression or claims.gaps
        spots = blind_spots(
            powered, [result.evidence.score for _, result in batched], batched[0][0].levels.strictest
        )
        for index, gaps, blind in zip(batch, gap_rows(claims), blind_spot_rows(claims, spots)):
            rows[index] |= gaps | blind
            rows[index] |= _part_of_chance(results[index][1], rows[index])
        for parts, (test, columns) in (
            (comparisons, comparison_columns(claims, spots)),
            (findings, finding_columns(claims)),
        ):
            parts.append((np.array(batch)[test], test_columns(tests, test) | columns))
        claims.gaps.forget()
    return {"comparisons": _in_order(COMPARISONS, comparisons), "findings": _in_order(FINDINGS, findings)}


def _in_order(table: TableSpec, parts: list[tuple[Ints, Columns]]) -> ArrowRows:
    rows = table.of_columns([columns for _, columns in parts])
    return (
        ArrowRows(rows.table.take(np.argsort(np.concatenate([test for test, _ in parts]), kind="stable")))
        if parts
        else rows
    )


def _null_laws(results: Results) -> Iterator[Record]:
    tested = [(outcome, result) for outcome, result in results if not math.isnan(outcome.p_adjusted)]
    strongest = np.argsort([result.evidence.pvalue for _, result in tested], kind="stable")[:_LAWS_DRAWN]
    for outcome, result in (tested[index] for index in np.sort(strongest)):
        if law := null_law_row(result):
            yield outcome.test.key | law


def _null(outcome: Outcome) -> Record:
    test = outcome.test
    row = hypothesis_row(test.hypothesis, test.leaves, test.groupings, outcome.alpha)
    return row | {"n": test.n, "verdict": outcome.verdict}


def _pooling_notes(test: Test) -> Iterator[tuple[Notice, bool]]:
    for grouping, status in product(test.groupings, ("pooled", "left out")):
        if names := grouping.with_status(status):
            wording = "Under the minimum group size, and {status}: {groups!l}."
            yield Notice("small_groups", wording, status=status, groups=names), False


def _evidence(outcome: Outcome, result: Result) -> Record:
    own_criterion = {} if result.gaps else {"gap": float(np.abs(result.table.violation).max())}
    return own_criterion | {
        "distance": result.projection.statistic / outcome.test.n,
        "statistic": result.projection.statistic,
        "critical_value": result.evidence.critical_value,
        "p_value": result.evidence.pvalue,
        "p_adjusted": outcome.p_adjusted,
        "uneven_labels": bool(result.omissions.uneven_labels) or None,
        "method": result.evidence.method,
        "constraints": result.problem.constraint_count,
        "left_out": result.measured.left_out if result.measured else [],
    }


def _part_of_chance(result: Result, row: Record) -> Record:
    """A plan levels every stratum, also those in which chance alone put the favored group behind."""
    if (
        result.gaps is None
        or result.gaps.pooling is None
        or row["verdict"] != "fail"
        or "rows_moved" not in row
    ):
        return {}
    ahead = result.problem.cells.group == row.get("lead_reference")
    return {
        "rows_moved_by_chance": share_by_chance(result.gaps) * row["rows_moved"],
        "rows_granted_ahead": float(result.plan.rows[ahead, 0].sum()) if ahead.any() else None,
    }
