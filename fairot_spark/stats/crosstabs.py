"""A hypothesis on one segment's leaves: which cells there are, whose rates are compared, and what is left
out.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.arrays import distinct_rows, runs, starts_of_runs
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.notices import Notice
from fairot_spark.config.hypothesis import Criterion, Hypothesis
from fairot_spark.stats.grouping import Grouping
from fairot_spark.stats.labels import UnevenLabels
from fairot_spark.stats.leaves import Leaves, Measure
from fairot_spark.stats.omissions import Omissions, Presence, omissions
from fairot_spark.stats.partition import Partition
from fairot_spark.stats.subgroups import Places, Subgroups

Labels = tuple[int | None, ...]


@dataclass(frozen=True)
class Untestable:
    """The data cannot answer this test. The other tests go on."""

    reason: Notice


@dataclass(frozen=True)
class Crosstab:
    hypothesis: Hypothesis
    leaves: Leaves
    cell_of_leaf: Ints  # -1 where the leaf is not compared
    cells: Places
    subproblem: Ints  # per cell, rising: it numbers the label and stratum
    mass: float  # of all rows in the test, those that are not compared included
    n: float
    cell_rows: Floats
    subgroups: Subgroups
    omissions: Omissions

    @property
    def measure(self) -> Measure:
        """The favorable decisions, among each subgroup."""
        subgroups, leaf = self.subgroups, np.flatnonzero(self.cell_of_leaf >= 0)
        subgroup = self.cell_of_leaf[leaf]
        if self.hypothesis.joint:  # a cell then counts for one subgroup of each attribute
            starts = np.searchsorted(subgroups.member_cell, np.arange(len(self.cells) + 1))
            entry, member = runs(starts[subgroup], np.diff(starts)[subgroup])
            leaf, subgroup = leaf[entry], subgroups.member_subgroup[member]
        return Measure(self.leaves, subgroup, leaf, self.leaves.side[leaf], subgroups.block)


def tested_leaves(leaves: Leaves, hypothesis: Hypothesis, groupings: list[Grouping]) -> Mask:
    tested = leaves.mass > 0
    for grouping in groupings:
        tested &= grouping.code >= 0
    if hypothesis.needs_label or (
        isinstance(hypothesis.criterion, Criterion) and leaves.vocabulary.has_label
    ):
        tested &= leaves.label >= 0
    return tested


def crosstabs_of(
    segments: list[Leaves], hypothesis: Hypothesis, groupings: list[list[Grouping]]
) -> list[Crosstab | Untestable]:
    """For a built-in criterion. `groupings` goes by segment, then by attribute."""
    return list(_Builder(segments, hypothesis, groupings).crosstabs())


def _spans(segment: Ints, count: int) -> list[slice]:
    """Where each segment's entries are, given the segment of each entry, which rises."""
    return [slice(*ends) for ends in pairwise(segment.searchsorted(np.arange(count + 1)).tolist())]


def _restarted(codes: Ints, segment: Ints) -> Ints:
    """Codes that run on through all segments, numbered from 0 in each."""
    if not segment[-1]:
        return codes
    lowest = np.full(segment[-1] + 1, len(codes))
    np.minimum.at(lowest, segment, codes)
    return codes - lowest[segment]


class _Factor:
    """One attribute's groupings in all segments.

    Their groups are numbered on from one segment to the next.
    """

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        self.groupings, self.named = groupings, groupings[0].reference_named
        counts = np.array([len(grouping.names) for grouping in groupings])
        self.start = np.cumsum(counts) - counts
        self.code = np.concatenate([grouping.code for grouping in groupings])
        self.ranks = np.concatenate([grouping.ranks for grouping in groupings])
        self.by_rank = np.empty(len(self.ranks), object)
        self.by_rank[np.repeat(self.start, counts) + self.ranks] = [
            name for grouping in groupings for name in grouping.names
        ]

    def presence(
        self, hypothesis: Hypothesis, leaf: Ints, segment: Ints, subproblem: Ints, rows: Floats
    ) -> Presence:
        """A group is compared wherever another is present, unless the limit is about an absent reference."""
        group, named = self.code[leaf], self.named
        several_groups = np.bincount(distinct_rows([subproblem, group])[0][:, 0]) > 1
        # With probabilities, one row alone can hold every group.
        has_company = (several_groups & (np.bincount(subproblem, rows) > 1.5))[subproblem]
        if hypothesis.exact_parity or hypothesis.all_pairs(named) or not (named or hypothesis.one_sided):
            return Presence(group, has_company, has_company, any_reference=True)
        reference = np.array(
            [
                -1 if grouping.absent_reference is not None else grouping.reference
                for grouping in self.groupings
            ]
        )
        has_reference = np.bincount(subproblem, group == reference[segment])[subproblem] > 0
        return Presence(group, has_company, has_company & has_reference, any_reference=False)


class _Builder:
    """Works on the leaves of all segments at once, end to end."""

    def __init__(
        self, segments: list[Leaves], hypothesis: Hypothesis, groupings: list[list[Grouping]]
    ) -> None:
        self.segments, self.hypothesis, self.groupings = segments, hypothesis, groupings
        self.labels, self.strata = hypothesis.labels, segments[0].design.strata
        self.factors = list(map(_Factor, zip(*groupings)))
        self.segment = Partition.in_turn(list(map(len, segments))).of
        self.label, self.stratum, self.side, self.mass, self.rows = (
            np.concatenate([getattr(leaves, name) for leaves in segments])
            for name in ("label", "stratum", "side", "mass", "rows")
        )
        self.tested = np.concatenate(
            [tested_leaves(leaves, hypothesis, factors) for leaves, factors in zip(segments, groupings)]
        )

    def crosstabs(self) -> Iterator[Crosstab | Untestable]:
        labels, count = self.labels, len(self.segments)
        wanted = True if len(labels) > 1 or labels[0] is None else self.label == labels[0]
        leaf = np.flatnonzero(self.tested & wanted)
        which_label = (self.label[leaf] != labels[0]) * (len(labels) - 1)
        segment, place = self.segment[leaf], self.stratum[leaf].astype(np.int64) * len(labels) + which_label
        subproblems, subproblem = distinct_rows([segment, place])
        presences = [
            factor.presence(self.hypothesis, leaf, segment, subproblem, self.rows[leaf])
            for factor in self.factors
        ]
        omitted = self._omissions(presences, leaf, place)
        kept = np.any([presence.compared for presence in presences], axis=0)
        ranks = [
            np.where(presence.compared, factor.ranks[factor.start[segment] + presence.group], -1)[kept]
            for factor, presence in zip(self.factors, presences)
        ]
        leaf = leaf[kept]
        cells, cell = distinct_rows([subproblem[kept], *ranks])
        cell_segment, cell_place = subproblems[cells[:, 0]].T
        cell_of_leaf = np.full(len(self.tested), -1)
        cell_of_leaf[leaf] = cell - np.searchsorted(cell_segment, self.segment[leaf])
        cell_mass, cell_rows = (np.bincount(cell, values[leaf]) for values in (self.mass, self.rows))
        every_subgroups = self._subgroups(cell_segment, cell_place, cells[:, 1:], cell_mass)
        cell_subproblem = _restarted(distinct_rows([cells[:, 0]])[1], cell_segment) if len(cells) else cell
        mass, n = (
            np.bincount(self.segment, values * self.tested, count).tolist()
            for values in (self.mass, self.rows)
        )

        spans = zip(_spans(cell_segment, count), _spans(self.segment, count))
        for index, (its_cells, its_leaves) in enumerate(spans):
            its_omissions = omitted[index]
            if self.hypothesis.needs_label:
                uneven = UnevenLabels.of(self.segments[index], self.groupings[index])
                if uneven and uneven.one_sided:
                    yield Untestable(
                        Notice("labels_follow_decision", "{reasons}", reasons=uneven.notices(labels))
                    )
                    continue
                its_omissions = its_omissions.with_labels(uneven, labels)
            if its_cells.start == its_cells.stop:
                yield Untestable(_nothing_compared(its_omissions))
                continue
            subgroups = every_subgroups[index]
            self._check_size(subgroups, cell_subproblem[its_cells])
            yield Crosstab(
                hypothesis=self.hypothesis,
                leaves=self.segments[index],
                cell_of_leaf=cell_of_leaf[its_leaves],
                cells=self._joint_cells(subgroups) if self.hypothesis.joint else subgroups.places,
                subproblem=cell_subproblem[its_cells],
                mass=mass[index],
                n=n[index],
                cell_rows=cell_rows[its_cells],
                subgroups=subgroups,
                omissions=its_omissions,
            )

    def _omissions(self, presences: list[Presence], leaf: Ints, place: Ints) -> list[Omissions]:
        segment, count, labels = self.segment[leaf], len(self.segments), self.labels
        # Most segments leave nothing out: each label has every group, and all are compared.
        whole = np.ones(count, bool)
        for factor, presence in zip(self.factors, presences):
            present = distinct_rows([segment, place % len(labels), presence.group])[0][:, 0]
            expected = [
                len(labels) * grouping.status.count("tested") if grouping.complete else -1
                for grouping in factor.groupings
            ]
            whole &= np.bincount(present, minlength=count) == expected
            whole &= np.bincount(segment, ~presence.compared, count) == 0
        omitted = [Omissions()] * count
        for index, span in enumerate(_spans(segment, count)):
            if not whole[index]:
                covered = [presence.take(span) for presence in presences]
                omitted[index] = omissions(
                    self.groupings[index], covered, place[span], labels, self.strata, self.rows[leaf[span]]
                )
        return omitted

    def _subgroups(self, cell_segment: Ints, place: Ints, ranks: Ints, cell_mass: Floats) -> list[Subgroups]:
        """One for each segment. The arguments are per cell."""
        if not len(place):
            return []
        labels, strata, count = self.labels, self.strata, len(self.segments)
        cell, column = np.nonzero(ranks >= 0)
        keys, subgroup = distinct_rows([cell_segment[cell], place[cell], column, ranks[cell, column]])
        segment, subgroup_place, attribute, rank = keys.T
        stratum, which_label = np.divmod(subgroup_place, len(labels))
        overall_block = attribute * len(labels) + which_label
        group = np.empty(len(keys), object)
        for index, factor in enumerate(self.factors):
            members = attribute == index
            group[members] = factor.by_rank[factor.start[segment[members]] + rank[members]]
        places = Places(
            np.array([grouping.attribute for grouping in self.groupings[0]], object)[attribute],
            group,
            np.array(labels, object)[which_label],
            np.array(strata, object)[stratum] if strata else np.full(len(stratum), None),
        )
        all_pairs = np.array([self.hypothesis.all_pairs(factor.named) for factor in self.factors])
        per_subgroup = {
            "attribute": attribute,
            "block": _restarted(distinct_rows([segment, subgroup_place, attribute])[1], segment),
            "overall_block": overall_block,
            "overall": _restarted(distinct_rows([segment, overall_block, rank])[1], segment),
            "all_pairs": all_pairs[attribute],
            "mass": np.bincount(subgroup, cell_mass[cell]),
        }
        member_subgroup, member_cell = (_restarted(codes, cell_segment[cell]) for codes in (subgroup, cell))
        return [
            Subgroups(
                places=places.take(span),
                member_subgroup=member_subgroup[members],
                member_cell=member_cell[members],
                **{name: values[span] for name, values in per_subgroup.items()},
            )
            for span, members in zip(_spans(segment, count), _spans(cell_segment[cell], count))
        ]

    def _joint_cells(self, subgroups: Subgroups) -> Places:
        starts, places = np.flatnonzero(starts_of_runs(subgroups.member_cell)), subgroups.places
        names = [
            " & ".join(groups) for groups in np.split(places.group[subgroups.member_subgroup], starts[1:])
        ]
        one, attribute = (
            subgroups.member_subgroup[starts],
            np.full(len(starts), self.hypothesis.attribute, object),
        )
        return Places(attribute, np.array(names, object), places.label[one], places.stratum[one])

    def _check_size(self, subgroups: Subgroups, subproblems: Ints) -> None:
        if len(subgroups.mass) ** 2 <= limits.CONSTRAINTS:
            return
        groups = np.bincount(subgroups.block)
        title = quoted(self.hypothesis.title)
        pairs = groups * (groups - 1) // 2 if subgroups.all_pairs.any() else groups - 1
        if pairs.sum() > limits.COMPARISONS:
            raise InputError(
                f"Test {title} has more than {limits.COMPARISONS:,} pairs of groups to compare. Use "
                "--min-group-size, or fewer strata.",
                kind="too_large",
            )
        most = 10 * limits.CONSTRAINTS
        if self.hypothesis.joint and (
            len(subgroups.constraints[0]) > min(most, limits.CONSTRAINTS * (subproblems[-1] + 1))
            or np.bincount(subproblems).max() > most
        ):
            raise InputError(
                f"The joint test {title} has more than {limits.CONSTRAINTS:,} constraints in a stratum, or "
                f"{most:,} in all. Test each attribute alone, or use --min-group-size."
            )


def _nothing_compared(omitted: Omissions) -> Notice:
    if not omitted.notices:
        return Notice("nothing_compared", "No two groups have rows that can be compared.")
    return Notice("nothing_compared", "{reasons}", reasons=omitted.notices)
