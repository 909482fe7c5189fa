"""Every table that follows from the tests alone, and the warnings that they give rise to."""

from __future__ import annotations

from fairot_spark.base.errors import quoted
from fairot_spark.inference.outcomes import Options, SliceFindings
from fairot_spark.tables.groups import group_rows
from fairot_spark.tables.histogram import histogram_rows
from fairot_spark.tables.impact import impact_rows
from fairot_spark.tables.moves import ToScore, move_rows, sweep_rows
from fairot_spark.tables.schemas import Record, Tables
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
    tables = test_tables(outcomes, vocabulary, options) | _group_tables(findings, options.alpha, to_score)
    tables |= {"moves": [], "sweep": [], "features": [], "feature_gaps": [], "feature_scales": []}
    tables |= {"alternatives": [], "swaps": [], "challengers": []}
    for outcome in outcomes:
        if outcome.result is not None:
            tables["moves"] += move_rows(outcome, outcome.result, vocabulary, to_score)
            tables["sweep"] += sweep_rows(outcome, outcome.result, grid, current)
    return tables


def _group_tables(findings: list[SliceFindings], alpha: float, to_score: ToScore | None) -> Tables:
    tables: Tables = {"groups": [], "impact": [], "scores": []}
    done: set[tuple[str | None, str, tuple[str, ...]]] = set()

    def new(found: SliceFindings, table: str, sets: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
        """An attribute can be in several slices of a segment."""
        fresh = [own for own in sets if (found.slice.segment, table, own) not in done]
        done.update((found.slice.segment, table, own) for own in fresh)
        return fresh

    for found in findings:
        for attributes in new(found, "groups", found.described):
            tables["groups"] += group_rows(found.rates(attributes), alpha)
        for attributes in new(found, "impact", found.on_the_form):
            tables["impact"] += impact_rows(found.rates(attributes), found.median, to_score)
        for attributes in new(found, "scores", [(name,) for name in found.slice.leaves.groups]):
            tables["scores"] += histogram_rows(found, found.grouping(attributes), to_score)
    return tables


def result_warnings(tables: Tables) -> list[str]:
    """A one-sided limit says nothing of groups that are ahead of its reference."""
    one_sided = {
        (t["test"], t["segment"])
        for t in tables["tests"]
        if (t["sided"], t["compare"]) == ("one", "reference")
    }
    ahead: dict[str, Record] = {}
    for row in tables["comparisons"]:
        if (
            (row["test"], row["segment"]) in one_sided
            and row["judged"]
            and row["stratum"] is None
            and row["gap"] < 0
        ):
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
