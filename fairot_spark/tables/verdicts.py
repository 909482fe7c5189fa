"""The rows of `tests`, and of the tables that go with each."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.base.dtypes import Ints
from fairot_spark.base.errors import listed
from fairot_spark.inference.findings import Findings
from fairot_spark.inference.gaps import batches
from fairot_spark.inference.outcomes import Options, Outcome, Result, findings_of
from fairot_spark.inference.power import BlindSpots, blind_spots
from fairot_spark.projection.problem import condition
from fairot_spark.tables.comparisons import comparison_columns, finding_columns
from fairot_spark.tables.estimates import estimates_row, null_law_row
from fairot_spark.tables.moves import Results, keys, plan_rows
from fairot_spark.tables.rows import Columns, Rows, from_columns, from_records
from fairot_spark.tables.schemas import Record, Tables, records

_LAWS_DRAWN = 64


def test_tables(outcomes: list[Outcome], options: Options) -> Tables:
    results = [(outcome, outcome.result) for outcome in outcomes if outcome.result]
    tested = [(outcome, result) for outcome, result in results if not math.isnan(outcome.p_adjusted)]
    # A lone unfair test must clear the strictest step of the correction.
    working_alpha = options.alpha / (1 if options.correction == "none" else max(len(tested), 1))
    rows = [_key(outcome) | _claim(outcome, options.alpha) for outcome in outcomes]
    with_result = [row for row, outcome in zip(rows, outcomes) if outcome.result]
    for row, (outcome, result), plan in zip(with_result, results, plan_rows(results) if results else []):
        row |= _evidence(outcome, result) | plan
    estimates = (_key(outcome) | estimates_row(outcome, result) for outcome, result in results)
    return _gap_tables(results, with_result, options.alpha, working_alpha) | {
        "tests": rows,
        "estimates": Rows(from_records("estimates", estimates)),
        "null_law": _null_laws(tested),
    }


def _gap_tables(results: Results, rows: list[Record], alpha: float, working_alpha: float) -> Tables:
    """The tables of the tests' pairs. Their `rows` get the largest gaps and the blind spots."""
    parts: dict[str, list[tuple[Ints, Columns]]] = {"comparisons": [], "findings": []}
    for batch in batches([result.gaps for _, result in results]):
        outcomes = [results[index][0] for index in batch]
        findings = findings_of(outcomes, alpha)
        spots = blind_spots(findings.powered, [results[i][1].evidence.score for i in batch], working_alpha)
        for index, gaps, blind in zip(batch, _gaps(findings), _blind_spots(findings, spots)):
            rows[index] |= gaps | blind
        for name, (test, columns) in zip(
            parts, (comparison_columns(findings, spots), finding_columns(findings))
        ):
            parts[name].append((np.array(batch)[test], keys(outcomes, test) | columns))
    return {name: _in_order(name, own) for name, own in parts.items()}


def _in_order(name: str, parts: list[tuple[Ints, Columns]]) -> Rows:
    table = from_columns(name, [columns for _, columns in parts])
    return Rows(
        table.take(np.argsort(np.concatenate([test for test, _ in parts]), kind="stable")) if parts else table
    )


def _null_laws(tested: Results) -> list[Record]:
    strongest = np.argsort([result.evidence.pvalue for _, result in tested], kind="stable")[:_LAWS_DRAWN]
    drawn = (tested[index] for index in np.sort(strongest))
    return [_key(outcome) | law for outcome, result in drawn if (law := null_law_row(result))]


def _key(outcome: Outcome) -> Record:
    return {"test": outcome.hypothesis.title, "segment": outcome.slice.segment}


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
        "note": " ".join([*outcome.notes(), *_pooling_notes(outcome)]),
        "caveats": outcome.caveats(),
    }


def _pooling_notes(outcome: Outcome) -> list[str]:
    notes = []
    for grouping in outcome.groupings:
        for status in ("pooled", "left out"):
            if names := [name for name, own in zip(grouping.names, grouping.status) if own == status]:
                notes.append(f"Under the minimum group size, and {status}: {listed(names)}.")
    return notes


def _evidence(outcome: Outcome, result: Result) -> Record:
    not_judged = result.gaps.not_judged if result.gaps else []
    own_criterion = {} if result.gaps else {"gap": float(np.abs(result.table.violation).max())}
    return own_criterion | {
        "distance": result.projection.statistic / outcome.n,
        "statistic": result.projection.statistic,
        "critical_value": result.evidence.critical_value,
        "p_value": result.evidence.pvalue,
        "p_adjusted": outcome.p_adjusted,
        "method": result.evidence.method,
        "constraints": result.problem.constraint_count,
        "left_out": list(dict.fromkeys([*result.problem.omissions.left_out, *not_judged])),
    }


def _gaps(findings: Findings) -> list[Record]:
    rows = records({}, {**findings.largest(), "within_limit": findings.within_limit})
    places, pairs = findings.gaps.arms.places, findings.pairs
    for row, widest in zip(rows, findings.widest.tolist()):
        if widest >= 0:
            ahead, behind = pairs.first[widest], pairs.second[widest]
            row |= {"worst_group": places.group[behind], "compared_with": places.group[ahead]}
            row["worst_condition"] = condition(places.label[behind], None) or None
    if findings.gaps.arms.all_pairs.any():
        for row, names in zip(rows, findings.gaps.most_selected):
            row["reference"] = " + ".join(names)
    return rows


def _blind_spots(findings: Findings, spots: BlindSpots) -> list[Record]:
    gap, arm = spots.gap[spots.arm >= 0], spots.arm[spots.arm >= 0]
    names, blind = findings.gaps.arms.places.group[arm], np.isnan(gap)
    tests = findings.gaps.arm_tests.take(arm)
    worst = tests.first(-gap.round(12))  # NaN sorts last
    columns = {
        "blind_groups": [list(dict.fromkeys(own)) for own in tests.take(blind).lists(names[blind])],
        "detectable_gap_all": tests.reduce(np.maximum, gap, -np.inf),
        "detectable_gap": tests.reduce(np.fmin, gap, np.nan),
        "worst_measured": np.where(blind[worst], np.array(None), names[worst]),
        "worst_measured_gap": gap[worst],
    }
    return records({}, columns)
