"""Leaves straight from rows or counts, and sums by cluster in NumPy, so that no engine is needed."""

import numpy as np
from scipy import optimize, sparse, special, stats

from fairot_spark.base.tasks import run
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.stats.crosstabs import crosstabs_of
from fairot_spark.stats.grouping import grouping_of
from fairot_spark.stats.leaves import Design, Leaves, Origin, Probabilities, Vocabulary
from fairot_spark.stats.sandwich import ByCluster, ClusterSums
from fairot_spark.stats.verdicts import Measured


def leaves_of(
    group, side, rows=1.0, *, stratum=None, label=1, weight=None, cluster=None, chances=None, **names
):
    """An entry for each leaf. With `chances` an entry is a row, and becomes a leaf for each group."""
    size, width = len(side), 1 if chances is None else chances.shape[1]

    def column(values, default=0):
        return np.repeat(np.broadcast_to(default if values is None else values, size), width)

    rows, w, shared = 1.0 * column(rows), column(weight, 1.0), None
    if chances is not None:
        whole, group, rows = column(np.arange(size)), np.tile(np.arange(width), size), rows * chances.ravel()
        products = rows[:, None] * np.column_stack([chances, np.zeros(size)])[whole]
        shared = Probabilities(whole, group, products * w[:, None], products * w[:, None] ** 2)
    strata = None if stratum is None else list(map(str, range(max(stratum) + 1)))
    return Leaves(
        None,
        Vocabulary({"g": list(map(str, range(max(group) + 1)))}, has_label=True, **names),
        Design(None if weight is None else "sampling", cluster is not None, strata),
        {"g": np.asarray(group)},
        column(label),
        column(stratum),
        column(side).astype(int),
        rows,
        rows * w,
        rows * w**2,
        Origin((column(cluster), rows * w), np.arange(len(rows)), np.zeros(len(rows), int)),
        shared,
    )


def _by_cluster(request):
    cluster, mass = (values[request.origin.leaf_ids] for values in request.origin.source)
    totals = request.coefficients.toarray() * mass @ np.equal.outer(cluster, np.unique(cluster))
    powers = np.column_stack([(totals != 0).sum(axis=1), *((totals**k).sum(axis=1) for k in (1, 2, 3))])
    products = totals @ totals.T * np.equal.outer(request.block, request.block)
    return ClusterSums(powers, sparse.csr_matrix(products))


def served(task):
    return run(task, {ByCluster: lambda requests: list(map(_by_cluster, requests))})


def measured(leaves, criterion="statistical_parity", **limit):
    hypothesis = Hypothesis(criterion, ("g",), **limit)
    (crosstab,) = crosstabs_of([leaves], hypothesis, [[grouping_of(leaves, ("g",))]])
    return served(Measured.of(crosstab))


def tables(*strata, **options):
    """Leaves from each stratum's (hits, size) for each group."""
    cells = [
        (group, side, count, stratum)
        for stratum, table in enumerate(strata)
        for group, (hits, size) in enumerate(table)
        for side, count in enumerate((size - hits, hits))
        if count
    ]
    group, side, rows, stratum = map(np.array, zip(*cells))
    return leaves_of(group, side, rows, stratum=stratum if len(strata) > 1 else None, **options)


def likeliest(a, b, ratio=1.0, gap=0.0):
    """By a search, the two rates at the limit that best explain these (hits, size), and their deviance."""
    hits, size = np.transpose([a, b])

    def loss(rates):
        return -2 * (special.xlogy(hits, rates) + special.xlogy(size - hits, 1 - rates)).sum()

    def at(top):
        return np.array([top, ratio * top - gap])

    best = optimize.minimize_scalar(lambda top: loss(at(top)), bounds=(gap, 1), options={"xatol": 1e-12})
    return at(best.x), best.fun - loss(hits / size)


def score_z(a, b, ratio=1.0, gap=0.0):
    """Farrington and Manning's."""
    (p, q), _ = likeliest(a, b, ratio, gap)
    spread = np.sqrt(ratio**2 * p * (1 - p) / a[1] + q * (1 - q) / b[1])
    return (ratio * a[0] / a[1] - b[0] / b[1] - gap) / spread


def score_pvalue(a, b, **limit):
    """One-sided."""
    return stats.norm.sf(score_z(a, b, **limit))
