"""Sums over clusters, which say how far rows of one person or branch move together.

The driver names *totals*: each is a weighted count of rows, with a coefficient per leaf and decision. An
engine works out every total within every cluster, and returns only their moments across clusters, so no
cluster's id or figures leave it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints

POWERS = 5


@dataclass(frozen=True)
class ClusterTerms:
    """A row of this slice, leaf and side adds coefficient x its weight to this total. One entry per term."""

    slice: Ints
    leaf: Ints
    side: Ints
    total: Ints
    coefficient: Floats
    block: Ints  # per total, not per term: products are wanted only within a block


@dataclass(frozen=True)
class ClusterSums:
    """With s a total's value in one cluster, and sums over the clusters that have a row in it."""

    powers: Floats  # totals by POWERS: the sums of s^0 to s^4
    first: Ints  # pairs of totals of one block that share a cluster, first < second
    second: Ints
    product: Floats  # the sum of s_first s_second


def sum_by_cluster(
    cluster: Ints, key: Ints, mass: Floats, term_key: Ints, terms: ClusterTerms
) -> ClusterSums:
    """The definition, on arrays. `key` and `term_key` number the combinations of slice, leaf and side."""
    totals, keys = len(terms.block), int(max(key.max(initial=0), term_key.max(initial=0))) + 1
    held = sparse.csr_matrix((mass, (cluster, key)), (int(cluster.max(initial=0)) + 1, keys))
    values = (held @ sparse.csr_matrix((terms.coefficient, (term_key, terms.total)), (keys, totals))).tocoo()
    touched = held @ sparse.csr_matrix((np.ones(len(term_key)), (term_key, terms.total)), (keys, totals))
    powers = [np.bincount(values.col, values.data**power, totals) for power in range(1, POWERS)]
    # A row per cluster and block, so that totals of different blocks never meet.
    place = np.unique(values.row.astype(np.int64) * totals + terms.block[values.col], return_inverse=True)[1]
    apart = sparse.csr_matrix((values.data, (place, values.col)), (int(place.max(initial=0)) + 1, totals))
    products = sparse.triu(apart.T @ apart, 1).tocoo()
    return ClusterSums(
        np.column_stack([touched.getnnz(axis=0), *powers]), products.row, products.col, products.data
    )
