"""Turn a hypothesis and a slice's leaves into a problem."""

from __future__ import annotations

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


def tested_leaves(
    part: Slice, hypothesis: Hypothesis, groupings: list[Grouping], vocabulary: Vocabulary
) -> Mask:
    tested = np.min([grouping.code for grouping in groupings], axis=0) >= 0
    if hypothesis.needs_label or (isinstance(hypothesis.criterion, Criterion) and vocabulary.has_label):
        tested &= part.leaves.label >= 0
    return tested


def build_problem(
    part: Slice, hypothesis: Hypothesis, groupings: list[Grouping], vocabulary: Vocabulary
) -> Problem:
    builder = _Builder(part, hypothesis, groupings, vocabulary)
    if isinstance(hypothesis.criterion, Criterion):
        return builder.custom(hypothesis.criterion)
    if hypothesis.needs_label:
        _check_labels_cover_both_decisions(part)
    return builder.built_in(CRITERIA[hypothesis.criterion])


def _check_labels_cover_both_decisions(part: Slice) -> None:
    """A lender learns who repays only among the approved, and then every group's rate is 100%."""
    pieces = part.pieces
    labeled = np.bincount(pieces.side, part.leaves.label[pieces.leaf] >= 0, 2) > 0
    if labeled.sum() == 1 and pieces.side.min() < pieces.side.max():
        kind = "a favorable" if labeled[1] else "an unfavorable"
        raise Untestable(f"Only rows with {kind} decision have a label, so no error rate can be measured.")


def _ranks(grouping: Grouping) -> Ints:
    """Each group's place in a panel: the reference, then by size."""
    order = np.lexsort((-grouping.rows, np.arange(len(grouping.names)) != grouping.reference))
    return np.argsort(order)


class _Builder:
    def __init__(
        self, part: Slice, hypothesis: Hypothesis, groupings: list[Grouping], vocabulary: Vocabulary
    ) -> None:
        self.leaves, self.hypothesis = part.leaves, hypothesis
        self.groupings, self.vocabulary = groupings, vocabulary
        self.leaf_mass, self.leaf_rows = part.per_leaf(part.pieces.mass), vocabulary.rows_per_leaf(part)
        self.tested = tested_leaves(part, hypothesis, groupings, vocabulary) & (self.leaf_mass > 0)
        self.mass = float(self.leaf_mass[self.tested].sum())

    def built_in(self, labels: tuple[int | None, ...]) -> Problem:
        wanted = True if len(labels) > 1 or labels[0] is None else self.leaves.label == labels[0]
        leaf = np.flatnonzero(self.tested & wanted)
        which_label = (self.leaves.label[leaf] != labels[0]) * (len(labels) - 1)
        block = self.leaves.stratum[leaf].astype(np.int64) * len(labels) + which_label
        coverage = [self._coverage(grouping, leaf, block) for grouping in self.groupings]
        omitted = omissions(coverage, labels, self.vocabulary.strata, self.leaf_rows[leaf])
        kept = np.any([own.compared for own in coverage], axis=0)
        if not kept.any():
            raise Untestable(" ".join(omitted.notes) or "No two groups have rows that can be compared.")

        ranks = [np.where(own.compared, _ranks(own.grouping)[own.group], -1)[kept] for own in coverage]
        cells, index = distinct_rows([block[kept], *ranks])
        cell_of_leaf = np.full(len(self.tested), -1)
        cell_of_leaf[leaf[kept]] = index
        arms = self._arms(cells[:, 0], cells[:, 1:], np.bincount(index, self.leaf_mass[leaf[kept]]), labels)
        blocks = np.unique(cells[:, 0], return_inverse=True)[1]
        self._check_size(arms, blocks)
        places = self._joint_cells(arms, len(cells)) if self.hypothesis.joint else arms.places
        return self._problem(cell_of_leaf, places, blocks, arms, omitted)

    def _coverage(self, grouping: Grouping, leaf: Ints, block: Ints) -> Coverage:
        """A group is compared wherever another is present, unless the limit is about an absent reference."""
        group, count = grouping.code[leaf], max(len(grouping.names), 1)
        blocks, index = np.unique(block, return_inverse=True)
        present = np.unique(index * count + group) // count
        has_company = (np.bincount(present, minlength=len(blocks)) > 1)[index]
        hypothesis, named = self.hypothesis, grouping.reference_named
        any_will_do = (
            hypothesis.exact_parity or hypothesis.all_pairs(named) or not (named or hypothesis.one_sided)
        )
        has_reference = (np.bincount(index, group == grouping.reference, len(blocks)) > 0)[index]
        compared = has_company & (any_will_do | (has_reference & (grouping.absent_reference is None)))
        return Coverage(grouping, group, block, has_company, compared, any_will_do)

    def _arms(self, block: Ints, ranks: Ints, cell_mass: Floats, labels: tuple[int | None, ...]) -> Arms:
        member_cell, column = np.nonzero(ranks >= 0)
        keys, member_arm = distinct_rows([block[member_cell], column, ranks[member_cell, column]])
        arm_block, attribute, rank = keys.T
        stratum, which_label = np.divmod(arm_block, len(labels))
        measure = attribute * len(labels) + which_label
        group, strata = np.empty(len(keys), object), self.vocabulary.strata
        for index, grouping in enumerate(self.groupings):
            by_rank = np.array(grouping.names, object)[np.argsort(_ranks(grouping))]
            group[attribute == index] = by_rank[rank[attribute == index]]
        places = Places(
            np.array([grouping.attribute for grouping in self.groupings], object)[attribute],
            group,
            np.array(labels, object)[which_label],
            np.array(strata, object)[stratum] if strata else np.full(len(stratum), None),
        )
        all_pairs = np.array([self.hypothesis.all_pairs(g.reference_named) for g in self.groupings])
        return Arms(
            places=places,
            attribute=attribute,
            panel=np.unique(arm_block * len(self.groupings) + attribute, return_inverse=True)[1],
            measure=measure,
            overall=distinct_rows([measure, rank])[1],
            all_pairs=all_pairs[attribute],
            member_arm=member_arm,
            member_cell=member_cell,
            mass=np.bincount(member_arm, cell_mass[member_cell]),
        )

    def _joint_cells(self, arms: Arms, count: int) -> Places:
        starts = np.searchsorted(arms.member_cell, np.arange(count))
        names = [" & ".join(own) for own in np.split(arms.places.group[arms.member_arm], starts[1:])]
        one = arms.member_arm[starts]
        attribute = np.full(count, self.hypothesis.attribute, object)
        return Places(attribute, np.array(names, object), arms.places.label[one], arms.places.stratum[one])

    def _check_size(self, arms: Arms, blocks: Ints) -> None:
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

    def custom(self, criterion: Criterion) -> Problem:
        if self.vocabulary.strata is not None:
            raise InputError(
                "Strata do not apply to your own criterion. Add the factor as a joint attribute."
            )
        if self.vocabulary.clustered:
            raise InputError("Clusters do not apply to your own criterion. Keep one row of each cluster.")
        for grouping in self.groupings:
            if grouping.status.count("tested") < 2:
                raise Untestable(f"{quoted(grouping.attribute)} has fewer than two groups to compare.")
        if not self.tested.any():
            raise Untestable("No row has both a group and a label.")
        columns = [grouping.code[self.tested] for grouping in self.groupings]
        combinations, index = distinct_rows([*columns, self.leaves.label[self.tested]])
        cell_of_leaf = np.full(len(self.tested), -1)
        cell_of_leaf[self.tested] = index
        names = [tuple(g.names[code] for g, code in zip(self.groupings, row)) for row in combinations]
        labels = [None if code < 0 else int(code) for code in combinations[:, -1]]
        cells = [(own if self.hypothesis.joint else own[0], label) for own, label in zip(names, labels)]
        form = evaluate(criterion, cells, np.bincount(index, self.leaf_mass[self.tested]) / self.mass)
        places = Places(
            np.full(len(names), self.hypothesis.attribute, object),
            np.array([" & ".join(own) for own in names], object),
            np.array(labels, object),
            np.full(len(names), None),
        )
        return self._problem(cell_of_leaf, places, np.zeros(len(names), int), form, Omissions([], []))

    def _problem(
        self, cell_of_leaf: Ints, cells: Places, block: Ints, form: Arms | Custom, omitted: Omissions
    ) -> Problem:
        n = float(self.leaf_rows[self.tested].sum())
        design = self.vocabulary.weights == "sampling", self.vocabulary.strata is not None
        return Problem(self.hypothesis, cell_of_leaf, cells, block, self.mass, n, *design, form, omitted)
