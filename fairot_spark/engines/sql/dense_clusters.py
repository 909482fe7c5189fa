"""The moments of totals across clusters, where the leaves are few enough for a column each.

The rows are dealt into lots by cluster, with no aggregation if most clusters are small, since it would save
nothing. A lot's clusters by leaves are then a matrix, and every product of two totals follows from its Gram
matrix.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.engines.base import Frame
from fairot_spark.engines.sql.words import number
from fairot_spark.summary.clusters import POWERS, ClusterSums

MOST_LEAVES = 256
_PEEKED_ROWS = 6000
_MOSTLY_DISTINCT = 0.97
_ROWS_IN_A_LOT = 2_000_000
_MOST_HELD = 3 * _ROWS_IN_A_LOT
_CLUSTERS_AT_ONCE = 1024
_SUMS = pa.schema({"place": pa.int64(), "amount": pa.float64()})


def dense_sums(frame: Frame, handles: Ints, feeds: Any, block: Ints, rows: float) -> ClusterSums:
    """`frame` has `cluster`, `leaf` and perhaps `weight`. `feeds` is as in `clusters.py`."""
    terms = feeds[: len(handles)].toarray()
    # Tests and tables ask for the same totals again and again.
    columns, which = np.unique(np.hstack([terms.real, terms.imag > 0]), axis=1, return_inverse=True)
    value, touch = which.reshape(2, -1)
    lots = _parts(frame).map_lots(
        "cluster", int(rows // _ROWS_IN_A_LOT) + 1, partial(_lot_sums, handles, columns), _SUMS
    )
    gram_size = len(handles) ** 2
    size = gram_size + POWERS * columns.shape[1]
    table = lots.aggregate("place", summed="sum(amount)").collect(size)
    assert table is not None
    sums = np.bincount(table["place"].to_numpy(), table["summed"].to_numpy(), size)
    gram, powers = sums[:gram_size].reshape(len(handles), -1), sums[gram_size:].reshape(POWERS, -1)
    members = sparse.csr_matrix((np.ones(len(block)), (np.arange(len(block)), block)))
    first, second = sparse.triu(members @ members.T, 1).nonzero()
    product = (columns.T @ gram @ columns)[value[first], value[second]]
    met = product != 0
    return ClusterSums(
        np.column_stack([powers[0, touch], powers[1:, value].T]), first[met], second[met], product[met]
    )


def _parts(frame: Frame) -> Frame:
    """`cluster`, `leaf`, perhaps `weight`, and perhaps `times`: how many equal rows with no cluster."""
    seen = Counter(frame.select("cluster").head(_PEEKED_ROWS))
    weighted = "weight" in frame.columns
    if len(seen) >= _MOSTLY_DISTINCT * _PEEKED_ROWS:
        return frame.select("cluster", "leaf", *["weight"] * weighted)
    weight = "weight" if weighted else number(1)
    parts = frame.add(lone=f"IF(cluster IS NULL, {weight}, NULL)").aggregate(
        "cluster", "leaf", "lone", mass=f"sum({weight})", n="count(*)"
    )
    return parts.select("cluster", "leaf", weight="coalesce(lone, mass)", times="n")


def _lot_sums(handles: Ints, columns: Floats, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    gram, powers = np.zeros((len(handles), len(handles))), np.zeros((POWERS, columns.shape[1]))
    held: list[pa.Table] = []
    rows, room = 0, _MOST_HELD
    for batch in batches:
        table = _numbered(pa.Table.from_batches([batch]), handles)
        if table["cluster"].null_count:
            _add_lone(table.filter(table["cluster"].is_null()), gram, powers, columns)
            table = table.filter(table["cluster"].is_valid())
        held.append(table.select(["cluster", "leaf", "weight"]))
        if (rows := rows + len(table)) > room:  # a huge cluster that the first rows did not show
            summed = pa.concat_tables(held).group_by(["cluster", "leaf"]).aggregate([("weight", "sum")])
            held = [summed.select(["cluster", "leaf", "weight_sum"]).rename_columns(held[0].column_names)]
            rows, room = len(summed), len(summed) + _MOST_HELD
    if rows:
        _add_clusters(pa.concat_tables(held), gram, powers, columns)
    sums = np.concatenate([gram.ravel(), powers.ravel()])
    yield pa.RecordBatch.from_arrays(
        [pa.array(np.flatnonzero(sums)), pa.array(sums[sums != 0])], schema=_SUMS
    )


def _numbered(table: pa.Table, handles: Ints) -> pa.Table:
    """With each leaf's place among the handles, and without the rows that the audit left out."""
    import pyarrow.compute as pc  # slow to import

    leaf = pc.index_in(table["leaf"], pa.array(handles))
    table = table.set_column(table.column_names.index("leaf"), "leaf", leaf)
    if "weight" not in table.column_names:
        table = table.append_column("weight", pa.array(np.ones(len(table))))
    return table.filter(leaf.is_valid()) if leaf.null_count else table


def _add_lone(table: pa.Table, gram: Floats, powers: Floats, columns: Floats) -> None:
    """A row with no cluster is one of its own."""
    leaf, weight = table["leaf"].to_numpy(), table["weight"].to_numpy()
    times = table["times"].to_numpy() if "times" in table.column_names else 1
    for power in range(POWERS):
        per_leaf = np.bincount(leaf, times * weight**power, len(gram))
        powers[power] += per_leaf @ (columns**power if power else columns != 0)
        gram += np.diag(per_leaf) * (power == 2)


def _add_clusters(table: pa.Table, gram: Floats, powers: Floats, columns: Floats) -> None:
    cluster = table["cluster"].combine_chunks()
    if pa.types.is_floating(cluster.type):
        cluster = pa.array(cluster.to_numpy() + 0.0)  # minus zero is zero
    places = cluster.dictionary_encode().indices.to_numpy(), table["leaf"].to_numpy()
    masses = sparse.csr_matrix((table["weight"].to_numpy(), places), (places[0].max() + 1, len(gram)))
    for start in range(0, masses.shape[0], _CLUSTERS_AT_ONCE):
        dense = masses[start : start + _CLUSTERS_AT_ONCE].toarray()
        gram += dense.T @ dense
        powers[1] += dense.sum(axis=0) @ columns
        value = dense @ columns
        square = value * value
        powers[0] += (value != 0).sum(axis=0, dtype=np.int16)
        powers[2] += square.sum(axis=0)
        powers[3] += np.einsum("ij,ij->j", square, value)
        powers[4] += np.einsum("ij,ij->j", square, square)
