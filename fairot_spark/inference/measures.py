"""Each group's rates of selection and of error, whether or not a test is about them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.clusters import Clustered, ClusterSurvey, ask_rates
from fairot_spark.inference.rates import Rates
from fairot_spark.projection.grouping import Grouping
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.vocabulary import Vocabulary

# From a table of groups by label (0, 1, missing) by decision, each measure's misses and hits.
MEASURES: dict[str, Callable[[Floats], Floats]] = {
    "selection_rate": lambda table: table.sum(axis=1),
    "tpr": lambda table: table[:, 1],
    "fpr": lambda table: table[:, 0],
    "fnr": lambda table: table[:, 1, ::-1],
    "tnr": lambda table: table[:, 0, ::-1],
    "precision": lambda table: table[:, :2, 1],
    "accuracy": lambda table: table[:, 1] + table[:, 0, ::-1],
}
_COMPLEMENTS = {"fnr": "tpr", "tnr": "fpr"}


class GroupRates:
    """Groups are in the order of their names, then the pool if there is one, then the unknown."""

    def __init__(self, part: Slice, grouping: Grouping, vocabulary: Vocabulary) -> None:
        self.part, self.grouping, self.vocabulary = part, grouping, vocabulary
        self.count = len(grouping.names) + 1
        self.mass = self.tally(part.pieces.mass)
        self.rows = self.mass if vocabulary.weights != "sampling" else self.tally(part.pieces.count)
        self._mass2 = self.tally(part.pieces.mass2) if vocabulary.weights == "sampling" else None
        self._asked: dict[str, Callable[[Rates], Clustered]] = {}
        self._clustered: dict[str, Clustered] = {}

    def tally(self, values: Floats) -> Floats:
        """Sum a value per piece into groups by label by decision."""
        pieces, grouping = self.part.pieces, self.grouping
        label = self.part.leaves.label[pieces.leaf] % 3
        index = (grouping.own[pieces.leaf] % self.count * 3 + label) * 2 + pieces.side
        table = np.bincount(index, values, 6 * self.count).reshape(self.count, 3, 2)
        if "pooled" in grouping.status:
            table[-2] = table[:-1][np.array(grouping.status) == "pooled"].sum(axis=0)
        return table

    def ask_clusters(self, survey: ClusterSurvey, index: int, every_measure: bool) -> None:
        own, code = self.grouping.own, self.grouping.code
        pooled = np.flatnonzero((code >= 0) & (code != own))
        leaf = np.repeat(np.concatenate([np.arange(len(own)), pooled]), 2)
        group, side = np.repeat(np.concatenate([own % self.count, code[pooled]]), 2), np.arange(len(leaf)) % 2
        kind = 2 * (self.part.leaves.label[leaf] % 3) + side
        names = MEASURES if every_measure and self.vocabulary.has_label else ["selection_rate"]
        for name in (name for name in names if name not in _COMPLEMENTS):
            counts = MEASURES[name](np.eye(6).reshape(6, 3, 2))[kind]
            misses, hits = (
                sparse.csr_matrix((column, (group, 2 * leaf + side)), (self.count, 2 * len(own)))
                for column in counts.T
            )
            together = np.zeros(self.count, int)
            self._asked[name] = ask_rates(survey, index, self.part, (misses, hits), together, together)

    def _independent(self, name: str) -> Rates:
        select = MEASURES[name]
        return Rates.of(
            select(self.mass), None if self._mass2 is None else (select(self.rows), select(self._mass2))
        )

    def _by_cluster(self, name: str) -> Clustered | None:
        base = _COMPLEMENTS.get(name, name)
        if base in self._asked and base not in self._clustered:
            self._clustered[base] = self._asked[base](self._independent(base))
        clustered = self._clustered.get(base)
        return clustered.complement() if clustered and base != name else clustered

    def rates(self, name: str) -> Rates:
        clustered = self._by_cluster(name)
        return self._independent(name) if clustered is None else clustered.rates

    @property
    def people(self) -> Floats:
        clustered = self._by_cluster("selection_rate")
        return self.rows.sum(axis=(1, 2)) if clustered is None else clustered.sizes.count

    def against(self, name: str, base: int, as_ratio: bool = False) -> tuple[Rates, Rates]:
        """One group's rate and everybody's, sized for their differences or their ratios."""
        first: Ints = np.full(self.count, base)
        clustered = self._by_cluster(name)
        if clustered is None:
            rates = self._independent(name)
            return rates.take(first), rates
        rate = np.nan_to_num(clustered.rates.rate)
        return clustered.paired(
            first, np.arange(self.count), rate / rate[base] if as_ratio and rate[base] else 1.0
        )
