"""Labels that are missing more often for one decision, as when only booked loans can default.

The labeled rows then misstate every rate that is taken among a label, and more rows only make that surer.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fairot_spark.base.arrays import distinct_rows
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.limits import FEWEST_PEOPLE
from fairot_spark.base.notices import Notice
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.stats.grouping import Grouping
from fairot_spark.stats.leaves import Leaves

FEWER_LABELS = 0.75  # of the other decision's share of labels
_BEYOND_CHANCE = 3.0, 4.0  # standard deviations, for everyone and for one of the groups
_FEWEST_MISSING = 2.5  # labels beyond those expected, below which the normal law says nothing
_RANGES_TOLD, _NARROWEST_TOLD = 3, 0.001
_LABELS = {1: "positive", 0: "negative"}


@dataclass(frozen=True)
class UnevenLabels:
    """Arrays are by group and then by decision. The first group is everyone."""

    leaves: Leaves
    groupings: Sequence[Grouping]
    group: Ints  # per leaf; the groupings crossed, from 1. It is 0 where the leaf is in no group.
    share: Floats  # of the mass that has a label, pooled over strata; NaN where none has both decisions
    uneven: Mask  # per group: the two shares differ by more than chance explains

    @staticmethod
    def of(leaves: Leaves, groupings: Sequence[Grouping]) -> UnevenLabels | None:
        """None if the labels do not depend on the decision, in any group."""
        if leaves.label.min(initial=0) >= 0:
            return None
        codes = [grouping.code for grouping in groupings]
        group = (distinct_rows(codes)[1] + 1) * (np.min(codes, axis=0) >= 0)

        share, z, excess = _within_strata(leaves, group)
        bar = np.where(np.arange(len(z)), _BEYOND_CHANCE[1], _BEYOND_CHANCE[0])
        uneven = (z > bar) & (excess > _FEWEST_MISSING)
        uneven[0] |= share[0].min() == 0 < share[0].max()
        return UnevenLabels(leaves, groupings, group, share, uneven) if uneven.any() else None

    @property
    def _lopsided(self) -> Mask:
        return self.uneven & (self.share.min(axis=1) < FEWER_LABELS * self.share.max(axis=1))

    @property
    def lopsided(self) -> bool:
        """So uneven that the labeled rows cannot stand for the rest. A test can then fail, but not pass."""
        return bool(self._lopsided.any())

    @property
    def one_sided(self) -> bool:
        """Only one decision has labels, so every group's rate is 0% or 100%."""
        return bool(self.share[0].min() == 0)

    def reweighted(self) -> Leaves:
        """Each labeled row stands for those of its group and decision that have no label.

        A group with no label for one of its decisions has no rate, and gets no weight.
        """
        leaves, shared = self.leaves, self.leaves.probabilities
        # Estimated groups share their rows, and a row has one weight.
        share = self.share[self.group if shared is None else np.zeros_like(self.group)]
        measurable = ~(share == 0).any(axis=1) & (leaves.label >= 0) & (leaves.mass > 0)
        factor = np.zeros(len(leaves))
        np.divide(1, share[np.arange(len(leaves)), leaves.side], out=factor, where=measurable)
        factor = np.nan_to_num(factor, nan=1)
        if shared is not None:
            shared = replace(
                shared, mass=shared.mass * factor[:, None], mass2=shared.mass2 * factor[:, None] ** 2
            )
        return replace(
            leaves,
            mass=leaves.mass * factor,
            mass2=leaves.mass2 * factor**2,
            probabilities=shared,
            design=replace(leaves.design, weights="sampling", clustered=False),
        )

    def notices(self, labels: Sequence[int | None]) -> list[Notice]:
        """Why the labeled rows may not be enough, and what the gaps among these labels could be."""
        return [self._reason(), *(notice for label in labels for notice in self._ranges(label))]

    def excess(self, hypothesis: Hypothesis) -> tuple[float, float]:
        """The least and the most by which the worst gap could exceed the limit, whatever the missing labels.

        Strata are set aside, and groups of a few rows have no say.
        """
        least = most = -np.inf
        for grouping, label in product(self.groupings, hypothesis.labels):
            low, high = self._rate_bounds(grouping, label)
            covered = ~np.eye(len(low), dtype=bool) & np.outer(*[grouping.rows >= FEWEST_PEOPLE] * 2)
            if not (hypothesis.exact_parity or hypothesis.all_pairs(grouping.reference_named)):
                ahead = (np.arange(len(low)) == grouping.reference)[:, None]
                covered &= ahead | (ahead.T & (not hypothesis.one_sided))
            ends = (
                hypothesis.ratio * a[:, None] - b - hypothesis.bounds[1]
                for a, b in ((low, high), (high, low))
            )
            least, most = (np.fmax.reduce(end[covered], initial=old) for end, old in zip(ends, (least, most)))
        return float(least), float(most)

    def _reason(self) -> Notice:
        kind = "labels_follow_decision"
        if self.one_sided:
            wording = "Only rows with {decision} decision have a label, so no error rate can be measured."
            return Notice(kind, wording, decision="a favorable" if self.share[0, 1] else "an unfavorable")
        first = int(np.argmax(self._lopsided if self.lopsided else self.uneven))
        wording = (
            "Labels depend on the decision: {favorable:.1%} of the rows with a favorable one have a label, "
            "and {unfavorable:.1%} of the others"
        )
        shares = {"favorable": self.share[first, 1], "unfavorable": self.share[first, 0]}
        if first == 0:
            return Notice(kind, wording + ".", **shares)
        leaf = int(np.argmax(self.group == first))
        names = [grouping.names[grouping.code[leaf]] for grouping in self.groupings]
        return Notice(kind, wording + ", in the group {groups!l}.", groups=names, **shares)

    def _ranges(self, label: int | None) -> Iterator[Notice]:
        """Manski's bounds, for the largest groups against the reference."""
        if label is None:
            return
        for grouping in self.groupings:
            low, high = self._rate_bounds(grouping, label)
            reference, *others = (
                group for group in np.argsort(grouping.ranks) if grouping.status[group] == "tested"
            )
            middle = low + high
            for other in others[:_RANGES_TOLD]:
                if not (high - low)[[reference, other]].sum() >= _NARROWEST_TOLD:
                    continue
                ahead, behind = (
                    (reference, other) if middle[reference] >= middle[other] else (other, reference)
                )
                yield Notice(
                    "gap_range",
                    "Among {label} labels, the missing ones could put the gap of {group!q} behind "
                    "{reference_group!q} anywhere from {least:.1f} to {most:.1f} points.",
                    label=_LABELS[label],
                    group=grouping.names[behind],
                    reference_group=grouping.names[ahead],
                    least=100 * (low[ahead] - high[behind]),
                    most=100 * (high[ahead] - low[behind]),
                )

    def _rate_bounds(self, grouping: Grouping, label: int | None) -> tuple[Floats, Floats]:
        leaves, count = self.leaves, len(grouping.names)

        def by_side(wanted: int | None) -> Floats:
            kept = (grouping.code >= 0) & (leaves.label == wanted)
            place = 2 * grouping.code[kept] + leaves.side[kept]
            return np.bincount(place, leaves.mass[kept], 2 * count).reshape(-1, 2).T

        (misses, hits), (unknown_misses, unknown_hits) = by_side(label), by_side(-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                hits / (hits + misses + unknown_misses),
                (hits + unknown_hits) / (hits + unknown_hits + misses),
            )


def _within_strata(leaves: Leaves, group: Ints) -> tuple[Floats, Floats, Floats]:
    """Per group, Mantel and Haenszel's comparison of the two decisions' shares of labels.

    Gives the shares, the z of their difference, and the same difference in labels.
    """
    known = np.flatnonzero(group > 0)
    leaf, member = np.tile(known, 2), np.append(0 * known, group[known])
    cells, cell = distinct_rows([member, leaves.stratum[leaf]])
    mass, mass2, labeled = (
        np.bincount(2 * cell + leaves.side[leaf], values[leaf], 2 * len(cells)).reshape(-1, 2)
        for values in (leaves.mass, leaves.mass2, leaves.mass * (leaves.label >= 0))
    )
    both = (mass > 0).all(axis=1)
    mass, mass2, labeled = mass[both], mass2[both], labeled[both]
    weight, common = 1 / (mass2 / mass**2).sum(axis=1), labeled.sum(axis=1) / mass.sum(axis=1)

    def total(values: Floats) -> Floats:
        return np.bincount(cells[both, 0], weight * values, group.max() + 1)

    sums = np.column_stack([total(shares) for shares in (labeled / mass).T])
    # Given a stratum's totals, its difference varies N / (N - 1) times as much.
    rows = (mass**2 / mass2).sum(axis=1)
    variance, excess = total(common * (1 - common) * rows / (rows - 1)), np.ptp(sums, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return sums / total(np.ones(len(weight)))[:, None], excess / np.sqrt(variance), excess
