"""Forests and boosted trees, under the cost of changing one feature, for which the distance is exact."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.models.base import Prediction
from fairot_spark.models.binned import Axis, BinCost, BinnedModel
from fairot_spark.models.columns import ModelColumn
from fairot_spark.models.doubles import last_where
from fairot_spark.models.links import check_probability, logistic
from fairot_spark.models.schema import EnsembleFile, Tree

if TYPE_CHECKING:  # Numba is slow to import
    from fairot_spark.models.ensemble_walk import Rule, Trees

HAS_NUMBA = find_spec("numba") is not None

_STEPS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class _Nodes:
    """The trees' lists end to end."""

    roots: Ints
    feature: Ints
    split: list[Any]
    children: Ints  # left, right, and where a missing value goes
    value: Floats
    against: Floats

    @staticmethod
    def of(trees: list[Tree], features: int) -> _Nodes:
        if not trees:
            raise InputError("The ensemble has no trees.")
        for number, tree in enumerate(trees):
            _check_tree(number, tree, features)

        def joined(key: str) -> list[Any]:
            return list(chain.from_iterable(getattr(tree, key) or [0.0] * len(tree.value) for tree in trees))

        sizes = [len(tree.feature) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        left, right = (np.array(joined(side)) + np.repeat(roots, sizes) for side in ("left", "right"))
        children = np.column_stack([left, right, np.where(joined("missing_left"), left, right)])
        value, against = np.array(joined("value")), np.array(joined("against"))
        return _Nodes(roots, np.array(joined("feature")), joined("split"), children, value, against)

    def splits_on(self, feature: int) -> tuple[Ints, list[Any]]:
        nodes = np.flatnonzero(self.feature == feature)
        return nodes, [self.split[node] for node in nodes.tolist()]


def _check_tree(number: int, tree: Tree, features: int) -> None:
    size = len(tree.feature)
    lists = (tree.split, tree.missing_left, tree.left, tree.right, tree.value, tree.against or tree.value)
    if not size or any(len(own) != size for own in lists):
        raise InputError(f"The lists of tree {number} must each have one entry per node.")
    inner = np.flatnonzero(np.array(tree.feature) >= 0)
    children = np.array([tree.left, tree.right], object)[:, inner]
    if not -1 <= min(tree.feature) <= max(tree.feature) < features:
        raise InputError(f"Tree {number} splits on a feature that the model does not list.")
    if (children <= inner).any() or (children >= size).any():
        raise InputError(f"In tree {number}, each node's children must be later nodes of that tree.")
    if not np.isfinite([tree.value, tree.against or tree.value]).all():
        raise InputError(f"Tree {number} has a value that is not a finite number.")


def _axis(file: EnsembleFile, name: str, splits: list[Any]) -> Axis:
    levels = file.categories.get(name)
    code = file.missing if isinstance(file.missing, float) else None
    column = ModelColumn(
        name, None if levels is None else tuple(levels), takes_missing=True, missing_code=code
    )
    if levels is None and all(isinstance(split, float) and np.isfinite(split) for split in splits):
        return Axis(column, np.unique(np.array(splits, float)))
    codes = set(range(column.unseen + 1))
    if levels is not None and all(isinstance(split, list) and codes.issuperset(split) for split in splits):
        return Axis(column, np.empty(0))
    wanted = "a finite number" if levels is None else f"a list of codes from 0 to {len(levels)}"
    raise InputError(f"Each split on {quoted(name)} must be {wanted}.")


def _cutoff(file: EnsembleFile) -> float:
    """The least sum of the leaves that gives the second class."""
    single = file.precision == "single"
    if file.threshold is None:
        return 5e-324 if file.strict else 0.0
    threshold = float(np.float32(file.threshold)) if single else file.threshold
    if file.link == "logistic" or file.trees[0].against:
        check_probability(threshold, ends=file.link != "logistic")

    def falls_short(total: Floats) -> Mask:
        score = total / file.divisor * file.link_slope
        score = logistic(score, single) if file.link == "logistic" else score
        return score <= threshold if file.strict else score < threshold

    return float(np.nextafter(last_where(falls_short)[0], np.inf))


class EnsembleModel(BinnedModel):
    def __init__(self, file: EnsembleFile) -> None:
        if len(set(file.features)) < len(file.features):
            raise InputError("The model needs its features, each named once.")
        for name in set(file.categories) - set(file.features):
            raise InputError(
                f"The model describes {quoted(name)}, which is no feature. {suggestion(name, file.features)}"
            )
        self.missing_unrecorded = file.missing == "unrecorded"
        nodes = _Nodes.of(file.trees, len(file.features))
        splits = [nodes.splits_on(index) for index in range(len(file.features))]
        super().__init__(file, [_axis(file, name, own) for name, (_, own) in zip(file.features, splits)])
        self.first = np.cumsum([0, *(axis.size for axis in self.axes)])
        by_vote = file.threshold is None and file.trees[0].against is not None
        gain = nodes.value - nodes.against * by_vote
        self._trees = {
            "roots": nodes.roots.astype(np.uint32),
            "is_split": nodes.feature >= 0,
            "feature": nodes.feature.clip(0).astype(np.uint32),
            "children": nodes.children.ravel().clip(0).astype(np.uint32),
            "gain": gain,
            "value": nodes.value,
            "against": nodes.against,
            "first": self.first,
            "is_category": self.costs[0].is_category,
            "tops": np.concatenate([np.resize(axis.cuts, axis.size) for axis in self.axes]),
        } | self._cuts(splits, len(gain))
        largest = np.maximum.reduceat(np.abs(nodes.value) + np.abs(nodes.against), nodes.roots).sum()
        single = file.precision == "single"
        slack = (largest + abs(file.intercept)) * (len(nodes.roots) + 1) * (2.0**-24 if single else 2.0**-40)
        self._rule = (file.intercept, _cutoff(file), float(slack), single, file.divisor * by_vote)
        self._longest = 1 + max(len(tree.feature) for tree in file.trees)
        self._score_slope = file.link_slope / file.divisor
        self._decider = file.model_copy(update={"trees": file.trees[:1]})
        self._link = file.link, file.link_slope, file.divisor
        # Where no tree uses two features, the score is a sum of one term per feature.
        if all(len(set(tree.feature) - {-1}) <= 1 for tree in file.trees):
            self.score_unit = "log-odds" if file.link == "logistic" else "units of score"

    @property
    def unsurveyed(self) -> list[str]:
        doubtful = [name for name in self.numbers if self.missing_unrecorded and name not in self.given_codes]
        return list(dict.fromkeys([*super().unsurveyed, *doubtful]))

    def parts_from_missing(self, index: int, value: float) -> bool:
        """Whether some split sends this value of a number another way than a missing one."""
        trees = self._trees
        nodes = np.flatnonzero(trees["is_split"] & (trees["feature"] == index))
        right = self.first[index] + self.axes[index].bin_of(np.array(value)) > trees["cut"][nodes]
        return bool((trees["children"][3 * nodes + right] != trees["children"][3 * nodes + 2]).any())

    def _cuts(self, splits: list[tuple[Ints, list[Any]]], size: int) -> dict[str, Any]:
        cut, sets = np.zeros(size, np.int64), [np.zeros(0, bool)]
        for axis, first, (nodes, own) in zip(self.axes, self.first, splits):
            if axis.is_category:
                cut[nodes] = sum(map(len, sets)) + axis.size * np.arange(len(nodes))
                sets.append(np.ones(len(nodes) * axis.size, bool))
                sets[-1][[row * axis.size + code for row, codes in enumerate(own) for code in codes]] = False
            else:
                cut[nodes] = first + np.searchsorted(axis.cuts, own)
        return {"cut": cut, "sets": np.concatenate(sets)}

    def decidable(self, values: Floats) -> Mask:
        return np.ones(len(values), bool)

    def _sums(self, matrix: Floats) -> tuple[Floats, Floats]:
        """The leaves' values, and their votes against."""
        intercept, _, _, single, _ = self._rule
        bins = self.bins_of(matrix)
        total, against = np.full(len(matrix), intercept), np.zeros(len(matrix))
        for root in self._trees["roots"]:
            leaves = self._leaves(root, bins)
            total, against = total + self._trees["value"][leaves], against + self._trees["against"][leaves]
            if single:
                total = total.astype(np.float32).astype(float)
        return total, against

    def _compiled_sums(self, matrix: Floats) -> tuple[Floats, Floats]:
        if not HAS_NUMBA:
            return self._sums(matrix)
        from fairot_spark.models.ensemble_rewalk import add_leaves

        rule = self.walk_rule
        total, against = np.full(len(matrix), rule.intercept), np.zeros(len(matrix))
        add_leaves(self.walk_trees, self.numbered_bins(matrix), rule.single, total, against)
        return total, against

    def margins(self, matrix: Floats) -> Floats:
        return self._compiled_sums(matrix)[0]

    def chooses_second(self, matrix: Floats) -> Mask:
        return self._second(*self._compiled_sums(matrix))

    def _second(self, total: Floats, against: Floats) -> Mask:
        _, cutoff, _, _, vote_divisor = self._rule
        return total / vote_divisor > against / vote_divisor if vote_divisor else total >= cutoff

    def threshold_at(self, margin: float) -> float:
        (link, slope, divisor), single = self._link, self._rule[3]
        score = np.array([margin / divisor * slope])
        return float((logistic(score, single) if link == "logistic" else score)[0])

    def margin_at(self, threshold: float, strict: bool) -> float:
        return _cutoff(self._decider.model_copy(update={"threshold": threshold, "strict": strict}))

    @property
    def _usual_threshold(self) -> float:
        return 0.5 if self._rule[4] else super()._usual_threshold

    @property
    def walk_trees(self) -> Trees:
        from fairot_spark.models.ensemble_walk import Trees

        return Trees(**self._trees)

    @property
    def walk_rule(self) -> Rule:
        from fairot_spark.models.ensemble_walk import Rule

        return Rule(*self._rule)

    def numbered_bins_of(self, column: int, values: Floats) -> Ints:
        """In one numbering for all features, whose end stands for missing."""
        bins = self.axes[column].bin_of(values)
        return np.where(bins < 0, self.first[-1], self.first[column] + bins)

    def numbered_bins(self, values: Floats) -> Ints:
        return np.column_stack([self.numbered_bins_of(*entry) for entry in enumerate(values.T)])

    def trees_with(self, columns: Ints) -> Ints:
        trees = self._trees
        uses = trees["is_split"] & np.isin(trees["feature"], columns)
        return np.flatnonzero(np.logical_or.reduceat(uses, trees["roots"].astype(int)))

    def _set_cutoff(self, cutoff: float) -> None:
        intercept, _, slack, single, _ = self._rule
        self._rule, self._trees = (
            (intercept, cutoff, slack, single, 0.0),
            self._trees | {"gain": self._trees["value"]},
        )

    def predict(self, matrix: Floats) -> Prediction:
        _, cutoff, slack, single, vote_divisor = self._rule
        (link, slope, divisor), (total, against) = self._link, self._sums(matrix)
        score = total / divisor * slope
        is_close = np.abs(total - (against if vote_divisor else cutoff)) <= slack
        score = logistic(score, single).astype(float) if link == "logistic" else score
        return Prediction(self._second(total, against), score, is_close)

    def _leaves(self, root: int, bins: Ints) -> Ints:
        """The leaf of one tree that each row ends in. The bin -1 is missing."""
        trees, nodes = self._trees, np.full(len(bins), root, int)
        rows = np.flatnonzero(trees["is_split"][nodes])
        while len(rows):
            node = nodes[rows]
            feature, cut = trees["feature"][node], trees["cut"][node]
            held, on_level = bins[rows, feature], trees["is_category"][feature]
            right = self.first[feature] + held > cut
            right[on_level] = trees["sets"][(cut + held.clip(0))[on_level]]
            nodes[rows] = trees["children"][3 * node + np.where(held < 0, 2, right)]
            rows = rows[trees["is_split"][nodes[rows]]]
        return nodes

    def _moves(self, cost: BinCost) -> list[Any]:
        starts = np.cumsum([0, *(allowed.size for allowed in cost.allowed)])
        rows = [
            start + axis.size * np.arange(axis.size) - first
            for start, axis, first in zip(starts, self.axes, self.first)
        ]
        least, greatest = (np.concatenate(side) for side in zip(*cost.ends))
        allowed = np.concatenate([own.ravel() for own in cost.allowed])
        most = max(map(len, cost.codes))
        codes = np.array([[*own, *[np.nan] * (most - len(own))] for own in cost.codes], float)
        return [
            cost.rises,
            cost.falls,
            cost.scales,
            cost.penalty,
            least,
            greatest,
            allowed,
            np.hstack(rows),
            codes,
        ]

    def _room(self, most_rows: int) -> list[Any]:
        size = int(self.first[-1]) + 1
        rows = int(np.clip(_STEPS_AT_ONCE // size, 1, most_rows))
        nodes = len(self._trees["gain"])
        # A row starts at most one walk for each number and level.
        walks = rows * sum(axis.column.unseen + 1 for axis in self.axes) + self._longest
        lists = (size, size, size, len(self.axes), nodes, self._longest, 3 * self._longest, 5 * walks)
        sums = [np.zeros(rows * size), *np.zeros((3, rows))]
        return sums + [np.zeros(shape, np.int64) for shape in [(rows, len(self.axes)), *lists]]

    def _cross(self, matrix: Floats, cost: BinCost) -> Floats:
        from fairot_spark.models import ensemble_walk as walk

        def plain(value: Any) -> Any:
            """Python itself is much quicker on lists."""
            return value.tolist() if walk.numba is None and isinstance(value, np.ndarray) else value

        trees = walk.Trees(**{name: plain(value) for name, value in self._trees.items()})
        moves = walk.Moves(*map(plain, self._moves(cost)))
        rows = map(plain, (cost.rises | cost.falls, np.ascontiguousarray(matrix)))
        found = np.empty((len(matrix), 4))
        block = walk.Block(*map(plain, self._room(walk.MOST_ROWS)))
        walk.cross(trees, walk.Rule(*self._rule), moves, *rows, block, found)
        return found

    def measure(self, matrix: Floats, cost: BinCost) -> tuple[Mask, Floats]:
        return self.change(matrix, cost)[:2]

    def change(self, matrix: Floats, cost: BinCost) -> tuple[Mask, Floats, Ints]:
        """With the feature that bears the whole cost, or -1."""
        found = self._cross(matrix, cost)
        return (found[:, 0] > 0) != self.flipped, found[:, 1], found[:, 2].astype(int)

    def nearest(self, matrix: Floats, cost: BinCost) -> Floats:
        found, points = self._cross(matrix, cost), matrix.copy()
        rows = np.flatnonzero(found[:, 2] >= 0)
        points[rows, found[rows, 2].astype(int)] = found[rows, 3]
        return points

    def terms(self) -> list[Floats]:
        trees, terms = self._trees, [np.zeros(axis.size + 1) for axis in self.axes]
        for root in trees["roots"][trees["is_split"][trees["roots"]]]:
            own = trees["feature"][root]
            # Each bin and then a missing value, for every feature alike, since the tree reads only one.
            held = np.append(np.arange(self.axes[own].size), -1)
            bins = np.broadcast_to(held[:, None], (len(held), len(self.axes)))
            terms[own] += trees["value"][self._leaves(root, bins)] * self._score_slope
        return terms
