"""Pieces from arrays: the in-memory twin of the Spark scans."""

from __future__ import annotations

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.summary.clusters import ClusterSums, ClusterTerms, sum_by_cluster
from fairot_spark.summary.density import gaussian
from fairot_spark.summary.pieces import Pieces
from fairot_spark.summary.requests import EXACT, Requests

_ROWS_KEPT_APART = 4096
_CHUNK = 1 << 16


class ArraySource:
    """Holds the distances sorted by run, where a run is 2 * leaf + decision."""

    def __init__(
        self, run: Ints, distance: Floats, weight: Floats | None, cluster: Ints | None, budget: int = 100_000
    ) -> None:
        self.budget = budget
        self._unsorted = cluster, run, weight
        self._weight = None
        if weight is None:
            self._distance, sizes = _sorted_by_run(run, distance)
        else:
            order, sizes = np.lexsort((distance, run)), np.bincount(run)
            self._distance, self._weight = distance[order], weight[order]
        self._bounds = np.concatenate([[0], np.cumsum(sizes)])
        self._runs = np.flatnonzero(sizes).tolist()

    def _run(self, index: int) -> Floats:
        return self._distance[self._bounds[index] : self._bounds[index + 1]]

    def first_pieces(self) -> Pieces:
        if len(self._distance) <= min(_ROWS_KEPT_APART, self.budget):
            starts = np.arange(len(self._distance))
        else:
            starts = np.concatenate([self._bounds[run] + self._bin_starts(run) for run in self._runs])
        run = np.searchsorted(self._bounds, starts, side="right") - 1
        sums = _sums(self._distance, self._weight, starts)
        return Pieces.of(run // 2, run % 2, run, sums)

    def _bin_starts(self, index: int) -> Ints:
        """Bins that grow away from the boundary, and never part equal distances."""
        run = self._run(index)
        bins = max(2, min(int(len(run) ** 0.5), self.budget // 16))
        edges = run[(np.linspace(0, 1, bins, endpoint=False) ** 2 * len(run)).astype(int)]
        starts = np.unique(np.searchsorted(run, np.append(edges, np.inf)))
        return starts[starts < len(run)]

    def cluster_sums(self, terms: ClusterTerms) -> ClusterSums:
        cluster, run, weight = self._unsorted
        assert cluster is not None
        mass = np.ones(len(run)) if weight is None else weight
        return sum_by_cluster(cluster, run, mass, 2 * terms.leaf + terms.side, terms)

    def fetch(self, requests: Requests, most: int) -> tuple[Ints, dict[str, Floats]] | None:
        first, last = np.zeros((2, len(requests)), int)
        for key in np.unique(requests.key):
            mine = requests.key == key
            first[mine] = self._bounds[key] + np.searchsorted(self._run(key), requests.low[mine])
            last[mine] = self._bounds[key] + np.searchsorted(self._run(key), requests.high[mine])
        sizes = last - first
        begins = np.cumsum(sizes) - sizes
        rows = np.arange(sizes.sum()) + np.repeat(first - begins, sizes)
        distance = self._distance[rows]
        weight = None if self._weight is None else self._weight[rows]

        # The rows are sorted, so parts of equal count serve as well as the scans' parts of equal width.
        parts = np.where(requests.parts == EXACT, sizes, np.minimum(requests.parts, sizes))
        request = np.repeat(np.arange(len(requests)), parts)
        rank = np.arange(len(request)) - np.repeat(np.cumsum(parts) - parts, parts)
        cuts = begins[request] + rank * sizes[request] // parts[request]
        changes = np.empty(len(rows), bool)
        np.not_equal(distance[1:], distance[:-1], out=changes[1:])
        changes[begins[sizes > 0]] = True
        if changes[cuts].all():
            starts = cuts
        else:
            values = np.flatnonzero(changes)
            below = np.searchsorted(values, cuts, side="right") - 1
            starts = values[np.unique(np.concatenate([below, np.minimum(below + 1, len(values) - 1)]))]
        if len(starts) > most:
            return None
        sums = _sums(distance, weight, starts)
        kernel = gaussian((distance + np.repeat(requests.offset, sizes)) / requests.bandwidth[0])
        sums["kernel"] = np.add.reduceat(kernel if weight is None else kernel * weight, starts)
        return np.searchsorted(begins + sizes, starts, side="right"), sums


def _sorted_by_run(run: Ints, distance: Floats) -> tuple[Floats, Ints]:
    """Deal the rows out a chunk at a time, so that the random reads stay in the processor's cache."""
    runs = int(run.max()) + 1
    step = max(_CHUNK, 1024 * runs)
    chunks = [slice(start, start + step) for start in range(0, len(run), step)]
    counts = np.array([np.bincount(run[chunk], minlength=runs) for chunk in chunks])
    sizes = counts.sum(axis=0)
    starts = np.cumsum(sizes) - sizes
    dealt, free = np.empty(len(run)), starts.copy()
    for chunk, count in zip(chunks, counts):
        ordered, ends = distance[chunk].take(np.argsort(run[chunk], kind="stable")), np.cumsum(count)
        for index in np.flatnonzero(count):
            dealt[free[index] : free[index] + count[index]] = ordered[
                ends[index] - count[index] : ends[index]
            ]
        free += count
    for start, size in zip(starts[sizes > 0], sizes[sizes > 0]):
        dealt[start : start + size].sort()
    return dealt, sizes


def _sums(distance: Floats, weight: Floats | None, starts: Ints) -> dict[str, Floats]:
    ends = np.append(starts[1:], len(distance))
    count = (ends - starts).astype(float)
    weighted = distance if weight is None else distance * weight
    with np.errstate(over="ignore"):
        square = np.add.reduceat(weighted * distance, starts)
    return {
        "count": count,
        "mass": count if weight is None else np.add.reduceat(weight, starts),
        "mass2": count if weight is None else np.add.reduceat(weight * weight, starts),
        "cost": np.add.reduceat(weighted, starts),
        "square": square,
        "low": distance[starts],
        "high": distance[ends - 1],
    }
