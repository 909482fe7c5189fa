"""The inner loop of an ensemble's distance. Numba compiles it; without Numba it runs as it stands.

Along one feature the margin is a step function of the bin. A tree can change it only from the first node of
the row's own path that splits on that feature, so a walk starts there and takes both sides of such splits.

A set of rows is one integer, a bit for each, and goes down a tree at once.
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
        return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:  # nowhere to keep the cache
        return numba.njit(nogil=True, error_model="numpy")(function)


class Trees(NamedTuple):
    """All nodes in one numbering, and all features' bins in another, whose end stands for missing."""

    roots: Any
    is_split: Any
    feature: Any
    cut: Any  # the last bin that goes left; for a category, bin b goes right if sets[cut + b - first]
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


class Block(NamedTuple):
    """Room for the rows that are walked together."""

    steps: Any  # per bin and row, flat: what the sum of the leaves gains on entering it from the bin before
    total: Any  # per row
    up_to: Any  # per bin: the rows in it, or in an earlier bin of its feature
    missing: Any  # per feature: the rows that lack it
    left: Any  # per node: the rows that would go left there
    path: Any  # the features of the splits above a node
    own: Any  # a stack of the rows' own paths: node, rows and depth
    walks: Any  # a stack: node, rows, the feature that varies, and its first and last bin
    row_of: Any  # ROW_OF


MOST_ROWS = 62
# The powers of two have different remainders by 67, so a bit's remainder tells its row.
_MODULUS = np.uint64(67)
ROW_OF = np.zeros(67, np.uint32)
ROW_OF[[2**row % 67 for row in range(MOST_ROWS)]] = np.arange(MOST_ROWS)


@_compiled
def _decides(trees: Trees, rule: Rule, bins: Any) -> bool:
    """With the source library's own order of additions and precision."""
    total, against = rule.intercept, 0.0
    for node in trees.roots:
        while trees.is_split[node]:
            feature, cut = trees.feature[node], trees.cut[node]
            at = bins[feature]
            if at == trees.first[-1]:
                way = 2
            else:
                way = trees.sets[cut + at - trees.first[feature]] if trees.is_category[feature] else at > cut
            node = trees.children[3 * node + way]
        total, against = total + trees.value[node], against + trees.against[node]
        if rule.single:
            total = float(np.float64(np.float32(total)))
    return total / rule.divisor > against / rule.divisor if rule.divisor > 0 else total >= rule.cutoff


@_compiled
def _sort_rows(trees: Trees, block: Block, bins: Any) -> None:
    first, up_to, missing = trees.first, block.up_to, block.missing
    for at in range(len(up_to)):
        up_to[at] = 0
    for feature in range(len(missing)):
        up_to[first[-1]] = 0
        for row in range(len(bins)):
            up_to[bins[row][feature]] |= 1 << row
        missing[feature] = up_to[first[-1]]
        for at in range(first[feature] + 1, first[feature + 1]):
            up_to[at] |= up_to[at - 1]


@_compiled
def _split_rows(trees: Trees, block: Block) -> None:
    _, is_split, features, cuts, sets, children, _, _, _, first, is_category = trees
    up_to, missing, left = block.up_to, block.missing, block.left
    for node in range(len(left)):
        if is_split[node]:
            feature = features[node]
            rows = missing[feature] if children[3 * node + 2] == children[3 * node] else 0
            if is_category[feature]:
                for at in range(first[feature], first[feature + 1]):
                    if not sets[cuts[node] + at - first[feature]]:
                        rows |= up_to[at] ^ (up_to[at - 1] if at > first[feature] else 0)
            else:
                rows |= up_to[cuts[node]]
            left[node] = rows


@_compiled
def _own_paths(trees: Trees, movable: Any, block: Block, root: int, everyone: int) -> int:
    """Adds each row's leaf to its total, and stacks the walks that start on its way. Gives their end."""
    _, is_split, features, _, _, children, gain, _, _, first, is_category = trees
    _, total, _, missing, left, path, stack, walks, row_of = block
    stack[0], stack[1], stack[2], top, end = root, everyone, 0, 3, 0
    while top:
        top -= 3
        node, rows, depth = stack[top], stack[top + 1], stack[top + 2]
        while rows and is_split[node]:
            varied, starts_walk = features[node], movable[features[node]]
            for above in range(depth):
                starts_walk &= path[above] != varied
            low = first[varied]
            while starts_walk and low < first[varied + 1]:
                # A category's levels have no order, so each is walked alone.
                high = low if is_category[varied] else first[varied + 1] - 1
                walks[end], walks[end + 1], walks[end + 2] = node, rows & ~missing[varied], varied
                walks[end + 3], walks[end + 4], end, low = low, high, end + 5, high + 1
            path[depth], depth = varied, depth + 1
            stack[top], stack[top + 1], stack[top + 2] = children[3 * node + 1], rows & ~left[node], depth
            node, rows, top = children[3 * node], rows & left[node], top + 3
        while rows:
            total[row_of[np.uint64(rows & -rows) % _MODULUS]] += gain[node]
            rows &= rows - 1
    return end


@_compiled
def _walk(trees: Trees, block: Block, top: int) -> None:
    """Adds to the steps of each walk's rows the leaves that they reach as one feature's bin varies."""
    _, is_split, features, cuts, sets, children, gain, _, _, first, is_category = trees
    steps, left, walks, row_of, size = block.steps, block.left, block.walks, block.row_of, len(block.total)
    while top:
        top -= 5
        node, rows, varied, low, high = (
            walks[top],
            walks[top + 1],
            walks[top + 2],
            walks[top + 3],
            walks[top + 4],
        )
        while rows and is_split[node]:
            cut, way = cuts[node], 0
            walks[top], walks[top + 2], walks[top + 4] = children[3 * node + 1], varied, high
            if features[node] != varied:
                walks[top + 1], walks[top + 3] = rows & ~left[node], low
                rows, top = rows & left[node], top + 5 * (rows & ~left[node] != 0)
            elif is_category[varied]:
                way = int(sets[cut + low - first[varied]])
            elif low <= cut < high:
                walks[top + 1], walks[top + 3] = rows, cut + 1
                high, top = cut, top + 5
            else:
                way = int(low > cut)
            node = children[3 * node + way]
        amount, enter, leave = gain[node], np.uint64(low * size), np.uint64((high + 1) * size)
        while rows:
            row, rows = row_of[np.uint64(rows & -rows) % _MODULUS], rows & (rows - 1)
            steps[enter + row] += amount
            steps[leave + row] -= amount


@_compiled
def _cheapest(
    trees: Trees, rule: Rule, moves: Moves, values: Any, bins: Any, steps: Any, margin: float, above: bool
) -> tuple[float, int, float]:
    """The cost, feature and new value of the cheapest change that turns the decision."""
    best, chosen, target = np.inf, -1, 0.0
    side, slack = 1.0 if above else -1.0, rule.slack
    for varied in range(len(bins)):
        own, value, scale = bins[varied], values[varied], moves.scales[varied]
        for way in (1, -1):
            if own == trees.first[-1] or not (moves.rises[varied] if way > 0 else moves.falls[varied]):
                continue
            running, end = margin, trees.first[varied + 1] if way > 0 else trees.first[varied] - 1
            for at in range(own + way, end, way):
                running += way * steps[at + (way < 0)]
                entry = moves.least[at] if way > 0 else moves.greatest[at]
                cost = abs(entry - value) / scale
                if trees.is_category[varied]:
                    cost = moves.penalty if moves.allowed[moves.rows_of_allowed[own] + at] else np.nan
                if cost >= best:
                    break
                if side * running > slack:
                    continue
                bins[varied] = at
                if cost < best and (abs(running) > slack or _decides(trees, rule, bins) != above):
                    best, chosen, target = cost, varied, entry
                bins[varied] = own
    return best, chosen, target


@_compiled
def cross(
    trees: Trees, rule: Rule, moves: Moves, movable: Any, values: Any, bins: Any, block: Block, found: Any
) -> None:
    """Fills each row of `found` with its class, its distance, and the feature and value to change to."""
    for start in range(0, len(values), len(block.total)):
        rows = min(len(block.total), len(values) - start)
        for index in range(len(block.steps)):
            block.steps[index] = 0.0
        for row in range(rows):
            block.total[row] = 0.0
        _sort_rows(trees, block, bins[start : start + rows])
        _split_rows(trees, block)
        for root in trees.roots:
            _walk(trees, block, _own_paths(trees, movable, block, root, (1 << rows) - 1))
        for row in range(rows):
            own, steps = bins[start + row], block.steps[row :: len(block.total)]
            margin = block.total[row] + rule.intercept - rule.cutoff
            above = margin > 0 if abs(margin) > rule.slack else _decides(trees, rule, own)
            cost, feature, value = _cheapest(
                trees, rule, moves, values[start + row], own, steps, margin, above
            )
            result = found[start + row]
            result[0], result[1], result[2], result[3] = above, cost, feature, value
