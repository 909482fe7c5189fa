"""The rows of `tests`, `comparisons`, `estimates` and `null_law`."""

from __future__ import annotations

import math

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import listed
from fairot_spark.inference.intervals import detectable_gap, difference, ratio, wilson
from fairot_spark.inference.outcomes import Outcome, Result
from fairot_spark.projection.problem import Arms
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.vocabulary import Vocabulary
from fairot_spark.tables.schemas import TOO_SMALL, Record, Tables

_LAW_POINTS = 24
_LAWS_DRAWN = 64


def accuracy(part: Slice, selected: Floats) -> float:
    """The share of labeled rows decided rightly, given the mass selected per leaf."""
    mass, label = part.per_leaf(part.pieces.mass), part.leaves.label
    labeled = label >= 0
    right = np.where(label == 1, selected, mass - selected)
    return float(right[labeled].sum() / mass[labeled].sum()) if labeled.any() else math.nan


def rows_per_cell(outcome: Outcome, result: Result, vocabulary: Vocabulary) -> Floats:
    problem = result.problem
    return np.bincount(
        problem.cell_of_leaf + 1, vocabulary.rows_per_leaf(outcome.slice), len(problem.cells) + 1
    )[1:]


def test_tables(outcomes: list[Outcome], vocabulary: Vocabulary, alpha: float, correction: str) -> Tables:
    tested = sum(not math.isnan(outcome.p_adjusted) for outcome in outcomes)
    # A lone unfair test must clear the strictest step of the correction.
    working_alpha = alpha if correction == "none" else alpha / max(tested, 1)
    strongest = sorted(
        (o for o in outcomes if o.result and o.p_adjusted >= 0),
        key=lambda o: (o.result and o.result.evidence.pvalue) or 0,
    )
    drawn = {id(outcome) for outcome in strongest[:_LAWS_DRAWN]}
    tables: Tables = {"tests": [], "comparisons": [], "estimates": [], "null_law": []}
    for outcome in outcomes:
        hypothesis, result = outcome.hypothesis, outcome.result
        key = {"test": hypothesis.title, "segment": outcome.slice.segment}
        row = key | {
            "criterion": hypothesis.criterion_name,
            "attribute": hypothesis.attribute,
            "reference": " + ".join(g.names[g.reference] for g in outcome.groupings if g.names) or None,
            "n": outcome.n,
            "verdict": "untestable",
            "tolerance": hypothesis.tolerance,
            "min_ratio": hypothesis.min_ratio,
            "sided": "one" if hypothesis.bounds[0] == -math.inf else "two",
            "alpha": alpha,
        }
        notes = [outcome.reason, *_pooling_notes(outcome)]
        if result is not None:
            row |= _verdict(outcome, result, alpha)
            notes = [result.evidence.note, *notes, *result.problem.notes]
            if isinstance(result.problem.form, Arms):
                sizes, compared = _compare(
                    outcome, result, result.problem.form, vocabulary, alpha, working_alpha
                )
                row |= sizes
                tables["comparisons"] += [key | comparison for comparison in compared]
                small = [
                    c["group" if c["n"] < TOO_SMALL else "reference"] for c in compared if c["too_small"]
                ]
                if small:
                    notes.append(
                        f"Too small to judge alone (under {TOO_SMALL} rows): {listed(dict.fromkeys(small))}."
                    )
            else:
                row["gap"] = float(np.abs(result.table.violation).max())
            if result.projection.statistic == math.inf:
                notes.append(
                    "No change of decisions can meet the criterion: too few rows can cross the boundary."
                )
            tables["estimates"].append(key | _estimates(outcome, result))
            if id(outcome) in drawn and (law := _null_law(result)):
                tables["null_law"].append(key | law)
        tables["tests"].append(row | {"note": " ".join(filter(None, notes))})
    return tables


def _pooling_notes(outcome: Outcome) -> list[str]:
    notes = []
    for grouping in outcome.groupings:
        for status in ("pooled", "left out"):
            if names := [name for name, own in zip(grouping.names, grouping.status) if own == status]:
                notes.append(f"Under the minimum group size, and {status}: {listed(names)}.")
    return notes


def _verdict(outcome: Outcome, result: Result, alpha: float) -> Record:
    projection, evidence, part = result.projection, result.evidence, outcome.slice
    selected = part.per_leaf(part.pieces.mass * part.pieces.side)
    after = accuracy(part, selected + projection.leaf_mass @ [1, -1])
    adjusted = outcome.p_adjusted
    return {
        "distance": projection.statistic / outcome.n,
        "statistic": projection.statistic,
        "critical_value": evidence.critical_value,
        "p_value": evidence.pvalue,
        "p_adjusted": adjusted,
        "method": evidence.method,
        "verdict": "untestable" if math.isnan(adjusted) else "fail" if adjusted < alpha else "pass",
        "rows_moved": projection.rows_moved,
        "constraints": len(result.problem.constraints),
        "accuracy": accuracy(part, selected),
        "accuracy_after": after if projection.statistic < math.inf else None,
    }


def _compare(
    outcome: Outcome, result: Result, arms: Arms, vocabulary: Vocabulary, alpha: float, working_alpha: float
) -> tuple[Record, list[Record]]:
    hypothesis, rates = outcome.hypothesis, result.table.arms
    base, own = arms.pairs
    rows = arms.members @ rows_per_cell(outcome, result, vocabulary)
    single = wilson(rates, alpha)
    gap, quotient = (
        difference(single.take(base), single.take(own)),
        ratio(single.take(own), single.take(base)),
    )
    lower, upper = hypothesis.bounds
    anchor = rates.rate[base] if not hypothesis.exact_parity else result.table.fitted[base]
    sizes = rates.size[base], rates.size[own]
    allowed = hypothesis.ratio * anchor - upper
    detectable = detectable_gap(anchor, allowed, sizes, len(own), working_alpha, hypothesis.exact_parity)

    # The largest gap is picked after looking at all, so its interval must hold for all at once.
    joint = wilson(rates, alpha / len(own))
    all_gaps, all_ratios = (
        difference(joint.take(base), joint.take(own)),
        ratio(joint.take(own), joint.take(base)),
    )
    beyond = (
        all_ratios.high < hypothesis.ratio
        if hypothesis.min_ratio
        else (all_gaps.low > upper) | (all_gaps.high < lower)
    )
    columns = {"n": rows[own], "reference_n": rows[base], "reference_rate": rates.rate[base]}
    for name, interval in (("rate", single.take(own)), ("gap", gap), ("ratio", quotient)):
        columns |= {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}
    columns |= {"detectable_gap": detectable, "beyond_tolerance": beyond}
    columns["too_small"] = np.minimum(rows[own], rows[base]) < TOO_SMALL
    comparisons = []
    for reference, group, values in zip(base, own, zip(*(column.tolist() for column in columns.values()))):
        place = arms.places[group]
        names = {
            "attribute": place.attribute,
            "group": place.group,
            "reference": arms.places[reference].group,
        }
        comparisons.append(
            names | {"label": place.label, "stratum": place.stratum} | dict(zip(columns, values))
        )

    one_sided = lower == -math.inf
    severity = (
        -np.nan_to_num(quotient.value, nan=np.inf)
        if hypothesis.min_ratio
        else gap.value
        if one_sided
        else np.abs(gap.value)
    )
    worst = int(np.argmax(severity))
    behind, ahead = (own[worst], base[worst]) if gap.value[worst] > 0 else (base[worst], own[worst])
    summary: Record = {
        "gap": np.abs(gap.value).max(),
        "gap_low": max(np.maximum(all_gaps.low, -all_gaps.high).max(), 0),
        "gap_high": np.maximum(all_gaps.high, -all_gaps.low).max(),
        "ratio": np.fmin.reduce(quotient.value),
        "ratio_low": np.fmin.reduce(all_ratios.low),
        "ratio_high": np.fmin.reduce(all_ratios.high),
        "detectable_gap": np.fmin.reduce(detectable),
        "detectable_gap_all": detectable.max(),
    }
    if gap.value[worst] > 0 or (gap.value[worst] < 0 and not one_sided):
        place = arms.places[behind]
        summary |= {"worst_group": place.group, "compared_with": arms.places[ahead].group}
        summary["worst_condition"] = place.condition or None
    return summary, comparisons


def _estimates(outcome: Outcome, result: Result) -> Record:
    evidence, projection = result.evidence, result.projection
    return {
        "constraints": result.problem.constraints,
        "bandwidth": outcome.slice.bandwidth,
        "S": evidence.s.tolist(),
        "Sigma": evidence.sigma.tolist(),
        "gamma": projection.gamma.tolist() if projection.statistic < math.inf else None,
        "violation": result.table.violation.tolist(),
        "primal": projection.statistic,
        "dual": projection.dual_value,
        "score_statistic": evidence.score and evidence.score.statistic,
        "score_p_value": evidence.score and evidence.score.pvalue,
    }


def _null_law(result: Result) -> Record | None:
    """Points on the law's tail, on the scale of the statistic that decided, for the report to draw."""
    evidence = result.evidence
    if evidence.law is None or evidence.law.scale == 0 or not (end := evidence.law.isf(0.001)):
        return None
    observed = (
        evidence.score.equivalent
        if evidence.method == "score" and evidence.score
        else result.projection.statistic
    )
    grid = (end * np.linspace(0.03, 1, _LAW_POINTS) ** 2).tolist()
    return {"observed": observed, "statistic": grid, "tail_probability": [evidence.law.sf(x) for x in grid]}
