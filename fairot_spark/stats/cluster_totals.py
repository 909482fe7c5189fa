"""Totals within clusters, for a tally. Only their moments across clusters reach the driver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fairot_spark.base.dtypes import Floats
from fairot_spark.stats.folds import Batch
from fairot_spark.stats.matrices import adder

_MOST_CONCENTRATED = 0.45  # beyond this, one cluster all but sets an estimate


@dataclass(frozen=True)
class ClusterMoments:
    """Per estimate, sums over the clusters."""

    squares: Floats  # of its error
    reach: Floats  # the second and fourth powers of the weight that it gives a cluster

    def __add__(self, other: ClusterMoments) -> ClusterMoments:
        return ClusterMoments(self.squares + other.squares, self.reach + other.reach)

    @property
    def _concentration(self) -> Floats:
        """One over the effective number of clusters."""
        return self.reach[1] / np.maximum(self.reach[0] ** 2, 1e-300)

    @property
    def variance(self) -> Floats:
        """Liang and Zeger's, raised for what the residuals lose to the two sides' own means."""
        return self.squares / (1 - 2 * np.minimum(self._concentration, _MOST_CONCENTRATED))

    @property
    def df(self) -> Floats:
        concentration = np.maximum(self._concentration, 1e-12)
        return np.where(concentration < _MOST_CONCENTRATED, 1 / concentration - 1, 0)


@dataclass(frozen=True)
class ClusterTotals:
    """The scan hands all of a cluster's rows to one executor, which calls `finished` after the last."""

    parts: tuple[tuple[pa.Array, Floats], ...]  # the clusters of each batch, and their totals

    @staticmethod
    def of(batch: Batch, influence: Floats, residual: Floats) -> ClusterTotals:
        """An estimate's error is the sum of weight x `influence` x `residual`. Both are rows by estimates."""
        return ClusterTotals.of_errors(batch, influence, influence * residual)

    @staticmethod
    def of_errors(batch: Batch, influence: Floats, errors: Floats) -> ClusterTotals:
        values = batch["weight"][:, None] * np.hstack([errors, np.abs(influence)])
        return ClusterTotals((_summed(batch["cluster"], values),))

    def __add__(self, other: ClusterTotals) -> ClusterTotals:
        return ClusterTotals(self.parts + other.parts)

    def finished(self) -> ClusterMoments:
        clusters, totals = zip(*self.parts)
        error, reach = np.hsplit(_summed(pa.concat_arrays(clusters), np.vstack(totals))[1], 2)
        return ClusterMoments((error**2).sum(axis=0), np.array([(reach**p).sum(axis=0) for p in (2, 4)]))


def _summed(clusters: pa.Array, values: Floats) -> tuple[pa.Array, Floats]:
    """A row with no cluster is one of its own."""
    coded, lone = clusters.dictionary_encode(), clusters.null_count
    code = coded.indices.fill_null(-1).to_numpy().copy()
    code[code < 0] = len(coded.dictionary) + np.arange(lone)
    names = pa.concat_arrays([coded.dictionary, pa.nulls(lone, coded.dictionary.type)])
    return names, adder(code, len(names)) @ values
