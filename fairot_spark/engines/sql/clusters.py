"""The moments of totals across clusters, as `summary/clusters.py` defines them, for any number of leaves.

A cluster's *composition* is its mass in each leaf. Millions of people have only a few compositions, so equal
ones are merged before each is fanned out to its totals. That happens where the rows are, a batch at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.errors import InputError
from fairot_spark.engines.base import Frame
from fairot_spark.engines.sql import dense_clusters
from fairot_spark.engines.sql.words import number
from fairot_spark.summary.clusters import POWERS, ClusterSums, ClusterTerms
from fairot_spark.summary.pieces import Slice

# An entry's `other` is a second total, whose product with the first it holds, or -1 - k for the power k.
_ENTRIES = pa.schema({"total": pa.int64(), "other": pa.int64(), "amount": pa.float64()})
_VALUES_AT_ONCE = 2_000_000


def cluster_sums(frame: Frame, slices: list[Slice], terms: ClusterTerms) -> ClusterSums:
    """`frame` has `cluster`, `leaf` and perhaps `weight`. A block's terms must lie in one family."""
    handles, feeds = _feeds(slices, terms)
    if len(handles) <= dense_clusters.MOST_LEAVES:
        rows = sum(part.pieces.count.sum() for part in slices)
        return dense_clusters.dense_sums(frame, handles, feeds, terms.block, rows)
    frame = frame if "weight" in frame.columns else frame.add(weight=number(1))
    entries = _compositions(frame).map_batches(partial(_entries, handles, feeds, terms.block), _ENTRIES)
    table = entries.aggregate("total", "other", summed="sum(amount)").collect(limits.CLUSTER_SUMS)
    if table is None:
        raise InputError(
            f"The clusters link over {limits.CLUSTER_SUMS:,} pairs of groups and strata. Use fewer groups, "
            "segments or strata, or split the run with --where."
        )
    total, other = (table[name].to_numpy().astype(np.int64) for name in ("total", "other"))
    amount, paired = table["summed"].to_numpy().astype(float), other >= 0
    powers = np.zeros((len(terms.block), POWERS))
    powers[total[~paired], -1 - other[~paired]] = amount[~paired]
    return ClusterSums(powers, total[paired], other[paired], amount[paired])


def _compositions(frame: Frame) -> Frame:
    """Each distinct list of leaves and masses, and how many clusters have it."""
    # A row with no cluster is one of its own, so those of one leaf and weight are so many equal clusters.
    parts = frame.add(lone="IF(cluster IS NULL, weight, NULL)").aggregate(
        "cluster", "leaf", "lone", mass="sum(weight)", n="count(*)"
    )
    held = f"sort_array(collect_list({frame.pair('leaf', 'coalesce(lone, mass)')}))"
    clusters = parts.add(lone_leaf="IF(cluster IS NULL, leaf, NULL)").aggregate(
        "cluster", "lone_leaf", "lone", held=held, copies="max(IF(cluster IS NULL, n, 1))"
    )
    return clusters.aggregate("held", times="CAST(sum(copies) AS DOUBLE)")


def _feeds(slices: list[Slice], terms: ClusterTerms) -> tuple[Ints, Any]:
    """The leaves' handles in order, and each leaf's coefficient in each total. A last row feeds nothing."""
    starts = np.cumsum([0, *(len(part.leaves) for part in slices)])
    sides = np.zeros(starts[-1], int)
    for start, part in zip(starts, slices):
        sides[start + part.pieces.leaf] = part.pieces.side
    handles, rank = np.unique(np.concatenate([part.handles for part in slices]), return_inverse=True)
    leaf = starts[terms.slice] + terms.leaf
    real = sides[leaf] == terms.side
    places, shape = (rank[leaf[real]], terms.total[real]), (len(handles) + 1, len(terms.block))
    # The imaginary part counts the terms, so that a total whose terms cancel still shows as touched.
    return handles, sparse.csr_matrix((terms.coefficient[real] + 1j, places), shape)


def _entries(
    handles: Ints, feeds: Any, block: Ints, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    fan_out = np.diff(feeds.indptr)
    for batch in batches:
        held, times = batch.column("held"), batch.column("times").to_numpy()
        leaf, mass = (column.to_numpy() for column in held.flatten().flatten())
        row = np.minimum(np.searchsorted(handles, leaf), len(handles) - 1)
        row[handles[row] != leaf] = len(handles)
        ends = np.append(0, np.cumsum(held.value_lengths().to_numpy()))
        masses = sparse.csr_matrix((mass, row, ends), (len(times), len(handles) + 1))
        work = np.append(0, np.cumsum(fan_out[row]))[ends[:-1]] // _VALUES_AT_ONCE
        cuts = [*np.flatnonzero(np.diff(work, prepend=-1)), len(times)]
        for start, stop in pairwise(cuts):
            yield _moments(masses[start:stop] @ feeds, times[start:stop], block)


def _moments(values: Any, times: Floats, block: Ints) -> pa.RecordBatch:
    """`values` is compositions by totals."""
    cluster = np.repeat(np.arange(len(times)), np.diff(values.indptr))
    present = np.flatnonzero(np.bincount(values.indices, minlength=len(block)))
    total, value = np.searchsorted(present, values.indices), values.data.real
    entries, term = [], times[cluster]
    for power in range(POWERS):
        entries.append((present, np.full(len(present), -1 - power), np.bincount(total, term, len(present))))
        term = term * value
    # A row per composition and block, so that totals of different blocks never meet.
    place = np.unique(cluster * (int(block.max(initial=0)) + 1) + block[values.indices], return_inverse=True)[
        1
    ]
    shape = (int(place.max(initial=0)) + 1, len(present))
    once, every = (sparse.csr_matrix((v, (place, total)), shape) for v in (value, value * times[cluster]))
    products = sparse.triu(once.T @ every, 1).tocoo()
    entries.append((present[products.row], present[products.col], products.data))
    columns = [pa.array(np.concatenate(parts), kind) for parts, kind in zip(zip(*entries), _ENTRIES.types)]
    return pa.RecordBatch.from_arrays(columns, schema=_ENTRIES)
