"""Turn a hypothesis and the leaves of slices into a problem for each."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.hypothesis import CRITERIA, Criterion, Hypothesis
from fairot_spark.projection.custom import evaluate
from fairot_spark.projection.grouping import Grouping, distinct_rows
from fairot_spark.projection.omissions import Coverage, omissions
from fairot_spark.projection.problem import Arms, Custom, Omissions, Places, Problem, Untestable
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.vocabulary import Vocabulary

Labels = tuple[int | None, ...]


def tested_leaves(
    part: Slice, hypothesis: Hypothesis, groupings: list[Grouping], vocabulary: Vocabulary
) -> Mask:
    return _tested([grouping.code for grouping in groupings], part.leaves.label, hypothesis, vocabulary)


def _tested(codes: list[Ints], label: Ints, hypothesis: Hypothesis, vocabulary: Vocabulary) -> Mask:
    tested = np.min(codes, axis=0) >= 0
    if hypothesis.needs_label or (isinstance(hypothesis.criterion, Criterion) and vocabulary.has_label):
        tested &= label >= 0
    return tested


def build_problem(
    part: Slice, hypothesis: Hypothesis, groupings: list[Grouping], vocabulary: Vocabulary
) -> Problem:
    (problem,) = ProblemBuilder([part], hypothesis, [groupings], vocabulary).problems()
    if isinstance(problem, Untestable):
        raise problem
    return problem


def _spans(part: Ints, count: int) -> list[slice]:
    """Where each slice's entries are, given the slice of each entry, which rises."""
    return [slice(*ends) for ends in pairwise(part.searchsorted(np.arange(count + 1)).tolist())]


def _restarted(codes: Ints, part: Ints) -> Ints:
    """Codes that run on through all slices, numbered from 0 in each."""
    if not part[-1]:
        return codes
    lowest = np.full(part[-1] + 1, len(codes))
    np.minimum.at(lowest, part, codes)
    return codes - lowest[part]


class _Factor:
    """One attribute's groupings in all slices. Their groups are numbered on from one slice to the next."""

    def __init__(self, groupings: list[Grouping]) -> None:
        self.groupings, self.named = groupings, groupings[0].reference_named
        counts = np.array([len(grouping.names) for grouping in groupings])
        self.start = np.cumsum(counts) - counts
        self.code = np.concatenate([grouping.code for grouping in groupings])
        self.ranks = np.concatenate([grouping.ranks for grouping in groupings])
        self.by_rank = np.empty(len(self.ranks), object)
        self.by_rank[np.repeat(self.start, counts) + self.ranks] = [n for own in groupings for n in own.names]

    def coverage(self, hypothesis: Hypothesis, leaf: Ints, part: Ints, block: Ints) -> Coverage:
        """A group is compared wherever another is present, unless the limit is about an absent reference."""
        group, named = self.code[leaf], self.named
        has_company = np.bincount(distinct_rows([block, group])[0][:, 0])[block] > 1
        any_will_do = (
            hypothesis.exact_parity or hypothesis.all_pairs(named) or not (named or hypothesis.one_sided)
        )
        compared = has_company
        if not any_will_do:
            reference = np.array(
                [-1 if own.absent_reference is not None else own.reference for own in self.groupings]
            )
            compared = has_company & (np.bincount(block, group == reference[part])[block] > 0)
        return Coverage(group, has_company, compared, any_will_do)


class ProblemBuilder:
    """Works on the leaves of all slices at once, end to end. `groupings` goes by slice, then by factor."""

    def __init__(
        self,
        parts: list[Slice],
        hypothesis: Hypothesis,
        groupings: list[list[Grouping]],
        vocabulary: Vocabulary,
    ) -> None:
        self.parts, self.hypothesis, self.groupings, self.vocabulary = (
            parts,
            hypothesis,
            groupings,
            vocabulary,
        )
        self.factors = [_Factor(list(own)) for own in zip(*groupings)]
        self.part = np.repeat(np.arange(len(parts)), [len(part.leaves) for part in parts])
        self.leaves = _spans(self.part, len(parts))
        self.label = np.concatenate([part.leaves.label for part in parts])
        self.leaf_mass = np.concatenate([part.per_leaf(part.pieces.mass) for part in parts])
        self.leaf_rows = np.concatenate([vocabulary.rows_per_leaf(part) for part in parts])
        self.tested = _tested([factor.code for factor in self.factors], self.label, hypothesis, vocabulary)
        self.tested &= self.leaf_mass > 0
        self.mass, self.n = (
            np.bincount(self.part, own * self.tested, len(parts)).tolist()
            for own in (self.leaf_mass, self.leaf_rows)
        )

    def problems(self) -> list[Problem | Untestable]:
        criterion = self.hypothesis.criterion
        if isinstance(criterion, Criterion):
            return [self._custom(index, criterion) for index in range(len(self.parts))]
        return list(self._built_in(CRITERIA[criterion]))

    def _built_in(self, labels: Labels) -> Iterator[Problem | Untestable]:
        wanted = True if len(labels) > 1 or labels[0] is None else self.label == labels[0]
        leaf = np.flatnonzero(self.tested & wanted)
        stratum = np.concatenate([part.leaves.stratum for part in self.parts])[leaf].astype(np.int64)
        part, place = (
            self.part[leaf],
            stratum * len(labels) + (self.label[leaf] != labels[0]) * (len(labels) - 1),
        )
        blocks, block = distinct_rows([part, place])
        coverage = [factor.coverage(self.hypothesis, leaf, part, block) for factor in self.factors]
        omitted = self._omissions(coverage, labels, leaf, place)
        kept = np.any([own.compared for own in coverage], axis=0)
        ranks = [
            np.where(own.compared, factor.ranks[factor.start[part] + own.group], -1)[kept]
            for factor, own in zip(self.factors, coverage)
        ]
        leaf = leaf[kept]
        cells, cell = distinct_rows([block[kept], *ranks])
        cell_part, cell_place = blocks[cells[:, 0]].T
        cell_of_leaf = np.full(len(self.tested), -1)
        cell_of_leaf[leaf] = cell - np.searchsorted(cell_part, self.part[leaf])
        mass, rows = (np.bincount(cell, own[leaf]) for own in (self.leaf_mass, self.leaf_rows))
        arms = self._arms(cell_part, cell_place, cells[:, 1:], mass, labels)
        cell_block = _restarted(distinct_rows([cells[:, 0]])[1], cell_part) if len(cells) else cell

        for index, (own, left, lopsided) in enumerate(
            zip(_spans(cell_part, len(self.parts)), omitted, self._lopsided())
        ):
            if lopsided or own.start == own.stop:
                yield Untestable(
                    lopsided or " ".join(left.notes) or "No two groups have rows that can be compared."
                )
                continue
            form = arms[index]
            self._check_size(form, cell_block[own])
            places = self._joint_cells(form, own.stop - own.start) if self.hypothesis.joint else form.places
            yield self._problem(
                index, cell_of_leaf[self.leaves[index]], places, cell_block[own], form, left, rows[own]
            )

    def _lopsided(self) -> list[str]:
        """A lender learns who repays only among the approved, and then every group's rate is 100%."""
        if not self.hypothesis.needs_label:
            return [""] * len(self.parts)
        leaf = np.concatenate([part.pieces.leaf + own.start for part, own in zip(self.parts, self.leaves)])
        place = 2 * self.part[leaf] + np.concatenate([part.pieces.side for part in self.parts])
        decided, labeled = (
            np.bincount(place, own, 2 * len(self.parts)).reshape(-1, 2) > 0
            for own in (None, self.label[leaf] >= 0)
        )
        return [
            f"Only rows with {'a favorable' if favorable else 'an unfavorable'} decision have a label, so no "
            "error rate can be measured."
            if both and unfavorable != favorable
            else ""
            for both, (unfavorable, favorable) in zip(np.all(decided, axis=1), labeled.tolist())
        ]

    def _omissions(
        self, coverage: list[Coverage], labels: Labels, leaf: Ints, place: Ints
    ) -> list[Omissions]:
        part, count = self.part[leaf], len(self.parts)
        # Most slices leave nothing out: each label has every group, and all are compared.
        whole = np.ones(count, bool)
        for factor, own in zip(self.factors, coverage):
            present = distinct_rows([part, place % len(labels), own.group])[0][:, 0]
            expected = [
                len(labels) * g.status.count("tested") if g.complete else -1 for g in factor.groupings
            ]
            whole &= (np.bincount(present, minlength=count) == expected) & (
                np.bincount(part, ~own.compared, count) == 0
            )
        return [
            Omissions([], [])
            if whole[index]
            else omissions(
                self.groupings[index],
                [own.take(span) for own in coverage],
                place[span],
                labels,
                self.vocabulary.strata,
                self.leaf_rows[leaf[span]],
            )
            for index, span in enumerate(_spans(part, count))
        ]

    def _arms(
        self, cell_part: Ints, place: Ints, ranks: Ints, cell_mass: Floats, labels: Labels
    ) -> list[Arms]:
        """Per slice. The arguments are per cell."""
        if not len(place):
            return []
        cell, column = np.nonzero(ranks >= 0)
        keys, arm = distinct_rows([cell_part[cell], place[cell], column, ranks[cell, column]])
        part, arm_place, attribute, rank = keys.T
        stratum, which_label = np.divmod(arm_place, len(labels))
        measure = attribute * len(labels) + which_label
        group, strata = np.empty(len(keys), object), self.vocabulary.strata
        for index, factor in enumerate(self.factors):
            own = attribute == index
            group[own] = factor.by_rank[factor.start[part[own]] + rank[own]]
        places = Places(
            np.array([grouping.attribute for grouping in self.groupings[0]], object)[attribute],
            group,
            np.array(labels, object)[which_label],
            np.array(strata, object)[stratum] if strata else np.full(len(stratum), None),
        )
        per_arm = {
            "attribute": attribute,
            "panel": _restarted(distinct_rows([part, arm_place, attribute])[1], part),
            "measure": measure,
            "overall": _restarted(distinct_rows([part, measure, rank])[1], part),
            "all_pairs": np.array([self.hypothesis.all_pairs(factor.named) for factor in self.factors])[
                attribute
            ],
            "mass": np.bincount(arm, cell_mass[cell]),
        }
        member_arm, member_cell = (_restarted(own, cell_part[cell]) for own in (arm, cell))
        return [
            Arms(
                places=places.take(arms),
                member_arm=member_arm[members],
                member_cell=member_cell[members],
                **{name: own[arms] for name, own in per_arm.items()},
            )
            for arms, members in zip(_spans(part, len(self.parts)), _spans(cell_part[cell], len(self.parts)))
        ]

    def _joint_cells(self, arms: Arms, count: int) -> Places:
        starts = np.searchsorted(arms.member_cell, np.arange(count))
        names = [" & ".join(own) for own in np.split(arms.places.group[arms.member_arm], starts[1:])]
        one = arms.member_arm[starts]
        attribute = np.full(count, self.hypothesis.attribute, object)
        return Places(attribute, np.array(names, object), arms.places.label[one], arms.places.stratum[one])

    def _check_size(self, arms: Arms, blocks: Ints) -> None:
        if len(arms.mass) ** 2 <= limits.CONSTRAINTS:
            return
        groups = np.bincount(arms.panel)
        title = quoted(self.hypothesis.title)
        if (groups * (groups - 1) // 2).sum() > limits.COMPARISONS:
            raise InputError(
                f"Test {title} has more than {limits.COMPARISONS:,} pairs of groups to compare. Use "
                "--min-group-size, or fewer strata."
            )
        most = 10 * limits.CONSTRAINTS
        if self.hypothesis.joint and (
            len(arms.constraints[0]) > min(most, limits.CONSTRAINTS * (blocks[-1] + 1))
            or np.bincount(blocks).max() > most
        ):
            raise InputError(
                f"The joint test {title} has more than {limits.CONSTRAINTS:,} constraints in a stratum, or "
                f"{most:,} in all. Test each attribute alone, or use --min-group-size."
            )

    def _custom(self, part: int, criterion: Criterion) -> Problem | Untestable:
        if self.vocabulary.strata is not None:
            raise InputError(
                "Strata do not apply to your own criterion. Add the factor as a joint attribute."
            )
        if self.vocabulary.clustered:
            raise InputError("Clusters do not apply to your own criterion. Keep one row of each cluster.")
        groupings, own = self.groupings[part], self.leaves[part]
        tested = self.tested[own]
        for grouping in groupings:
            if grouping.status.count("tested") < 2:
                return Untestable(f"{quoted(grouping.attribute)} has fewer than two groups to compare.")
        if not tested.any():
            return Untestable("No row has both a group and a label.")
        columns = [grouping.code[tested] for grouping in groupings]
        combinations, index = distinct_rows([*columns, self.label[own][tested]])
        cell_of_leaf = np.full(len(tested), -1)
        cell_of_leaf[tested] = index
        names = [tuple(g.names[code] for g, code in zip(groupings, row)) for row in combinations]
        labels = [None if code < 0 else int(code) for code in combinations[:, -1]]
        cells = [(name if self.hypothesis.joint else name[0], label) for name, label in zip(names, labels)]
        mass, rows = (np.bincount(index, values[own][tested]) for values in (self.leaf_mass, self.leaf_rows))
        try:
            form = evaluate(criterion, cells, mass / self.mass[part])
        except Untestable as reason:
            return reason
        places = Places(
            np.full(len(names), self.hypothesis.attribute, object),
            np.array([" & ".join(name) for name in names], object),
            np.array(labels, object),
            np.full(len(names), None),
        )
        return self._problem(
            part, cell_of_leaf, places, np.zeros(len(names), int), form, Omissions([], []), rows
        )

    def _problem(
        self,
        part: int,
        cell_of_leaf: Ints,
        cells: Places,
        block: Ints,
        form: Arms | Custom,
        omitted: Omissions,
        rows: Floats,
    ) -> Problem:
        size = self.mass[part], self.n[part]
        design = self.vocabulary.weights == "sampling", self.vocabulary.strata is not None
        return Problem(self.hypothesis, cell_of_leaf, cells, block, *size, *design, form, omitted, rows)
