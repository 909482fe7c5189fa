"""A hypothesis on one segment's leaves, or on all segments together, and the rows behind them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fairot_spark.auditing.analysis import Audit
from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.notices import Notice
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.stats.folds import Population, Selection
from fairot_spark.stats.grouping import Grouping, grouping_of
from fairot_spark.stats.leaves import Leaves
from fairot_spark.stats.omissions import too_few_groups
from fairot_spark.summary.proxy_slices import Proxy, ProxySlice
from fairot_spark.tables.rows import Record


@dataclass(frozen=True, eq=False)
class Subject:
    audit: Audit
    hypothesis: Hypothesis
    leaves: Leaves
    about: Record = field(default_factory=dict)  # for its row of `tests`: the unit, and what is favorable
    proxy: Proxy | None = None
    boundary: float = 0.0  # as in `Slice`
    only: tuple[str, ...] | None = None  # the groups to compare, if not all that are tested

    @property
    def pooled(self) -> bool:
        return self.leaves.design.pooled_only

    @property
    def key(self) -> Record:
        return {"test": self.hypothesis.title, "segment": self.leaves.segment}

    def per_leaf(self, of_scan: Any) -> Any:
        """From values for every leaf of the first scan."""
        return of_scan[self.audit.scan.raw.places_of(self.leaves.origin.leaf_ids)]

    def among(self, leaves: Mask) -> Subject:
        return replace(self, leaves=self.leaves.take(leaves))

    @property
    def grouping(self) -> Grouping:
        return grouping_of(self.leaves, self.hypothesis.attributes)

    @cached_property
    def _tested(self) -> list[int]:
        grouping = self.grouping
        if self.only is not None:
            return list(map(grouping.names.index, self.only))
        return [index for index in grouping.ranks.argsort().tolist() if grouping.status[index] == "tested"]

    @property
    def names(self) -> list[str]:
        """The groups that are tested: the reference, and then by size."""
        return [self.grouping.names[index] for index in self._tested]

    @cached_property
    def group(self) -> Ints:
        """Per leaf, its place among the `names`, or -1."""
        places = np.full(len(self.grouping.names) + 1, -1)
        places[self._tested] = np.arange(len(self._tested))
        return places[self.grouping.code]

    def total(self, per_leaf: Floats) -> Floats:
        """By group."""
        tested = self.group >= 0
        return np.bincount(self.group[tested], per_leaf[tested], len(self._tested))

    @property
    def all_pairs(self) -> bool:
        return self.hypothesis.all_pairs(self.grouping.reference_named)

    @property
    def obstacle(self) -> Notice | None:
        """Why no two groups can be compared."""
        if len(self._tested) < 2:
            return too_few_groups(self.hypothesis.attribute)
        absent = self.grouping.absent_reference
        if absent is not None and not (self.hypothesis.exact_parity or self.all_pairs):
            return Notice("reference_absent", "The reference {group!q} has no rows here.", group=absent)
        return None

    def population(self, leaves: Mask | bool = True, **per_leaf: Any) -> Population:
        """The tested groups' rows in these leaves. The keywords are columns that a leaf's rows share."""
        if len(self._tested) > limits.REGRESSED_GROUPS:
            raise InputError(
                f"Test {quoted(self.hypothesis.title)} has {len(self._tested):,} groups, and takes at most "
                f"{limits.REGRESSED_GROUPS}. Pool the small ones with --min-group-size, or use --merge."
            )
        chosen = np.flatnonzero((self.group >= 0) & leaves)
        # Where groups are estimated, each group has a leaf for the same rows.
        leaf_ids, first = np.unique(self.leaves.origin.leaf_ids[chosen], return_index=True)
        whole = self.leaves.take(chosen[first])
        strata, stratum = np.unique(whole.stratum, return_inverse=True)
        shared = {name: values[chosen[first]] for name, values in per_leaf.items()} | {"stratum": stratum}
        chances: tuple[str, ...] = ()
        summary = None
        if self.proxy is None:
            shared["group"] = self.group[chosen[first]]
            sums = {"weight": whole.mass, "weight2": whole.mass2, "people": whole.rows}
            summary = np.arange(len(whole)), sums
        else:
            chances = tuple(self.proxy.columns[self.proxy.groups.index(name)] for name in self.names)
        selection = Selection(leaf_ids, len(self._tested), shared, chances=chances)
        people = round(self.leaves.rows[chosen].sum())
        return Population(self.audit.source, selection, self.leaves.design, people, len(strata), summary)

    def everybody(self, **per_leaf: Any) -> Population:
        """All the rows as one group, those of no known group too."""
        leaf_ids, first = np.unique(self.leaves.origin.leaf_ids, return_index=True)
        shared = {name: values[first] for name, values in per_leaf.items()}
        selection = Selection(leaf_ids, 1, shared | dict.fromkeys(("group", "stratum"), 0 * first))
        return Population(self.audit.source, selection, self.leaves.design, round(self.leaves.rows.sum()), 1)


def subjects_of(audit: Audit, hypothesis: Hypothesis, **about: Any) -> Iterator[Subject]:
    """One for each segment; and, if there are several, one in which they are strata."""
    by_segment: dict[str | None, Subject] = {}
    for part in audit.parts:
        if set(hypothesis.attributes) <= set(part.leaves.groups):
            proxy, whole = (part.proxy, part.whole) if isinstance(part, ProxySlice) else (None, part)
            subject = Subject(audit, hypothesis, part.leaves, about, proxy, whole.boundary)
            by_segment.setdefault(part.leaves.segment, subject)
    yield from by_segment.values()
    if len(by_segment) > 1:
        yield replace(subject, leaves=Leaves.as_strata([each.leaves for each in by_segment.values()]))


def room_for(audit: Audit, sums_per_bin: int) -> int:
    """How many bins, or rows, one test in one segment may bring to the driver."""
    segments = len(audit.scan.segments or [None])
    return max(audit.config.driver_budget // (segments * sums_per_bin), 64)
