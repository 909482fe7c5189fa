"""How the first scan keys the rows, judged from the first few. No result depends on it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

USUAL_BINS = 64
_FEWEST_BINS = 8
_MOST_KEYS = 100_000  # beyond about so many, an engine's hash table outgrows the processor's cache
_MOST_MERGED_LEAVES = 600
_FEWEST_STEPS = 20

Family = tuple[str, ...]
Row = tuple[Any, ...]  # the attributes' texts, the other keys' texts, and the distance


@dataclass(frozen=True)
class Layout:
    families: list[Family]
    bins: int
    scale: float = 1.0  # the distance under which bins are narrow
    grain: float = 0.0  # the least step between two distances on one side: large if scores are rounded
    keys: int = 0  # expected


def layout_for(
    head: Sequence[Row], attributes: Sequence[str], side: int, wished: Layout, budget: int, more_rows: bool
) -> Layout:
    """`side` is the decision's place in a row. With `more_rows`, merging small families pays."""
    columns = list(zip(*head)) or [()] * (side + 2)
    families = _merged(wished.families, attributes, columns) if more_rows else wished.families
    others = columns[len(attributes) : -1]
    leaves = sum(
        _distinct(list(zip(*(columns[attributes.index(a)] for a in own), *others))) for own in families
    )
    bins = max(min(budget // (4 * leaves), wished.bins, max(_MOST_KEYS // leaves, _FEWEST_BINS)), 2)
    distance, decision = np.array(columns[-1], float), np.array(columns[side], str)
    usual = (distance > 0) & (distance < 1e300)
    # Fewer bins keep their width by the boundary, where the cut-offs are, and grow wider elsewhere.
    scale = np.median(distance[usual]) * np.clip(bins / USUAL_BINS, 0.25, 2) if usual.any() else 1
    sides = (np.unique(distance[usual & (decision == own)]) for own in np.unique(decision))
    steps = np.concatenate([[], *map(np.diff, sides)])
    grain = steps.min() if len(steps) >= _FEWEST_STEPS else 0
    return Layout(families, bins, float(scale), float(grain), leaves * bins)


def _distinct(values: Sequence[Any]) -> int:
    """With Chao's estimate of those that were not seen."""
    seen = Counter(values)
    times = Counter(seen.values())
    return max(len(seen) + times[1] * (times[1] - 1) // (2 * times[2] + 2), 1)


def _merged(families: list[Family], attributes: Sequence[str], columns: list[Any]) -> list[Family]:
    """Each family costs an aggregation of every row, so those with few values are crossed as one."""
    values = {name: _distinct(column) for name, column in zip(attributes, columns)}
    others = _distinct(list(zip(*columns[len(attributes) : -1])))

    def leaves(family: Family) -> int:
        return others * math.prod(values[name] for name in family)

    families = list(families)
    while len(families) > 1:
        first, second = sorted(sorted(range(len(families)), key=lambda index: leaves(families[index]))[:2])
        union = tuple(name for name in attributes if name in families[first] + families[second])
        if leaves(union) > _MOST_MERGED_LEAVES:
            break
        families[first] = union
        del families[second]
        families = list(dict.fromkeys(families))
    return families
