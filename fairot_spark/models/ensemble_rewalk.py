"""The inner loops that give an ensemble's margins when a few columns change. They need Numba.

Bins are numbered as in `Trees`. A row remembers its leaf in each tree, and the features on its path.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fairot_spark.models.ensemble_walk import Trees, compiled


@compiled
def _bit(feature: Any) -> Any:
    """Features that share one only cost a needless walk."""
    return np.uint64(1) << np.uint64(feature % 64)


@compiled
def _child(trees: Trees, node: Any, held: Any) -> Any:
    feature = trees.feature[node]
    if held == trees.first[-1]:
        return trees.children[3 * node + 2]
    if trees.is_category[feature]:
        return trees.children[3 * node + trees.sets[trees.cut[node] + held - trees.first[feature]]]
    return trees.children[3 * node + (held > trees.cut[node])]


@compiled
def add_leaves(trees: Trees, bins: Any, single: bool, total: Any, against: Any) -> None:
    """Tree by tree, and rounded after each as the model's own library does."""
    for row in range(len(bins)):
        for node in trees.roots:
            while trees.is_split[node]:
                node = _child(trees, node, bins[row, trees.feature[node]])
            total[row] += trees.value[node]
            against[row] += trees.against[node]
            if single:
                total[row] = np.float32(total[row])


@compiled
def walk(trees: Trees, bins: Any, leaves: Any, asked: Any) -> None:
    for row in range(len(bins)):
        for tree in range(len(trees.roots)):
            node, features = trees.roots[tree], np.uint64(0)
            while trees.is_split[node]:
                features |= _bit(trees.feature[node])
                node = _child(trees, node, bins[row, trees.feature[node]])
            leaves[row, tree], asked[row, tree] = node, features


@compiled
def rewalk(
    trees: Trees,
    gains: Any,
    using: Any,
    affected: Any,
    bins: Any,
    leaves: Any,
    asked: Any,
    rows: Any,
    columns: Any,
    changed: Any,
    sums: Any,
) -> None:
    """Adds each change to `sums`. `using` are the trees that use the `columns`; `affected` is scratch."""
    wanted = np.uint64(0)
    for column in columns:
        wanted |= _bit(column)
    for entry in range(len(rows)):
        row, same = rows[entry], True
        for place in range(len(columns)):
            # The two trade places for the walk, and trade back after it.
            same &= bins[row, columns[place]] == changed[entry, place]
            bins[row, columns[place]], changed[entry, place] = (
                changed[entry, place],
                bins[row, columns[place]],
            )
        count = 0
        for place in range(0 if same else len(using)):  # with no branch, which would often be guessed wrong
            affected[count] = using[place]
            count += (asked[row, using[place]] & wanted) != 0
        for place in range(count):
            node = trees.roots[affected[place]]
            while trees.is_split[node]:
                node = _child(trees, node, bins[row, trees.feature[node]])
            sums[entry] += gains[node] - gains[leaves[row, affected[place]]]
        for place in range(len(columns)):
            bins[row, columns[place]] = changed[entry, place]
