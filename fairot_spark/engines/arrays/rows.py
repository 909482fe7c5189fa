"""Arrays as rows: checked, and coded by leaf and decision."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.errors import InputError
from fairot_spark.base.text import as_text
from fairot_spark.engines.arrays.source import ArraySource
from fairot_spark.projection.solve import Projection
from fairot_spark.summary.pieces import Leaves, Slice
from fairot_spark.summary.values import UNKNOWN, binary, categories
from fairot_spark.summary.vocabulary import Vocabulary


def _factorize(
    name: str, values: Any, size: int | None, most: int = limits.GROUPS
) -> tuple[Ints, list[str | None]]:
    """Small codes per row, and the text of each code. A code may have no rows."""
    array = np.asarray(values, dtype=object if isinstance(values, (list, tuple)) else None)
    _check_shape(name, array, size)
    if array.dtype.kind == "b":
        return array.view(np.uint8), ["false", "true"]
    if array.dtype.kind in "iu" and len(array):
        low, high = int(array.min()), int(array.max())
        if high - low < 256:
            codes = array.astype(np.uint8)
            codes -= np.uint8(low % 256)
            return codes, [str(value) for value in range(low, high + 1)]
    import pandas as pd

    codes, distinct = pd.factorize(array)
    if len(distinct) > most:
        raise InputError(f"{name} has {len(distinct):,} distinct values; the limit is {most:,}.")
    texts = [as_text(value.item() if isinstance(value, np.generic) else value) for value in distinct]
    return (codes + 1).astype(np.min_scalar_type(len(distinct))), [None, *texts]


def _cluster_codes(values: Any, size: int) -> Ints:
    """A row with no cluster is one of its own."""
    import pandas as pd

    array = np.asarray(values, dtype=object if isinstance(values, (list, tuple)) else None)
    _check_shape("cluster", array, size)
    codes, distinct = pd.factorize(array)
    return np.where(codes < 0, len(distinct) + np.cumsum(codes < 0) - 1, codes)


def _check_shape(name: str, array: Any, size: int | None) -> None:
    if array.ndim != 1 or size not in (None, len(array)):
        wanted = "one dimension" if size is None else f"one value for each of the {size:,} decisions"
        raise InputError(f"{name} has shape {array.shape}. It must have {wanted}.")


def _numbers(name: str, values: ArrayLike, size: int) -> tuple[Floats, float]:
    """The values, and the least of them, which is NaN if any is."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    _check_shape(name, array, size)
    least = float(array.min(initial=np.inf))
    if not least >= 0 and (array < 0).any():
        raise InputError(f"{name} holds {array[array < 0][0]:g}. It must not be negative.")
    return array, least


class ArrayRows:
    """The arrays, as one small code per row: 2 * leaf + decision."""

    def __init__(
        self,
        decision: ArrayLike,
        distance: ArrayLike | None,
        groups: dict[str, Any],
        label: ArrayLike | None,
        strata: ArrayLike | None,
        frequency_weight: ArrayLike | None,
        sampling_weight: ArrayLike | None,
        cluster: ArrayLike | None,
    ) -> None:
        side = self._binary("decision", decision, None)
        self.size = self.total = size = len(side)
        self.distance: Floats
        self.distance, least = (
            (np.ones(size), 1.0) if distance is None else _numbers("distance", distance, size)
        )
        complete = least >= 0 and side.max(initial=0) < 2
        self.kept: Any = slice(None) if complete else (side < 2) & ~np.isnan(self.distance)
        self.weights = "frequency" if frequency_weight is not None else None
        self.weights = "sampling" if sampling_weight is not None else self.weights
        self.weight: Floats | None = None
        weight = sampling_weight if frequency_weight is None else frequency_weight
        if weight is not None:
            self._weigh(_numbers(f"{self.weights}_weight", weight, size)[0])

        columns: list[tuple[Any, list[str | None]]] = [
            _factorize(name, values, size) for name, values in groups.items()
        ]
        columns.append(
            (self._binary("label", label, size), ["0", "1", None]) if label is not None else (None, [None])
        )
        columns.append(
            _factorize("strata", strata, size, limits.STRATA) if strata is not None else (None, [None])
        )
        self.attributes, self.has_label, self.has_strata = list(groups), label is not None, strata is not None
        self.texts = [texts for _, texts in columns]
        leaf, self.combinations = _combine([(codes, len(texts)) for codes, texts in columns])
        leaf *= 2
        leaf += side
        self.run, self.distance = leaf[self.kept], self.distance[self.kept]
        self.cluster = None if cluster is None else _cluster_codes(cluster, size)[self.kept]

    def _weigh(self, weight: Floats) -> None:
        wrong = np.isinf(weight) | (np.nan_to_num(weight) % 1 != 0 if self.weights == "frequency" else False)
        if wrong.any():
            raise InputError(
                f"{self.weights}_weight holds {weight[wrong][0]:g}. Weights must be finite, and frequency "
                "weights whole numbers; otherwise pass sampling_weight."
            )
        usable = np.zeros(self.size, bool)
        usable[self.kept] = True
        self.kept = usable & (weight > 0)
        self.weight = weight[self.kept]
        self.total = int(np.nansum(weight)) if self.weights == "frequency" else self.size

    @staticmethod
    def _binary(name: str, values: ArrayLike, size: int | None) -> Ints:
        """0, 1, or 2 for missing."""
        codes, texts = _factorize(name, values, size)
        if texts in (["0", "1"], ["false", "true"]):
            return codes
        present = [texts[code] for code in np.flatnonzero(np.bincount(codes))]
        try:
            meaning = binary(name, present, None, role=name)
        except InputError:
            shown = sorted(text for text in present if text is not None)[:8]
            raise InputError(f"{name} holds {shown}. Pass booleans, such as {name} == value.") from None
        return np.array([meaning.get(text, -1) % 3 for text in texts], np.uint8)[codes]

    def describe(self, source: ArraySource, references: Mapping[str, Any]) -> tuple[Slice, Vocabulary]:
        pieces = source.first_pieces()
        rows = np.bincount(pieces.leaf, pieces.count, len(self.combinations))
        known, codes = [], []
        for name, texts, column in zip(
            [*self.attributes, "label", "strata"], self.texts, self.combinations.T
        ):
            tally: Counter[str | None] = Counter()
            for code, count in zip(column[rows > 0], rows[rows > 0]):
                tally[texts[code]] += int(count)
            known.append(categories(name, tally))
            codes.append(np.array([known[-1].code.get(text, -1) for text in texts])[column])
        label = np.array([0, 1, -1] if self.has_label else [-1])[self.combinations[:, -2]]
        groups = {}
        for name, column in zip(self.attributes, codes):
            groups[name] = np.where(rows > 0, column, -1)
        by_name = dict(zip(self.attributes, known))
        chosen = {
            name: by_name[name].find(as_text(np.asarray(value).item()) or "")
            for name, value in references.items()
        }
        strata = [UNKNOWN, *known[-1].names] if self.has_strata else None
        vocabulary = Vocabulary(
            by_name, chosen, strata, self.has_label, self.weights, clustered=self.cluster is not None
        )
        return Slice(None, Leaves(groups, label, codes[-1] + 1), pieces), vocabulary

    def plan(self, projection: Projection, cell: Ints) -> Floats:
        if projection.statistic == np.inf:
            return np.full(self.size, np.nan)
        cutoff = np.where(cell[:, None] >= 0, projection.cutoff[cell], -1).ravel()
        near = np.flatnonzero(self.distance <= cutoff.max())
        run, distance = self.run[near], self.distance[near]
        shares = np.zeros(len(self.run))
        shares[near] = np.where(
            distance == cutoff[run], projection.share[cell].ravel()[run], distance < cutoff[run]
        )
        if len(shares) == self.size:
            return shares
        plan = np.zeros(self.size)
        plan[self.kept] = shares
        return plan


def _combine(columns: list[tuple[Ints | None, int]]) -> tuple[Ints, Ints]:
    """One leaf code per row, with room to be doubled, and each leaf's code in every column."""
    shape = [levels for _, levels in columns]
    total = int(np.prod(shape, dtype=float))
    if total > 1 << 15:
        size = len(next(codes for codes, _ in columns if codes is not None))
        stacked = np.column_stack([np.zeros(size, int) if codes is None else codes for codes, _ in columns])
        combinations, leaf = np.unique(stacked, axis=0, return_inverse=True)
        return leaf.ravel(), combinations
    present = [(codes, levels) for codes, levels in columns if codes is not None]
    leaf = present[0][0].astype(np.uint8 if total <= 128 else np.uint16)
    for codes, levels in present[1:]:
        leaf *= levels
        np.add(leaf, codes, out=leaf, casting="unsafe")
    return leaf, np.column_stack(np.unravel_index(np.arange(total), shape))
