"""A proxy attribute's summary: the sums of b b', where b is a row's probability of each group.

A row's probabilities sum to one, so these also hold the sums of b, and the number of rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from fairot_spark.base.dtypes import Floats, Ints, Mask
from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.summary.first_scan import FirstScan
from fairot_spark.summary.meaning import DecodedScan
from fairot_spark.summary.pieces import MOMENTS, Leaves, Pieces, Slice
from fairot_spark.summary.unknown_groups import rates_sentence
from fairot_spark.summary.values import UNKNOWN, Categories
from fairot_spark.summary.vocabulary import Vocabulary

KNOWN, ABSENT, ASTRAY = "0", "1", "2"  # a row has probabilities, has none, or they do not sum to one
_KEY = "proxy"


@dataclass(frozen=True)
class Proxy:
    name: str
    index: int  # among the run's proxy attributes
    groups: list[str]  # in order of name
    reference: str | None = None

    @property
    def key(self) -> str:
        return f"{_KEY}{self.index}"

    @property
    def columns(self) -> list[str]:
        return [f"chance{self.index}_{group}" for group in range(len(self.groups))]

    @property
    def products(self) -> dict[str, tuple[int, int]]:
        """The first scan's sums, and the two groups of each."""
        pairs = combinations_with_replacement(range(len(self.groups)), 2)
        return {f"product{self.index}_{first}_{second}": (first, second) for first, second in pairs}

    @property
    def slack(self) -> float:
        """How far from one a row's sum may be: the most that rounding to whole percents can do."""
        return max(0.02, 0.005 * len(self.groups)) + 1e-6

    def vocabulary(self, has_label: bool) -> Vocabulary:
        """A probability acts on a rate as a sampling weight does."""
        groups = Categories(self.name, self.groups, {}, {})
        named = {} if self.reference is None else {self.name: groups.find(self.reference)}
        return Vocabulary({self.name: groups}, named, has_label=has_label, weights="sampling")


@dataclass(frozen=True)
class ProxySlice:
    """One proxy attribute in one segment. Labels are in the order 0, 1, missing."""

    proxy: Proxy
    whole: Slice  # the segment's rows
    known: Mask  # per leaf of `whole`: its rows have probabilities
    side: Ints  # per leaf of `whole`
    moments: Floats  # groups by groups by label by side
    unknown: Floats  # label by side

    @cached_property
    def split(self) -> Slice:
        """As if each row were shared out among the groups. It has the weighted rates, but not their noise."""
        squares = np.einsum("ggls->gls", self.moments)
        mass, mass2 = (np.concatenate([own, [self.unknown]]) for own in (self.moments.sum(axis=1), squares))
        group, label, side = cells = np.nonzero(mass > 0)
        sums = dict.fromkeys(MOMENTS, np.zeros(len(group)))
        sums |= {"count": mass[cells], "mass": mass[cells], "mass2": mass2[cells]}
        groups = {self.proxy.name: np.where(group < len(squares), group, -1)}
        leaves, index = Leaves(groups, np.where(label < 2, label, -1), 0 * label), np.arange(len(group))
        return replace(
            self.whole, leaves=leaves, pieces=Pieces.of(index, side, index, sums), bandwidth=np.nan
        )

    def among(self, label: int | None) -> Floats:
        """The moments, by side, of the rows with this label, or of all."""
        return self.moments.sum(axis=2) if label is None else self.moments[:, :, label]

    def leaves_among(self, label: int | None) -> Mask:
        return self.known & (True if label is None else self.whole.leaves.label == label)


def _state(raw: FirstScan, key: str, state: str) -> Mask:
    column = raw.keys[key]
    return np.array([text == state for text in column.texts])[column.code]


def has_probabilities(raw: FirstScan) -> Mask:
    """Per leaf, for any proxy attribute."""
    known = [_state(raw, key, KNOWN) for key in raw.keys if key.startswith(_KEY)]
    return np.any([np.zeros(len(raw.family), bool), *known], axis=0)


def leaf_moments(scan: DecodedScan, proxy: Proxy, pieces: Mask) -> Floats:
    """Leaves by groups by groups, over these pieces."""
    raw, size = scan.raw, len(proxy.groups)
    moments = np.zeros((len(raw.family), size, size))
    kept = pieces & _state(raw, proxy.key, KNOWN)[raw.leaf]
    for name, (first, second) in proxy.products.items():
        total = np.bincount(raw.leaf[kept], raw.sums[name][kept], len(moments))
        moments[:, first, second] = moments[:, second, first] = total
    return moments


def proxy_slices(
    scan: DecodedScan, slices: Sequence[Slice], proxy: Proxy, moments: Floats
) -> list[ProxySlice]:
    """`moments` are per leaf of the scan. Any one of a segment's slices holds all its rows."""
    found, order, known = [], np.argsort(scan.raw.handles), _state(scan.raw, proxy.key, KNOWN)
    for part in {part.segment: part for part in slices}.values():
        leaf = order[np.searchsorted(scan.raw.handles, part.handles, sorter=order)]
        cell = np.eye(6)[2 * (scan.label[leaf] % 3) + scan.side[leaf]].reshape(-1, 3, 2)
        unknown = np.tensordot(part.per_leaf(part.pieces.mass) * ~known[leaf], cell, 1)
        summed = np.tensordot(moments[leaf], cell, (0, 0))
        found.append(ProxySlice(proxy, part, known[leaf], scan.side[leaf], summed, unknown))
    return found


def rows_by_state(scan: DecodedScan, proxy: Proxy) -> tuple[int, int, int]:
    """The audited rows with probabilities, with none, and with ones that do not sum to one."""
    rows = scan.count(scan.usable) * (scan.raw.family == 0)
    known, absent, astray = (int(rows[_state(scan.raw, proxy.key, s)].sum()) for s in (KNOWN, ABSENT, ASTRAY))
    return known, absent, astray


def probability_warnings(scan: DecodedScan, proxy: Proxy) -> Iterator[str]:
    """Refuses to go on with what is left, where that could only mislead."""
    (known, absent, astray), name = rows_by_state(scan, proxy), quoted(proxy.name)
    wrong = f"probabilities of {name} that are negative, or do not sum to 1 or 100 (within {proxy.slack:.0%})"
    advice = f"The groups {listed(proxy.groups)} must cover everybody: is a column missing?"
    if astray > known:
        raise InputError(f"{astray:,} of {known + absent + astray:,} rows have {wrong}. {advice}")
    if not known:
        raise InputError(f"No row has probabilities of {name}. Check the columns, and any filter.")
    audited = scan.count(scan.usable) > 0
    if np.ptp(scan.side[audited]) > np.ptp(scan.side[audited & _state(scan.raw, proxy.key, KNOWN)]):
        raise InputError(
            f"{absent + astray:,} rows have no usable probabilities of {name}. Without them every decision "
            "is the same, and nothing is tested."
        )
    if not absent + astray:
        return
    left_out = f"so they are {UNKNOWN} and not in its tests."
    # The rates are of both kinds of row together, and are said once.
    rates = rates_sentence(scan, scan.raw.family == 0, _state(scan.raw, proxy.key, KNOWN))
    if absent:
        yield f"{absent:,} rows have no probabilities of {name}, {left_out}{'' if astray else rates}"
    if astray:
        yield f"{astray:,} rows have {wrong}, {left_out}{rates} {advice}"
