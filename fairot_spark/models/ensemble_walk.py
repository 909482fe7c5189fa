"""The inner loop of an ensemble's distance. Numba compiles it; without Numba it runs as it stands.

Along one feature the margin is a step function of the bin. A tree can change it only from the first node of
the row's own path that splits on that feature, so a walk starts there and takes both sides of such splits.

A set of rows is one integer, a bit for each, and goes down a tree at once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

try:
    import numba.extending
except ImportError:
    numba = None  # type: ignore[assignment]


def compiled(function: Any) -> Any:
    if numba is None:
        return function
    # Nothing here allocates, so the arrays' references need no counting.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to keep the cache
        return numba.njit(**options)(function)


def _lowest_bit(rows: int) -> int:
    return (rows & -rows).bit_length() - 1


if numba is not None:

    @numba.extending.intrinsic
    def _lowest_bit(_: Any, rows: Any) -> Any:  # type: ignore[no-redef]
        def instruction(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

        return numba.uint64(numba.int64), instruction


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
    tops: Any  # per bin of a number, but its last: the greatest value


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
    codes: Any  # per feature, the values that stay as they are


class Block(NamedTuple):
    """Room for the rows that are walked together."""

    steps: Any  # per bin and row, flat: what the sum of the leaves gains on entering it from the bin before
    total: Any  # per row: the sum of its leaves, less the cutoff
    side: Any  # per row: 1 for the second class, or -1
    leaf: Any  # per row: the gain of its own leaf, in the tree at hand
    bins: Any  # per row and feature
    up_to: Any  # per bin: the rows in it, or in an earlier bin of its feature
    may_turn: Any  # per bin: the rows that might get the other class there
    must_turn: Any  # and those that do, however the additions round
    missing: Any  # per feature: the rows that lack it
    left: Any  # per node: the rows that would go left there
    path: Any  # the features of the splits above a node
    own: Any  # a stack of the rows' own paths: node, rows and depth
    walks: Any  # a stack: node, rows, the feature that varies, and its first and last bin


MOST_ROWS = 62


@compiled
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


@compiled
def _find_bins(trees: Trees, values: Any, bins: Any) -> None:
    """All rows halve their ranges in step, with no branch to mispredict."""
    first, tops = trees.first, trees.tops
    for feature in range(len(trees.is_category)):
        size = 1 if trees.is_category[feature] else first[feature + 1] - first[feature]
        for row in range(len(values)):
            bins[row][feature] = first[feature]
        while size > 1:
            half = size // 2
            for row in range(len(values)):
                at = bins[row][feature]
                bins[row][feature] = at + half * (values[row][feature] > tops[np.uint64(at + half - 1)])
            size -= half
        for row in range(len(values)):
            if np.isnan(values[row][feature]):
                bins[row][feature] = first[-1]
            elif trees.is_category[feature]:
                bins[row][feature] += int(values[row][feature])


@compiled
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


@compiled
def _split_rows(trees: Trees, block: Block) -> None:
    _, is_split, features, cuts, sets, children, _, _, _, first, is_category, _ = trees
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


@compiled
def _own_paths(trees: Trees, movable: Any, block: Block, root: int, everyone: int) -> int:
    """Adds each row's leaf to its total, and stacks the walks that start on its way. Gives their end."""
    _, is_split, features, _, _, children, gain, _, _, first, is_category, _ = trees
    total, leaf, missing, left = block.total, block.leaf, block.missing, block.left
    path, stack, walks = block.path, block.own, block.walks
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
            row, rows = _lowest_bit(rows), rows & (rows - 1)
            total[row], leaf[row] = total[row] + gain[node], gain[node]
    return end


@compiled
def _walk(trees: Trees, block: Block, top: int) -> None:
    """Adds to each row's steps what other leaves gain on its own, as one feature's bin varies."""
    _, is_split, features, cuts, sets, children, gain, _, _, first, is_category, _ = trees
    steps, leaf, up_to, left, walks = block.steps, block.leaf, block.up_to, block.left, block.walks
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
        # A row whose own bin is in the range has reached its own leaf.
        rows &= ~up_to[high] | (up_to[low - 1] if low > first[varied] else 0)
        amount, enter, leave = gain[node], np.uint64(low * len(leaf)), np.uint64((high + 1) * len(leaf))
        while rows:
            row, rows = _lowest_bit(rows), rows & (rows - 1)
            change = amount - leaf[row]
            steps[enter + row] += change
            steps[leave + row] -= change


@compiled
def _mark_turns(rule: Rule, block: Block) -> None:
    """Adds up the steps, and clears them. The loop over the rows compiles to vector instructions."""
    steps, margin, side, size = block.steps, block.total, block.side, len(block.total)
    for at in range(len(block.may_turn)):
        may, must, start = 0, 0, np.uint64(at * size)
        for row in range(size):
            place = start + np.uint64(row)
            margin[row], steps[place] = margin[row] + steps[place], 0.0
            lead = margin[row] * side[row]
            may, must = may | (lead <= rule.slack) << row, must | (lead < -rule.slack) << row
        block.may_turn[at], block.must_turn[at] = may, must


@compiled
def _nearest_turns(
    trees: Trees, rule: Rule, moves: Moves, block: Block, varied: int, way: int, values: Any, found: Any
) -> None:
    """Goes through a feature's bins in one direction. Rows join after their own, and leave when they turn."""
    first, last, rows = trees.first[varied], trees.first[varied + 1] - 1, 0
    for at in range(first, last + 1) if way > 0 else range(last, first - 1, -1):
        entry, turning = moves.least[at] if way > 0 else moves.greatest[at], rows & block.may_turn[at]
        while turning:
            row, bit, turning = _lowest_bit(turning), turning & -turning, turning & (turning - 1)
            bins, result = block.bins[row], found[row]
            own, cost = bins[varied], abs(entry - values[row][varied]) / moves.scales[varied]
            if trees.is_category[varied]:
                cost = moves.penalty if moves.allowed[moves.rows_of_allowed[own] + at] else np.nan
            for code in moves.codes[varied]:
                cost = np.inf if values[row][varied] == code else cost
            bins[varied] = at
            if cost < result[1] and (block.must_turn[at] & bit or _decides(trees, rule, bins) != result[0]):
                result[1], result[2], result[3] = cost, varied, entry
            bins[varied] = own
            if cost >= result[1]:
                rows ^= bit
        rows |= block.up_to[at] ^ (block.up_to[at - 1] if at > first else 0)


@compiled
def cross(
    trees: Trees, rule: Rule, moves: Moves, movable: Any, values: Any, block: Block, found: Any
) -> None:
    """Fills each row of `found` with its class, its distance, and the feature and value to change to."""
    size = len(block.total)
    for start in range(0, len(values), size):
        own, results = values[start : start + size], found[start : start + size]
        for row in range(size):
            block.total[row] = rule.intercept - rule.cutoff
        _find_bins(trees, own, block.bins)
        _sort_rows(trees, block, block.bins[: len(own)])
        _split_rows(trees, block)
        for root in trees.roots:
            _walk(trees, block, _own_paths(trees, movable, block, root, (1 << len(own)) - 1))
        for row in range(len(own)):
            margin, result = block.total[row], results[row]
            above = margin > 0 if abs(margin) > rule.slack else _decides(trees, rule, block.bins[row])
            block.side[row] = 1.0 if above else -1.0
            result[0], result[1], result[2], result[3] = above, np.inf, -1, 0
        _mark_turns(rule, block)
        for varied in range(len(movable)):
            if moves.rises[varied]:
                _nearest_turns(trees, rule, moves, block, varied, 1, own, results)
            if moves.falls[varied]:
                _nearest_turns(trees, rule, moves, block, varied, -1, own, results)
