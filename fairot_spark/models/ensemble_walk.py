"""The inner loop of an ensemble's distance. Numba compiles it; without Numba it runs as it stands.

Along one feature the margin is a step function of the bin. A tree can change it only below a node of the
row's own path that splits on that feature, so those other branches are all that must be walked.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

try:
    import numba
except ImportError:
    numba = None  # type: ignore[assignment]


def _compiled(function: Any) -> Any:
    if numba is None:
        return function
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # nowhere to keep the cache
        return numba.njit(nogil=True)(function)


class Trees(NamedTuple):
    """All nodes in one numbering, and all features' bins in another, where -1 is missing."""

    roots: Any
    feature: Any  # -1 at a leaf
    cut: Any  # the last bin that goes left; for a category, bin b goes left if sets[cut + b]
    sets: Any
    children: Any  # three a node: left, right, and where a missing value goes
    gain: Any  # value - against
    value: Any
    against: Any
    first: Any  # each feature's first bin, and the end
    is_category: Any


class Rule(NamedTuple):
    intercept: float
    cutoff: float  # the second class needs at least this sum
    slack: float  # nearer to the cutoff than this, the order of the additions can matter
    single: bool
    divisor: float  # if positive, the mean value must beat the mean vote against


class Moves(NamedTuple):
    rises: Any
    falls: Any
    scales: Any
    penalty: float
    least: Any  # per bin
    greatest: Any
    allowed: Any  # from bin a to bin b if allowed[rows_of_allowed[a] + b]
    rows_of_allowed: Any


@_compiled
def _decides(trees: Trees, rule: Rule, bins: Any) -> bool:
    """With the source library's own order of additions and precision."""
    total, against = rule.intercept, 0.0
    for node in trees.roots:
        while trees.feature[node] >= 0:
            at, cut = bins[trees.feature[node]], trees.cut[node]
            left = trees.sets[cut + at] if at >= 0 and trees.is_category[trees.feature[node]] else at <= cut
            node = trees.children[3 * node + (2 if at < 0 else 1 - left)]
        total, against = total + trees.value[node], against + trees.against[node]
        if rule.single:
            total = float(np.float64(np.float32(total)))
    return total / rule.divisor > against / rule.divisor if rule.divisor > 0 else total >= rule.cutoff


@_compiled
def _add_steps(trees: Trees, movable: Any, bins: Any, steps: Any, path: Any, stack: Any) -> float:
    """The sum of the row's leaves. steps[b] grows by what that sum gains from bin b - 1 to bin b."""
    feature, cut, sets, children, gain = trees.feature, trees.cut, trees.sets, trees.children, trees.gain
    is_category, first = trees.is_category, trees.first

    def child(node: int, at: int) -> int:
        left = sets[cut[node] + at] if at >= 0 and is_category[feature[node]] else at <= cut[node]
        return children[3 * node + (2 if at < 0 else 1 - left)]

    def add(low: int, high: int, change: float) -> None:
        steps[low] += change
        steps[high + 1] -= change

    def walk_levels(start: int, varied: int, own: float) -> None:
        for level in range(first[varied], first[varied + 1]):
            node = start
            while feature[node] >= 0:
                node = child(node, level if feature[node] == varied else bins[feature[node]])
            add(level, level, gain[node] - own)

    def walk_range(node: int, varied: int, low: int, high: int, own: float) -> None:
        top = 0
        while True:
            while feature[node] >= 0:
                if feature[node] != varied:
                    node = child(node, bins[feature[node]])
                    continue
                if low <= cut[node] < high:
                    stack[top], stack[top + 1], stack[top + 2] = children[3 * node + 1], cut[node] + 1, high
                    top, high = top + 3, cut[node]
                node = children[3 * node + (low > cut[node])]
            add(low, high, gain[node] - own)
            if top == 0:
                break
            top -= 3
            node, low, high = stack[top], stack[top + 1], stack[top + 2]

    total = 0.0
    for leaf in trees.roots:
        depth = 0
        while feature[leaf] >= 0:
            path[depth], depth = leaf, depth + 1
            leaf = child(leaf, bins[feature[leaf]])
        total += gain[leaf]
        for index in range(depth):
            varied = feature[path[index]]
            repeated = False
            for earlier in range(index):
                repeated |= feature[path[earlier]] == varied
            if repeated or bins[varied] < 0 or not movable[varied]:
                continue
            if is_category[varied]:
                walk_levels(path[index], varied, gain[leaf])
            else:
                walk_range(path[index], varied, first[varied], first[varied + 1] - 1, gain[leaf])
    return total


@_compiled
def _cheapest(
    trees: Trees, rule: Rule, moves: Moves, values: Any, bins: Any, steps: Any, margin: float, above: bool
) -> tuple[float, int, float]:
    """The cost, feature and new value of the cheapest change that turns the decision."""
    best, chosen, target = np.inf, -1, 0.0
    for varied in range(len(bins)):
        own = bins[varied]
        for way in (1, -1):
            if own < 0 or not (moves.rises[varied] if way > 0 else moves.falls[varied]):
                continue
            running, end = margin, trees.first[varied + 1] if way > 0 else trees.first[varied] - 1
            for at in range(own + way, end, way):
                running += steps[at] if way > 0 else -steps[at + 1]
                if abs(running) > rule.slack and (running > 0) == above:
                    continue
                entry = moves.least[at] if way > 0 else moves.greatest[at]
                cost = abs(entry - values[varied]) / moves.scales[varied]
                if trees.is_category[varied]:
                    cost = moves.penalty if moves.allowed[moves.rows_of_allowed[own] + at] else np.nan
                if cost >= best:
                    break
                bins[varied] = at
                if cost < best and (abs(running) > rule.slack or _decides(trees, rule, bins) != above):
                    best, chosen, target = cost, varied, entry
                bins[varied] = own
    return best, chosen, target


@_compiled
def cross(
    trees: Trees, rule: Rule, moves: Moves, movable: Any, values: Any, bins: Any, work: Any, found: Any
) -> None:
    """Fills each row of `found` with its class, its distance, and the feature and value to change to."""
    steps, path, stack = work
    for row in range(len(values)):
        for at in range(len(steps)):
            steps[at] = 0.0
        margin = _add_steps(trees, movable, bins[row], steps, path, stack) + rule.intercept - rule.cutoff
        above = margin > 0 if abs(margin) > rule.slack else _decides(trees, rule, bins[row])
        cost, feature, value = _cheapest(trees, rule, moves, values[row], bins[row], steps, margin, above)
        found[row, 0], found[row, 1], found[row, 2], found[row, 3] = above, cost, feature, value
