"""Turn a hypothesis and a slice's leaves into a problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.config.hypothesis import CRITERIA, Criterion, Hypothesis
from fairot_spark.projection.grouping import Grouping, distinct_rows
from fairot_spark.projection.problem import Arms, Block, Custom, Place, Problem, Untestable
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
    tested = tested_leaves(part, hypothesis, groupings, vocabulary)
    builder = _Builder(part, hypothesis, groupings, vocabulary, tested)
    strata = np.unique(part.leaves.stratum[tested])
    if isinstance(hypothesis.criterion, Criterion):
        return builder.custom(hypothesis.criterion)
    for stratum in strata:
        for label in CRITERIA[hypothesis.criterion]:
            builder.add_block(int(stratum), label)
    return builder.built_in()


class _Builder:
    def __init__(
        self,
        part: Slice,
        hypothesis: Hypothesis,
        groupings: list[Grouping],
        vocabulary: Vocabulary,
        tested: Mask,
    ) -> None:
        self.leaves, self.hypothesis, self.tested = part.leaves, hypothesis, tested
        self.groupings, self.vocabulary = groupings, vocabulary
        self.leaf_mass = part.per_leaf(part.pieces.mass)
        self.mass = float(self.leaf_mass[tested].sum())
        self.n = float(vocabulary.rows_per_leaf(part)[tested].sum())
        self.cell_of_leaf = np.full(len(tested), -1)
        self.cells: list[Place] = []
        self.blocks: list[Block] = []
        self.arms: list[Place] = []
        self.arm_cells: list[Ints] = []
        self.stars: list[Ints] = []
        self.notes: list[str] = []
        self.skipped_strata: list[str] = []
        for grouping in groupings:
            self._check_groups(grouping)

    def _check_groups(self, grouping: Grouping) -> None:
        if grouping.status.count("tested") < 2:
            raise Untestable(f"{quoted(grouping.attribute)} has fewer than two groups to compare.")
        if grouping.absent_reference is not None:
            absent = f"The reference {quoted(grouping.absent_reference)} has no rows here"
            if not self.hypothesis.exact_parity:
                raise Untestable(absent + ".")
            self.notes.append(f"{absent}; the largest group stands in.")

    def _ordered_groups(self, grouping: Grouping, rows: Mask, label: int | None) -> list[int]:
        """The groups to compare among these leaves, the reference first. Empty if there is no comparison."""
        present = np.unique(grouping.code[rows]).tolist()
        if self.vocabulary.strata is None:
            tested = [i for i, status in enumerate(grouping.status) if status == "tested"]
            if empty := [grouping.names[i] for i in tested if i not in present]:
                lack = "no rows" if label is None else f"no {'positive' if label else 'negative'} labels"
                raise Untestable(
                    f"Group {listed(empty)} of {quoted(grouping.attribute)} has {lack}, so its rate is "
                    "undefined. --min-group-size pools or leaves out small groups."
                )
        if len(present) < 2 or not (grouping.reference in present or self.hypothesis.exact_parity):
            return []
        reference = grouping.reference
        if reference not in present:
            reference = max(present, key=lambda group: grouping.rows[group])
        return [reference, *(group for group in present if group != reference)]

    def add_block(self, stratum: int, label: int | None) -> None:
        rows = self.tested & (self.leaves.stratum == stratum)
        if label is not None:
            rows &= self.leaves.label == label
        name = None if self.vocabulary.strata is None else self.vocabulary.strata[stratum]
        compared = [(g, order) for g in self.groupings if (order := self._ordered_groups(g, rows, label))]
        if not compared:
            self.skipped_strata += [name] if name and name not in self.skipped_strata else []
            return
        ranks = []
        for grouping, order in compared:
            rank = np.zeros(len(grouping.names), int)
            rank[order] = np.arange(len(order))
            ranks.append(rank[grouping.code[rows]])
        combinations, index = distinct_rows(ranks)
        first_cell, first_constraint = len(self.cells), len(self.arms) - len(self.stars)
        self.cell_of_leaf[rows] = first_cell + index
        for codes in combinations:
            group = " & ".join(g.names[order[code]] for (g, order), code in zip(compared, codes))
            self.cells.append(Place(self.hypothesis.attribute, group, label, name))
        for column, (grouping, order) in zip(combinations.T, compared):
            self.stars.append(len(self.arms) + np.arange(len(order)))
            self.arms += [Place(grouping.attribute, grouping.names[group], label, name) for group in order]
            self.arm_cells += [first_cell + np.flatnonzero(column == rank) for rank in range(len(order))]
        constraints = range(first_constraint, len(self.arms) - len(self.stars))
        self.blocks.append(Block(range(first_cell, len(self.cells)), constraints, len(compared) == 1))
        self._check_size(constraints.stop)

    def _check_size(self, constraints: int) -> None:
        if constraints > limits.CONSTRAINTS or len(self.cells) > 10 * limits.CONSTRAINTS:
            raise InputError(
                f"Test {quoted(self.hypothesis.title)} has more than {limits.CONSTRAINTS:,} constraints or "
                f"{10 * limits.CONSTRAINTS:,} cells. Use --min-group-size, fewer attributes or fewer strata."
            )

    def built_in(self) -> Problem:
        if not self.blocks:
            raise Untestable("No two groups have rows that can be compared.")
        if self.skipped_strata:
            self.notes.append(f"Nothing to compare in all or part of stratum {listed(self.skipped_strata)}.")
        members = np.zeros((len(self.arms), len(self.cells)))
        for arm, cells in enumerate(self.arm_cells):
            members[arm, cells] = 1
        arms = Arms(self.arms, members, self.stars)
        shares = members @ self._cell_mass() / self.mass
        names = []
        for reference, group in zip(*arms.pairs):
            place = self.arms[group]
            name = f"{place.attribute}: {self.arms[reference].group} - {place.group}"
            names.append(f"{name} ({place.condition})" if place.condition else name)
        return self._problem(arms.contrast(members / shares[:, None], self.hypothesis.ratio).T, names, arms)

    def custom(self, criterion: Criterion) -> Problem:
        if self.vocabulary.strata is not None:
            raise InputError(
                "Strata do not apply to your own criterion. Add the factor as a joint attribute."
            )
        columns = [grouping.code[self.tested] for grouping in self.groupings]
        combinations, index = distinct_rows([*columns, self.leaves.label[self.tested]])
        if not len(combinations):
            raise Untestable("No row has both a group and a label.")
        self.cell_of_leaf[self.tested] = index
        vectors = []
        for *codes, label_code in combinations:
            names = tuple(grouping.names[code] for grouping, code in zip(self.groupings, codes))
            label = None if label_code < 0 else int(label_code)
            self.cells.append(Place(self.hypothesis.attribute, " & ".join(names), label, None))
            vectors.append(_call(criterion, criterion.u, names if self.hypothesis.joint else names[0], label))
        u = np.array(vectors)
        mean = self._cell_mass() @ u / self.mass
        phi = np.array([_call(criterion, criterion.phi, vector, mean) for vector in u])
        self._check_size(phi.shape[1])
        jacobian = np.array([_jacobian(criterion, vector, mean, phi.shape[1]) for vector in u])
        if not (np.isfinite(phi).all() and np.isfinite(jacobian).all()):
            raise Untestable(f"phi is not finite at E[U] = {mean.round(6).tolist()}: a cell is empty.")
        self.blocks.append(Block(range(len(u)), range(phi.shape[1]), one_reference=False))
        return self._problem(phi, [f"phi[{j}]" for j in range(phi.shape[1])], Custom(u, jacobian))

    def _cell_mass(self) -> Floats:
        return np.bincount(self.cell_of_leaf + 1, self.leaf_mass, len(self.cells) + 1)[1:]

    def _problem(self, phi: Floats, names: list[str], form: Arms | Custom) -> Problem:
        sampling = self.vocabulary.weights == "sampling"
        parts = (self.cell_of_leaf, self.cells, phi, names, self.blocks, self.mass, self.n, sampling, form)
        return Problem(self.hypothesis, *parts, self.notes)


def _call(criterion: Criterion, function: Callable[..., Any], *arguments: Any) -> Floats:
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(function(*arguments), float).ravel()
    except Exception as error:
        raise InputError(f"Criterion {quoted(criterion.name)} failed on {arguments}: {error!r}") from error


def _jacobian(criterion: Criterion, u: Floats, mean: Floats, constraints: int) -> Floats:
    if criterion.jacobian is None:
        steps = 1e-5 * np.where(mean == 0, 1, np.abs(mean))
        ahead, behind = (
            np.array([_call(criterion, criterion.phi, u, mean + sign * step) for step in np.diag(steps)])
            for sign in (1, -1)
        )
        return (ahead - behind).T / (2 * steps)
    given = _call(criterion, criterion.jacobian, u, mean)
    if given.size != constraints * len(mean):
        raise InputError(
            f"The Jacobian of {quoted(criterion.name)} has {given.size} entries. "
            f"It must be {constraints} constraints by {len(mean)} components of U."
        )
    return given.reshape(constraints, len(mean))
