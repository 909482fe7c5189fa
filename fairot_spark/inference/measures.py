"""Each group's rates of selection and of error, whether or not a test is about them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.inference.clusters import Clustered, ClusterSurvey, ask_rates
from fairot_spark.inference.owners import Owners
from fairot_spark.inference.rates import Rates
from fairot_spark.projection.grouping import Grouping
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.values import UNKNOWN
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


def _independent(name: str, groups: GroupRates | GroupTables) -> Rates:
    select = MEASURES[name]
    return Rates.of(
        select(groups.mass), None if groups.mass2 is None else (select(groups.rows), select(groups.mass2))
    )


class GroupRates:
    """Groups are in the order of their names, then the pool if there is one, then the unknown."""

    def __init__(self, part: Slice, grouping: Grouping, vocabulary: Vocabulary) -> None:
        self.part, self.grouping, self.vocabulary = part, grouping, vocabulary
        self.count = len(grouping.names) + 1
        self.mass = self.tally(part.pieces.mass)
        self.rows = self.mass if vocabulary.weights != "sampling" else self.tally(part.pieces.count)
        self.mass2 = self.tally(part.pieces.mass2) if vocabulary.weights == "sampling" else None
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

    def _by_cluster(self, name: str) -> Clustered | None:
        base = _COMPLEMENTS.get(name, name)
        if base in self._asked and base not in self._clustered:
            self._clustered[base] = self._asked[base](_independent(base, self))
        clustered = self._clustered.get(base)
        return clustered.complement() if clustered and base != name else clustered

    def rates(self, name: str) -> Rates:
        clustered = self._by_cluster(name)
        return _independent(name, self) if clustered is None else clustered.rates

    @property
    def people(self) -> Floats:
        clustered = self._by_cluster("selection_rate")
        return self.rows.sum(axis=(1, 2)) if clustered is None else clustered.sizes.count

    def against(self, name: str, base: int, as_ratio: bool = False) -> tuple[Rates, Rates]:
        """One group's rate and everybody's, sized for their differences or their ratios."""
        first: Ints = np.full(self.count, base)
        clustered = self._by_cluster(name)
        if clustered is None:
            rates = _independent(name, self)
            return rates.take(first), rates
        rate = np.nan_to_num(clustered.rates.rate)
        return clustered.paired(
            first, np.arange(self.count), rate / rate[base] if as_ratio and rate[base] else 1.0
        )


class GroupTables:
    """Many GroupRates of one vocabulary, end to end. A `base` is a row for each table."""

    def __init__(self, parts: Sequence[GroupRates]) -> None:
        self.parts, self.vocabulary = parts, parts[0].vocabulary
        sizes = np.array([part.count for part in parts])
        self.tables, self.start = Owners.in_turn(sizes), np.cumsum(sizes) - sizes
        self.names = np.array([name for part in parts for name in (*part.grouping.names, UNKNOWN)], object)
        self.status = np.array([own for part in parts for own in (*part.grouping.status, "unknown")])
        self.mass, self.rows = self.joined(lambda part: part.mass), self.joined(lambda part: part.rows)
        self.mass2 = None if parts[0].mass2 is None else self.joined(lambda part: part.mass2)
        # Clusters and probabilities tie a table's rates together, which only its GroupRates knows of.
        self._tied = self.vocabulary.clustered or type(parts[0]) is not GroupRates

    def joined(self, column: Callable[[GroupRates], Any]) -> Floats:
        return np.concatenate([column(part) for part in self.parts])

    def per_row(self, per_table: Any) -> Any:
        return np.asarray(per_table)[self.tables.of]

    def is_row(self, base: Ints) -> Mask:
        return self.per_row(base) == np.arange(len(self.names))

    @property
    def people(self) -> Floats:
        return self.joined(lambda part: part.people) if self._tied else self.rows.sum(axis=(1, 2))

    def rates(self, name: str) -> Rates:
        return (
            Rates.joined([part.rates(name) for part in self.parts])
            if self._tied
            else _independent(name, self)
        )

    def against(self, name: str, base: Ints, as_ratio: bool = False) -> tuple[Rates, Rates]:
        if not self._tied:
            rates = self.rates(name)
            return rates.take(self.per_row(base)), rates
        first, second = zip(
            *(part.against(name, own, as_ratio) for part, own in zip(self.parts, base - self.start))
        )
        return Rates.joined(first), Rates.joined(second)
