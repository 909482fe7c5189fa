"""The rows of `impact`: each category against the most selected, as examiners set it out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.hypergeometric import Margins, fisher_pvalues
from fairot_spark.inference.measures import GroupTables
from fairot_spark.inference.pair_tests import PARITY, pair_pvalues, upper_tail
from fairot_spark.inference.rates import Rates
from fairot_spark.inference.unknown_groups import possible_ranges
from fairot_spark.summary.median import Median
from fairot_spark.summary.values import POOLED
from fairot_spark.tables.comparisons import adverse_ratio
from fairot_spark.tables.groups import highest, may_set_the_bar, named
from fairot_spark.tables.moves import ToScore
from fairot_spark.tables.rows import Columns

_MOST_ROWS_FOR_FISHER = 100_000


def impact_columns(groups: GroupTables, medians: list[Median | None], to_score: ToScore | None) -> Columns:
    """All tables have a median, or none has."""
    counts, tables = groups.rows.sum(axis=1), groups.tables
    rows, unknown = counts.sum(axis=1), groups.status == "unknown"
    # The form lists real categories only.
    real = ~((groups.names == POOLED) & groups.per_row(tables.any(groups.status == "pooled")))
    share, shown = rows / groups.per_row(tables.total(rows * real)), (rows > 0) & real
    columns = {"applicants": rows, "selected": counts[:, 1], "share": share, "unknown": unknown}
    columns["under_two_percent"] = (share < 0.02) & ~unknown
    eligible, known = may_set_the_bar(groups, shown), shown & ~unknown

    rates = groups.rates("selection_rate")
    best = highest(groups, rates.rate, eligible)
    columns |= {"selection_rate": rates.rate, "impact_ratio": _ratio(rates.rate, groups.per_row(best), known)}
    others = _others(groups, best, eligible, known)
    columns["compared_with"] = np.where(others, groups.per_row(groups.names[best]), np.array(None))
    against = _against_the_best(groups, best, others)
    if to_score is not None:
        direction = np.sign(to_score(1e6) - to_score(-1e6))
        against["standardized_difference"] = _standardized(groups, groups.per_row(best)) * direction
    columns |= {name: np.where(others, column, np.nan) for name, column in against.items()}
    if (found := [median for median in medians if median]) and to_score is not None:
        columns |= _scoring(groups, found, eligible, known)
        columns["median_score"] = groups.per_row([to_score(median.position) for median in found])
    return named(groups, columns | _if_known(groups, eligible, known), shown)


def _others(groups: GroupTables, best: Ints, eligible: Mask, known: Mask) -> Mask:
    return known & ~groups.is_row(best) & groups.per_row(groups.tables.any(eligible))


def _if_known(groups: GroupTables, eligible: Mask, known: Mask) -> dict[str, Floats]:
    mass, whole = groups.mass.sum(axis=1), groups.vocabulary.weights != "sampling"
    unknown, columns = np.flatnonzero(groups.status == "unknown"), np.full((4, len(known)), np.nan)
    for table in np.flatnonzero(groups.rows[unknown].any(axis=(1, 2)) & groups.tables.any(known)):
        own = groups.start[table] + np.flatnonzero(known[groups.start[table] : unknown[table]])
        found = possible_ranges(mass[own], mass[unknown[table]], eligible[own], whole)
        columns[:, own] = found.rate_min, found.rate_max, found.ratio_min, found.ratio_max
    names = ("selection_rate_min", "selection_rate_max", "impact_ratio_min", "impact_ratio_max")
    return dict(zip(names, columns))


def _ratio(rate: Floats, best: Ints, known: Mask) -> Floats:
    return np.divide(rate, rate[best], out=np.full(len(rate), np.nan), where=known & (rate[best] > 0))


def _chance(groups: GroupTables, best: Rates, own: Rates, others: Mask) -> Floats:
    """The highest was picked after looking, so each p-value allows for every pair of the table."""
    count = groups.per_row(groups.tables.total(others))[others]
    pvalues, pairs = np.full(len(others), np.nan), count * (count + 1) / 2
    pvalues[others] = pair_pvalues(
        best.take(others), own.take(others), PARITY, others[others], pairs, groups.tables.take(others)
    )
    return pvalues


def _fisher(groups: GroupTables, best: Ints, others: Mask) -> Floats:
    rows, hits = groups.rows.sum(axis=(1, 2)), groups.rows[:, :, 1].sum(axis=1)
    plain = groups.vocabulary.weights != "sampling" and not groups.vocabulary.clustered
    pvalues, tested = np.full(len(rows), np.nan), others & plain
    tested &= np.minimum(rows, rows[best]) <= _MOST_ROWS_FOR_FISHER
    pvalues[tested] = fisher_pvalues(
        Margins(rows + rows[best], rows, hits + hits[best]).take(tested), hits[tested]
    )
    return pvalues


def _against_the_best(groups: GroupTables, best: Ints, others: Mask) -> dict[str, Floats]:
    top, own = groups.against("selection_rate", best)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = PARITY.z(top.rate, own.rate, (top.size, own.size))
        if groups.vocabulary.clustered:
            z = np.sign(z) * np.fmin(-special.ndtri(upper_tail(np.abs(z), own.df)), np.abs(z))
        return {
            "p_value": _chance(groups, top, own, others),
            "adverse_ratio": adverse_ratio(own.rate, top.rate),
            "shortfall": groups.rows.sum(axis=(1, 2)) * (top.rate - own.rate),
            "standard_deviations": z,
            "fisher_p_value": _fisher(groups, groups.per_row(best), others),
            "odds_ratio": own.rate * (1 - top.rate) / (top.rate * (1 - own.rate)),
        }


def _standardized(groups: GroupTables, best: Ints) -> Floats:
    """Cohen's d on the signed axis: the difference of means, over the two groups' pooled deviation."""
    mass, rows = groups.mass.sum(axis=(1, 2)), groups.rows.sum(axis=(1, 2))
    cost = groups.joined(lambda own: own.tally(own.part.pieces.cost))
    square = groups.joined(lambda own: own.tally(own.part.pieces.square))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = cost.sum(axis=1) @ [-1, 1] / mass
        squares = rows * (square.sum(axis=(1, 2)) / mass - mean**2)
        pooled = (squares + squares[best]) / (rows + rows[best] - 2)
        return np.where(
            pooled > 1e-12 * (mean**2 + mean[best] ** 2), (mean - mean[best]) / np.sqrt(pooled), np.nan
        )


def _scoring(groups: GroupTables, medians: list[Median], eligible: Mask, known: Mask) -> dict[str, Floats]:
    rates = groups.rates("selection_rate")
    above = [
        np.bincount(own.grouping.own % own.count, median.above, own.count)
        for own, median in zip(groups.parts, medians)
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.concatenate(above) / rates.mass
    best = highest(groups, rate, eligible)
    columns = {"scoring_rate": rate, "scoring_impact_ratio": _ratio(rate, groups.per_row(best), known)}
    if not groups.vocabulary.clustered:
        own, others = replace(rates, rate=np.clip(rate, 0, 1)), _others(groups, best, eligible, known)
        columns["scoring_p_value"] = _chance(groups, own.take(groups.per_row(best)), own, others)
    return columns
