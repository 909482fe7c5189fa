"""Every table that follows from the tests alone, and the warnings that they give rise to."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby

from fairot_spark.base.errors import quoted
from fairot_spark.inference.measures import GroupTables
from fairot_spark.inference.outcomes import Options, SliceFindings
from fairot_spark.tables.groups import group_columns
from fairot_spark.tables.histogram import histogram_columns
from fairot_spark.tables.impact import impact_columns
from fairot_spark.tables.moves import ToScore, move_columns, sweep_columns
from fairot_spark.tables.rows import Rows, from_columns, where
from fairot_spark.tables.schemas import Record, Tables
from fairot_spark.tables.verdicts import test_tables

_Sets = Callable[[SliceFindings], list[tuple[str, ...]]]


def result_tables(
    findings: list[SliceFindings],
    options: Options,
    to_score: ToScore | None,
    grid: list[float],
    current: float | None,
) -> Tables:
    outcomes = [outcome for found in findings for outcome in found.outcomes]
    tables = test_tables(outcomes, options) | _group_tables(findings, options.alpha, to_score)
    results = [(outcome, outcome.result) for outcome in outcomes if outcome.result]
    tables["moves"] = Rows(from_columns("moves", [move_columns(results, to_score)] if results else []))
    swept = [sweep_columns(outcome, result, grid, current) for outcome, result in results if result.sweep]
    tables["sweep"] = Rows(from_columns("sweep", swept))
    others = ("features", "feature_gaps", "feature_scales", "alternatives", "swaps", "challengers")
    return tables | {name: [] for name in others}


def _once_per_segment(
    findings: list[SliceFindings], sets: _Sets
) -> list[tuple[SliceFindings, tuple[str, ...]]]:
    """An attribute can be in several slices of a segment."""
    first: dict[tuple[str | None, tuple[str, ...]], tuple[SliceFindings, tuple[str, ...]]] = {}
    for found in findings:
        for attributes in sets(found):
            first.setdefault((found.slice.segment, attributes), (found, attributes))
    return list(first.values())


def _stacked(findings: list[SliceFindings], sets: _Sets) -> Iterator[tuple[GroupTables, list[SliceFindings]]]:
    for _, alike in groupby(_once_per_segment(findings, sets), lambda item: id(item[0].vocabulary)):
        items = list(alike)
        yield (
            GroupTables([found.rates(attributes) for found, attributes in items]),
            [found for found, _ in items],
        )


def _group_tables(findings: list[SliceFindings], alpha: float, to_score: ToScore | None) -> Tables:
    groups = [group_columns(tables, alpha) for tables, _ in _stacked(findings, lambda found: found.described)]
    impact = [
        impact_columns(tables, [found.median for found in own], to_score)
        for tables, own in _stacked(findings, lambda found: found.on_the_form)
    ]
    alone = _once_per_segment(findings, lambda found: [(name,) for name in found.slice.leaves.groups])
    scores = []
    for _, items in groupby(alone, lambda item: id(item[0])):
        own = list(items)
        scores += histogram_columns(own[0][0], [name for _, (name,) in own], to_score)
    parts = {"groups": groups, "impact": impact, "scores": scores}
    return {name: Rows(from_columns(name, own)) for name, own in parts.items()}


def result_warnings(tables: Tables) -> list[str]:
    """A one-sided limit says nothing of groups that are ahead of its reference."""
    one_sided = {
        (t["test"], t["segment"])
        for t in tables["tests"]
        if (t["sided"], t["compare"]) == ("one", "reference")
    }
    if not one_sided:
        return []
    ahead: dict[str, Record] = {}
    for row in where(
        tables["comparisons"], lambda gap, *key: key in one_sided and gap < 0, "gap", "test", "segment"
    ):
        if row["judged"] and row["stratum"] is None:
            ahead[row["attribute"]] = min(
                ahead.get(row["attribute"], row), row, key=lambda own: own["gap_high"]
            )
    return [
        f"The reference {quoted(row['reference'])} is not the most selected group of {quoted(attribute)}"
        f"{_among(row)}: {quoted(row['group'])} has {row['rate']:.1%} against its "
        f"{row['reference_rate']:.1%}. To hold the limit against the most selected, as the four-fifths rule "
        "does, use --compare all."
        for attribute, row in ahead.items()
    ]


def _among(row: Record) -> str:
    label = {None: "", 1: " among positive labels", 0: " among negative labels"}[row["label"]]
    return label + ("" if row["segment"] is None else f" in {quoted(row['segment'])}")
