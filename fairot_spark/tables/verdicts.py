"""The rows of `tests`, and of the tables that go with each."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.base.errors import listed
from fairot_spark.inference.findings import Findings
from fairot_spark.inference.outcomes import Options, Outcome, Result
from fairot_spark.inference.power import BlindSpots, blind_spots
from fairot_spark.projection.problem import condition
from fairot_spark.summary.vocabulary import Vocabulary
from fairot_spark.tables.comparisons import comparison_rows, finding_rows
from fairot_spark.tables.estimates import estimates_row, null_law_row
from fairot_spark.tables.moves import accuracy, plan_driver
from fairot_spark.tables.schemas import Record, Tables

_LAWS_DRAWN = 64


def test_tables(outcomes: list[Outcome], vocabulary: Vocabulary, options: Options) -> Tables:
    tested = [o for o in outcomes if o.result and not math.isnan(o.p_adjusted)]
    # A lone unfair test must clear the strictest step of the correction.
    working_alpha = options.alpha / (1 if options.correction == "none" else max(len(tested), 1))
    strongest = sorted(tested, key=lambda o: (o.result and o.result.evidence.pvalue) or 0)
    drawn = {id(outcome) for outcome in strongest[:_LAWS_DRAWN]}
    tables: Tables = {"tests": [], "comparisons": [], "findings": [], "estimates": [], "null_law": []}
    for outcome in outcomes:
        key = {"test": outcome.hypothesis.title, "segment": outcome.slice.segment}
        row, result, findings = (
            _claim(outcome, options.alpha),
            outcome.result,
            outcome.findings(options.alpha),
        )
        if result is not None:
            row |= _evidence(outcome, result) | _plan(outcome, result, vocabulary)
            tables["estimates"].append(key | estimates_row(outcome, result))
            if id(outcome) in drawn and (law := null_law_row(result)):
                tables["null_law"].append(key | law)
            if findings is None:
                row["gap"] = float(np.abs(result.table.violation).max())
            else:
                spots = blind_spots(findings.powered, result.evidence.score, working_alpha)
                row |= _gaps(findings) | _blind_spots(findings, spots)
                row["left_out"] = list(dict.fromkeys([*row["left_out"], *findings.gaps.not_judged]))
                tables["comparisons"] += comparison_rows(key, findings, spots)
                tables["findings"] += finding_rows(key, findings)
        note = " ".join([*outcome.notes(), *_pooling_notes(outcome)])
        tables["tests"].append(key | row | {"note": note, "caveats": outcome.caveats()})
    return tables


def _claim(outcome: Outcome, alpha: float) -> Record:
    hypothesis = outcome.hypothesis
    all_pairs = any(hypothesis.all_pairs(grouping.reference_named) for grouping in outcome.groupings)
    references = [] if all_pairs else [g.names[g.reference] for g in outcome.groupings if g.names]
    return {
        "criterion": hypothesis.criterion_name,
        "attribute": hypothesis.attribute,
        "reference": " + ".join(references) or None,
        "compare": None if not isinstance(hypothesis.criterion, str) else "all" if all_pairs else "reference",
        "n": outcome.n,
        "verdict": outcome.verdict(alpha),
        "tolerance": hypothesis.tolerance,
        "min_ratio": hypothesis.min_ratio,
        "sided": "one" if hypothesis.one_sided else "two",
        "alpha": alpha,
        "within_limit": None if hypothesis.exact_parity else False,
    }


def _pooling_notes(outcome: Outcome) -> list[str]:
    notes = []
    for grouping in outcome.groupings:
        for status in ("pooled", "left out"):
            if names := [name for name, own in zip(grouping.names, grouping.status) if own == status]:
                notes.append(f"Under the minimum group size, and {status}: {listed(names)}.")
    return notes


def _evidence(outcome: Outcome, result: Result) -> Record:
    return {
        "distance": result.projection.statistic / outcome.n,
        "statistic": result.projection.statistic,
        "critical_value": result.evidence.critical_value,
        "p_value": result.evidence.pvalue,
        "p_adjusted": outcome.p_adjusted,
        "method": result.evidence.method,
        "constraints": result.problem.constraint_count,
        "left_out": result.problem.omissions.left_out,
    }


def _plan(outcome: Outcome, result: Result, vocabulary: Vocabulary) -> Record:
    plan, part = result.plan, outcome.slice
    selected = part.per_leaf(part.pieces.mass * part.pieces.side)
    row: Record = {"accuracy": accuracy(part, selected)}
    if plan.statistic < math.inf:
        granted, revoked = plan.rows.sum(axis=0)
        row |= {"rows_moved": plan.rows_moved, "rows_granted": granted, "rows_revoked": revoked}
        row |= plan_driver(outcome, result, vocabulary)
        row["accuracy_after"] = accuracy(part, selected + plan.leaf_mass @ [1, -1])
    return row


def _gaps(findings: Findings) -> Record:
    row: Record = {**findings.largest(), "within_limit": findings.within_limit}
    places, pairs, widest = findings.gaps.arms.places, findings.pairs, findings.widest
    if widest is not None:
        ahead, behind = pairs.first[widest], pairs.second[widest]
        row |= {"worst_group": places.group[behind], "compared_with": places.group[ahead]}
        row["worst_condition"] = condition(places.label[behind], None) or None
    if findings.gaps.arms.all_pairs.any():
        row["reference"] = " + ".join(findings.gaps.most_selected)
    return row


def _blind_spots(findings: Findings, spots: BlindSpots) -> Record:
    gap, names = spots.gap[spots.arm >= 0], findings.gaps.arms.places.group[spots.arm[spots.arm >= 0]]
    row: Record = {"blind_groups": list(dict.fromkeys(names[np.isnan(gap)])), "detectable_gap_all": gap.max()}
    if not np.isnan(gap).all():
        worst = np.nanargmax(gap.round(12))
        row |= {
            "detectable_gap": np.nanmin(gap),
            "worst_measured": names[worst],
            "worst_measured_gap": gap[worst],
        }
    return row
