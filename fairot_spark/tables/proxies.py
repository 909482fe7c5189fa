"""What a proxy attribute changes in the tables: the regression estimates, and what does not apply."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from fairot_spark.inference.intervals import difference, ratio, wilson
from fairot_spark.inference.measures import GroupTables
from fairot_spark.inference.proxy_outcomes import ProxyFindings, ProxySliceFindings
from fairot_spark.inference.proxy_rates import Estimate, ProxyGaps
from fairot_spark.tables.comparisons import interval_columns
from fairot_spark.tables.groups import group_columns
from fairot_spark.tables.schemas import Record, Tables, records

_OF_GROUPS = [f"{name}{end}" for name in ("selection_rate", "impact_ratio") for end in ("", "_low", "_high")]
# These need whole people, or a cut-off for each group.
_UNDEFINED = {
    "tests": ("plan_driver", "plan_driver_n"),
    "estimates": ("S",),
    "moves": ("cutoff", "cutoff_score", "share_at_cutoff"),
    "impact": (
        "standardized_difference",
        "selection_rate_min",
        "selection_rate_max",
        "impact_ratio_min",
        "impact_ratio_max",
    ),
}


def add_regression(tables: Tables, findings: Sequence[ProxySliceFindings], alpha: float) -> None:
    rows: dict[tuple[str, str, str | None], list[Record]] = defaultdict(list)
    for name in (
        ("tests", "comparisons", "findings", "estimates", "moves", "groups", "impact") if findings else ()
    ):
        tables[name] = list(tables[name])  # records, which can be changed
        for row in tables[name]:
            rows[name, row["test" if "test" in row else "attribute"], row["segment"]].append(row)
    for found in findings:
        for name, key, changes in _changes(found, rows, alpha):
            for row, change in zip(rows[name, key, found.slice.segment], changes):
                row |= change


def _changes(
    found: ProxySliceFindings, rows: dict[tuple[str, str, str | None], list[Record]], alpha: float
) -> Iterator[tuple[str, str, list[Record]]]:
    """A table, the test or attribute, and a change for each of its rows."""
    attribute, segment = found.part.proxy.name, found.slice.segment
    regressed = records({}, group_columns(GroupTables([found.estimated(Estimate.regression)]), alpha))
    yield "groups", attribute, [{f"regression_{n}": row.get(n) for n in _OF_GROUPS} for row in regressed]
    for outcome in found.proxy_outcomes:
        title, findings = outcome.hypothesis.title, outcome.findings(alpha)
        yield "tests", title, [{"estimated": True} | ({} if findings is None else _largest(findings))]
        if findings is not None:
            yield "estimates", title, [{"Sigma": _sigma(findings).tolist()}]
            for name in ("comparisons", "findings"):
                yield name, title, _pairs(findings, rows[name, title, segment])
    for name, columns in _UNDEFINED.items():
        for key in [attribute] if name == "impact" else [o.hypothesis.title for o in found.outcomes]:
            yield name, key, [dict.fromkeys(columns)] * len(rows[name, key, segment])


def _largest(findings: ProxyFindings) -> Record:
    row: Record = {
        f"regression_{name}": value.item() for name, value in findings.regression.largest().items()
    }
    limited = not findings.hypothesis.exact_parity
    return row | {"regression_beyond": findings.beyond is not None if limited else None}


def _sigma(findings: ProxyFindings) -> np.ndarray:
    gaps = findings.gaps
    assert isinstance(gaps, ProxyGaps)
    contrast = gaps.arms.contrast(np.eye(len(gaps.arms.mass)), gaps.limit.ratio)
    return gaps.problem.n * contrast @ gaps.estimate.noise @ contrast.T


def _pairs(findings: ProxyFindings, rows: list[Record]) -> list[Record]:
    gaps, alpha = findings.regression.gaps, findings.alpha
    assert isinstance(gaps, ProxyGaps)
    arm = {place: index for index, place in enumerate(zip(gaps.arms.places.group, gaps.arms.places.label))}
    first, second = (
        np.array([arm[row[side], row["label"]] for row in rows], int) for side in ("reference", "group")
    )
    rate = gaps.estimate.rate
    quotient = np.divide(rate[second], rate[first], out=np.ones(len(rows)), where=rate[first] > 0)
    a, b = (wilson(side, alpha) for side in gaps.estimate.paired(first, second, 1.0))
    below, above = (wilson(side, alpha) for side in gaps.estimate.paired(first, second, quotient))
    columns = {"regression_rate": b.value, "regression_reference_rate": a.value}
    columns |= interval_columns("regression_gap", difference(a, b))
    return records({}, columns | interval_columns("regression_ratio", ratio(above, below)))
