"""What one run says about each pair of groups that a test limits."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import permutations
from statistics import NormalDist
from typing import NamedTuple

from fairot_spark.tables.rows import Record, Tables, values
from fairot_spark.tables.units import IN_POINTS

Sample = tuple[float, float]  # a rate, and its effective size
Pair = tuple[str, str]
_ROOM, _EDGE, _LARGEST_SIZE = 10, 1e-6, 1e12


class Claim(NamedTuple):
    """That `group` is not further behind `other` than the test allows."""

    attribute: str
    label: int | str | None  # or a condition in `gaps`
    other: str
    group: str


def _samples(row: Record) -> dict[str, Sample]:
    def size(effective: str, rows: str) -> float:
        return row[rows] if row[effective] is None else row[effective]

    both = {
        row["reference"]: (row["reference_rate"], size("reference_size", "reference_n")),
        row["group"]: (row["rate"], size("size", "n")),
    }
    return {name: (rate, size) for name, (rate, size) in both.items() if rate is not None and size > 0}


def _pooled(strata: list[dict[str, Sample]], pair: Pair) -> tuple[Sample, ...] | None:
    """Mantel-Haenszel weights, over the strata that hold both groups."""
    shared = [(groups[pair[0]], groups[pair[1]]) for groups in strata if all(g in groups for g in pair)]
    if len(shared) <= 1:
        return shared[0] if shared else None
    weights = [1 / (1 / first[1] + 1 / second[1]) for first, second in shared]
    total = sum(weights)
    return tuple(
        (
            sum(weight * rate for weight, (rate, _) in zip(weights, side)) / total,
            total**2 / sum(weight**2 / size for weight, (_, size) in zip(weights, side)),
        )
        for side in zip(*shared)
    )


def _limited_pairs(test: Record, rows: list[Record]) -> set[Pair]:
    if test["compare"] == "all":
        # The rows set each group against the run's winner, and a bet cannot be placed after the race.
        return set(permutations({row[side] for row in rows for side in ("reference", "group")}, 2))
    pairs = {(row["reference"], row["group"]) for row in rows}
    return pairs | {(b, a) for a, b in pairs} if test["sided"] == "two" else pairs


def _measured(rows: list[Record], pairs: set[Pair]) -> dict[Pair, tuple[Sample, ...]]:
    strata: dict[str | None, dict[str, Sample]] = defaultdict(dict)
    ready: dict[Pair, tuple[Sample, ...]] = {}
    stratified = any(row["stratum"] is not None for row in rows)
    for row in rows:
        samples = _samples(row)
        if row["pooled"] or not stratified:
            ready |= {(a, b): (samples[a], samples[b]) for a, b in permutations(samples, 2)}
        if not row["pooled"]:
            strata[row["stratum"]] |= samples
    # Rates that were pooled for one pair have that pair's weights, so other pairs start from the strata.
    layers = list(strata.values())
    return {pair: both for pair in sorted(pairs) if (both := ready.get(pair) or _pooled(layers, pair))}


def claims_of(
    test: Record, comparisons: list[Record], followed: list[Claim]
) -> dict[Claim, tuple[Sample, ...]]:
    """The samples of `other` and `group`, for each claim that this run bears on."""
    panels: dict[tuple[str, int | None], list[Record]] = defaultdict(list)
    for row in comparisons:
        panels[row["attribute"], row["label"]].append(row)
    claims: dict[Claim, tuple[Sample, ...]] = {}
    for panel, rows in panels.items():
        pairs = _limited_pairs(test, rows)
        if test["sided"] == "two" and not test["tolerance"]:
            # Parity binds every pair, so one stays followed on a day when the largest group is another.
            present = {name for pair in pairs for name in pair}
            pairs |= {c[2:] for c in followed if c[:2] == panel and {c.other, c.group} <= present}
        claims |= {Claim(*panel, *pair): samples for pair, samples in _measured(rows, pairs).items()}
    return claims


def scale_of(test: Record, gaps: list[Record]) -> float:
    """What a regression's gaps are divided by, so that they can stand for small gaps between rates."""
    if test["unit"] in IN_POINTS:
        return 1.0
    spreads = (
        (row["gap_high"] - row["gap_low"]) * row["n"] ** 0.5 + abs(row["gap"])
        for row in gaps
        if row["judged"]
    )
    return _ROOM * (max(spreads) + (test["tolerance"] or 0))


def regression_claims(test: Record, gaps: list[Record], scale: float) -> dict[Claim, tuple[Sample, ...]]:
    """Each gap as that between two rates, with the sizes that make it vary as much."""
    claims: dict[Claim, tuple[Sample, ...]] = {}
    z = NormalDist().inv_cdf(1 - test["alpha"] / 2)
    for row in gaps:
        # Some parts of a test are listed only when they prove a gap, and a bet cannot follow the race.
        if not row["judged"] or (row["condition"] and any(other["condition"] is None for other in gaps)):
            continue
        rate = row["comparable_rate"] or row["reference_mean"]
        ahead = rate if test["min_ratio"] else 0.5 + row["gap"] / scale / 2
        rates = [min(max(rate, _EDGE), 1 - _EDGE) for rate in (ahead, ahead - row["gap"] / scale)]
        error = (row["gap_high"] - row["gap_low"]) / (2 * z * scale)
        size = min(sum(rate * (1 - rate) for rate in rates) / error**2, _LARGEST_SIZE)
        samples, about = tuple((rate, size) for rate in rates), (row["attribute"], row["condition"])
        claims[Claim(*about, row["reference"], row["group"])] = samples
        if test["sided"] == "two" or test["compare"] == "all":
            claims[Claim(*about, row["group"], row["reference"])] = samples[::-1]
    return claims


def count_claims(tables: Tables) -> int:
    """About how many a run has, without making them."""
    every_pair = {test["test"] for test in tables["tests"] if test["compare"] == "all"}
    panels = Counter(values(tables["comparisons"], "test", "segment", "attribute", "label", "stratum"))
    claims = sum(rows * (rows + 1 if panel[0] in every_pair else 2) for panel, rows in panels.items())
    return claims + 2 * len(tables["gaps"])
