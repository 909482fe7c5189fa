"""The rows of `comparisons`, and of `findings`: the few comparisons that a reader is told of."""

from __future__ import annotations

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.findings import Findings, gap_and_ratio
from fairot_spark.inference.intervals import Interval, wilson
from fairot_spark.inference.pairs import Pairs
from fairot_spark.inference.power import BlindSpots
from fairot_spark.tables.schemas import TOO_SMALL


def interval_columns(name: str, interval: Interval) -> dict[str, Floats]:
    return {name: interval.value, f"{name}_low": interval.low, f"{name}_high": interval.high}


def adverse_ratio(rate: Floats, other: Floats | float) -> Floats:
    """Of the rates of unfavorable decisions."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (1 - rate) / (1 - np.asarray(other))


def _shared(findings: Findings, pairs: Pairs) -> dict[str, Floats]:
    places = findings.gaps.arms.places.take(pairs.second)
    return {
        "attribute": places.attribute,
        "group": places.group,
        "reference": findings.gaps.arms.places.group[pairs.first],
        "label": places.label,
        "stratum": np.where(pairs.pooled, np.array(None), places.stratum),
        "pooled": pairs.pooled,
        "n": pairs.b_rows,
        "reference_n": pairs.a_rows,
        "rate": pairs.b.rate,
        "reference_rate": pairs.a.rate,
        "adverse_ratio": adverse_ratio(pairs.b.rate, pairs.a.rate),
    }


def comparison_columns(findings: Findings, spots: BlindSpots) -> tuple[Ints, dict[str, Floats]]:
    """Each row's test, and the columns."""
    gaps, index = findings.gaps, findings.gaps.listed
    pairs = findings.pairs.take(index)
    # A tiny group is never the one that others are set against, even if it is ahead.
    tiny_ahead = (
        gaps.arms.all_pairs[pairs.first] & ~gaps.judged_arms[pairs.first] & gaps.judged_arms[pairs.second]
    )
    pairs = pairs.turned(findings.reference_second[index] | tiny_ahead)
    gap, ratio = gap_and_ratio(pairs, findings.alpha)
    alone = pairs.b.where(~pairs.pooled, gaps.rates.take(pairs.second))
    columns = _shared(findings, pairs) | interval_columns("rate", wilson(alone, findings.alpha))
    columns |= interval_columns("gap", gap) | interval_columns("ratio", ratio)
    columns |= {
        "size": pairs.b.size,
        "reference_size": pairs.a.size,
        "odds_ratio": pairs.odds,
        "detectable_gap": np.where(gaps.leading[index], spots.gap[gaps.arms.overall[pairs.second]], np.nan),
        "too_small": np.minimum(pairs.a_rows, pairs.b_rows) < TOO_SMALL,
        "judged": gaps.judged[index],
        "beyond_tolerance": findings.proven[index],
    }
    return findings.tests.of[index], columns


def finding_columns(findings: Findings) -> tuple[Ints, dict[str, Floats]]:
    index = findings.reported()
    tests = findings.tests.take(index)
    pairs, proven = findings.pairs.take(index), findings.proven[index]
    columns = _shared(findings, pairs) | {"rank": tests.ranks() + 1, "proven": proven}
    alone = findings.gaps.strata_pooled[index] == 1
    columns["stratum"] = np.where(alone, findings.gaps.arms.places.stratum[pairs.second], columns["stratum"])
    columns["pooled"] = pairs.pooled & ~alone
    for name, own, joint in zip(
        ("gap", "ratio"), gap_and_ratio(pairs, findings.alpha), findings.intervals(index)
    ):
        ends = np.where(proven, own.low, joint.low), np.where(proven, own.high, joint.high)
        columns |= interval_columns(name, Interval(own.value, *ends))
    return tests.of, columns
