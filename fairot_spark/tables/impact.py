"""The rows of `impact`: each category against the most selected, as examiners set it out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.inference.hypergeometric import fisher_pvalue
from fairot_spark.inference.measures import GroupRates
from fairot_spark.inference.pair_tests import PARITY, pair_pvalues, upper_tail
from fairot_spark.inference.rates import Rates
from fairot_spark.inference.unknown_groups import possible_ranges
from fairot_spark.summary.median import Median
from fairot_spark.summary.values import POOLED, UNKNOWN
from fairot_spark.tables.comparisons import adverse_ratio
from fairot_spark.tables.groups import group_records, highest, may_set_the_bar
from fairot_spark.tables.moves import ToScore
from fairot_spark.tables.schemas import Record

_MOST_ROWS_FOR_FISHER = 100_000


def impact_rows(groups: GroupRates, median: Median | None, to_score: ToScore | None) -> list[Record]:
    counts, names = groups.rows.sum(axis=1), np.array([*groups.grouping.names, UNKNOWN], object)
    rows, unknown = counts.sum(axis=1), np.arange(groups.count) == groups.count - 1
    share = rows / groups.vocabulary.rows_per_leaf(groups.part).sum()
    columns = {"applicants": rows, "selected": counts[:, 1], "share": share, "unknown": unknown}
    columns["under_two_percent"] = (share < 0.02) & ~unknown
    # The form lists real categories only.
    shown = (rows > 0) & ~((names == POOLED) & ("pooled" in groups.grouping.status))
    eligible, known = may_set_the_bar(groups, shown), shown & ~unknown

    rates = groups.rates("selection_rate")
    best = highest(rates.rate, eligible)
    columns |= {"selection_rate": rates.rate, "impact_ratio": _ratio(rates.rate, best, known)}
    others = known & (np.arange(groups.count) != best) & eligible.any()
    against = _against_the_best(groups, best, others) | {
        "compared_with": np.full(groups.count, names[best], object)
    }
    if to_score is not None:
        against["standardized_difference"] = _standardized(groups, best) * np.sign(
            to_score(1e6) - to_score(-1e6)
        )
    columns |= {name: np.where(others, column, np.array(None)) for name, column in against.items()}
    if median is not None and to_score is not None:
        columns |= _scoring(groups, median, eligible, known)
        columns["median_score"] = np.full(groups.count, to_score(median.position))
    if rows[-1] and known.any():
        columns |= _if_known(groups, eligible, known)
    return group_records(groups, columns, shown)


def _if_known(groups: GroupRates, eligible: Mask, known: Mask) -> dict[str, Floats]:
    mass, whole = groups.mass.sum(axis=1), groups.vocabulary.weights != "sampling"
    found = possible_ranges(mass[known], mass[-1], eligible[known], whole)
    columns = np.full((4, groups.count), np.nan)
    columns[:, known] = found.rate_min, found.rate_max, found.ratio_min, found.ratio_max
    names = ("selection_rate_min", "selection_rate_max", "impact_ratio_min", "impact_ratio_max")
    return dict(zip(names, columns))


def _ratio(rate: Floats, best: int, known: Mask) -> Floats:
    return np.where(known, rate / rate[best], np.nan) if rate[best] > 0 else np.full(len(rate), np.nan)


def _chance(best: Rates, own: Rates, others: Mask) -> Floats:
    """The highest was picked after looking, so each p-value allows for every pair of the table."""
    count = int(others.sum())
    pvalues = np.full(len(others), np.nan)
    pairs = np.full(count, count * (count + 1) / 2)
    pvalues[others] = pair_pvalues(best.take(others), own.take(others), PARITY, np.ones(count, bool), pairs)
    return pvalues


def _against_the_best(groups: GroupRates, best: int, others: Mask) -> dict[str, Floats]:
    top, own = groups.against("selection_rate", best)
    counts, plain = (
        groups.rows.sum(axis=1),
        groups.vocabulary.weights != "sampling" and not groups.vocabulary.clustered,
    )
    rows, fisher = counts.sum(axis=1), np.full(groups.count, np.nan)
    for index in np.flatnonzero(others & plain & (np.minimum(rows, rows[best]) <= _MOST_ROWS_FOR_FISHER)):
        hits = counts[index, 1]
        fisher[index] = fisher_pvalue(rows[index] + rows[best], rows[index], hits + counts[best, 1], hits)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = PARITY.z(top.rate, own.rate, (top.size, own.size))
        if groups.vocabulary.clustered:
            z = np.sign(z) * np.fmin(-special.ndtri(upper_tail(np.abs(z), own.df)), np.abs(z))
        return {
            "p_value": _chance(top, own, others),
            "adverse_ratio": adverse_ratio(own.rate, top.rate),
            "shortfall": rows * (top.rate - own.rate),
            "standard_deviations": z,
            "fisher_p_value": fisher,
            "odds_ratio": own.rate * (1 - top.rate) / (top.rate * (1 - own.rate)),
        }


def _standardized(groups: GroupRates, best: int) -> Floats:
    """Cohen's d on the signed axis: the difference of means, over the two groups' pooled deviation."""
    pieces, mass, rows = groups.part.pieces, groups.mass.sum(axis=(1, 2)), groups.rows.sum(axis=(1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = groups.tally(pieces.cost).sum(axis=1) @ [-1, 1] / mass
        squares = rows * (groups.tally(pieces.square).sum(axis=(1, 2)) / mass - mean**2)
        pooled = (squares + squares[best]) / (rows + rows[best] - 2)
        return np.where(
            pooled > 1e-12 * (mean**2 + mean[best] ** 2), (mean - mean[best]) / np.sqrt(pooled), np.nan
        )


def _scoring(groups: GroupRates, median: Median, eligible: Mask, known: Mask) -> dict[str, Floats]:
    rates = groups.rates("selection_rate")
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.bincount(groups.grouping.own % groups.count, median.above, groups.count) / rates.mass
    best = highest(rate, eligible)
    columns = {"scoring_rate": rate, "scoring_impact_ratio": _ratio(rate, best, known)}
    if not groups.vocabulary.clustered:
        own, others = replace(rates, rate=np.clip(rate, 0, 1)), known & (np.arange(groups.count) != best)
        columns["scoring_p_value"] = _chance(
            own.take(np.full(groups.count, best)), own, others & eligible.any()
        )
    return columns
