"""From the controls to a basis that the rows can carry: one scan finds the knots and the categories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Floats, Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.tasks import Task, every
from fairot_spark.stats.folds import Batch, Population, Tallied
from fairot_spark.stats.histograms import Binned, Histogram
from fairot_spark.stats.regression.basis import STRATUM, Basis, Category, Number

_FEWEST_KNOTS, _MOST_KNOTS = 3, 48
_BINS = 4096
_PEOPLE_PER_PRODUCT, _PEOPLE_PER_CROSSED_TERM = 20, 100
_PEOPLE_PER_SURFACE_TERM, _MOST_SURFACES, _MOST_SURFACE_TERMS = 50, 6, 600
_MOST_CROSSED, _MOST_CROSSED_TERMS = 2, 600


@dataclass(frozen=True)
class Control:
    name: str  # the user's
    column: str  # the batches'
    kind: str  # "category", "curve" or "linear"
    ends: tuple[float, float] = (0.0, 0.0)
    has_missing: bool = False


def knots_for(people: float) -> int:
    """Between the two ends."""
    return int(np.clip(people**0.25, _FEWEST_KNOTS, _MOST_KNOTS))


def basis_of(population: Population, controls: Sequence[Control]) -> Task[Basis]:
    surveyed = yield from every(
        (_category if control.kind == "category" else _number)(population, control) for control in controls
    )
    categories = [Category(STRATUM, population.strata), *(c for c in surveyed if isinstance(c, Category))]
    absorbed = max(categories, key=lambda category: category.levels)
    several = [category for category in categories if category.levels > 1]
    basis = Basis(
        absorbed,
        tuple(category for category in several if category is not absorbed),
        tuple(number for number in surveyed if isinstance(number, Number)),
    )
    curves = len(basis.curves)
    products = curves * (curves - 1) // 2
    terms = sum(category.levels for category in basis.categories) + sum(len(c.knots) for c in basis.numbers)
    if terms + products > limits.TERMS or absorbed.levels * (terms + products) > limits.LEVELS_BY_TERMS:
        names = {control.column: quoted(control.name) for control in controls} | {STRATUM: "the strata"}
        largest = sorted(several, key=lambda category: -category.levels)[:2]
        counts = " and ".join(f"{each.levels:,} values of {names[each.column]}" for each in largest)
        raise InputError(
            f"The controls need too many terms{counts and f', with {counts}'}. Use fewer controls or coarser "
            "categories. If one holds numbers as text, use --control COL=curve."
        )
    grid = _grid(products, population.people) if absorbed.levels <= limits.TERMS else 0
    return replace(
        basis,
        products=not grid and 0 < products <= population.people / _PEOPLE_PER_PRODUCT,
        grid=grid,
        crossed=_crossed(several, curves, population.people) if absorbed.levels <= limits.TERMS else (),
    )


def _grid(pairs: int, people: float) -> int:
    """A policy and a group's share can both jump at a corner, such as a low score with high debt."""
    if not 0 < pairs <= _MOST_SURFACES:
        return 0
    knots = int((min(people / _PEOPLE_PER_SURFACE_TERM, _MOST_SURFACE_TERMS) / pairs) ** 0.5)
    return knots if knots >= _FEWEST_KNOTS else 0


def _crossed(categories: list[Category], curves: int, people: float) -> tuple[tuple[Category, int], ...]:
    """A policy's cut-offs often differ by product or region."""
    room = min(people / _PEOPLE_PER_CROSSED_TERM, _MOST_CROSSED_TERMS) / max(curves, 1)
    chosen = [category for category in categories if 2 * category.levels <= room][:_MOST_CROSSED]
    return tuple((category, max(int(room / len(chosen) / category.levels), 2)) for category in chosen)


def _category(population: Population, control: Control) -> Task[Category | Number | None]:
    tallied = yield from population.fold("surveying the controls", partial(_texts, control))
    texts = sorted(tallied.get("texts", ()), key=lambda text: (text is None, text))
    if len(texts) > limits.STRATA:
        raise InputError(
            f"Column {quoted(control.name)} has over {limits.STRATA:,} distinct values, too many for a "
            "control. If it is an id, leave it out."
        )
    return Category(control.column, len(texts), pa.array(texts, pa.string())) if texts else None


class _Texts(set[str | None]):
    def __add__(self, other: _Texts) -> _Texts:
        """It stops growing once it is too large, so that an id cannot fill the memory."""
        return self if len(self) > limits.STRATA else _Texts(self | other)


def _texts(control: Control, batch: Batch) -> Tallied:
    return {"texts": _Texts(batch[control.column].unique().to_pylist())}


def _number(population: Population, control: Control) -> Task[Category | Number | None]:
    count = knots_for(population.people)

    def too_coarse(bins: Histogram) -> Mask:
        return bins.rows > max(bins.rows.sum() / count, 1)

    binned = Binned(control.column, control.ends, _BINS)
    bins = yield from binned.histogram(population, "surveying the controls", _people, too_coarse)
    if bins is None:
        return None
    return Number(control.column, _knots(bins, count), control.kind == "curve", control.has_missing)


def _people(batch: Batch) -> Floats:
    return batch.membership * batch["people"][:, None]


def _knots(bins: Histogram, count: int) -> Floats:
    """Quantiles of a mix that gives small groups more say, since the curve must be right where they are."""
    if len(bins) <= 2 * count:
        return np.union1d(bins.low, bins.high[-1:])
    people = bins.sums.sum(axis=0)
    shares = (bins.sums[:, people > 0] / people[people > 0]) @ np.sqrt(people[people > 0])
    # A value that most rows have must not take most knots.
    up_to = np.cumsum(np.minimum(shares, np.sort(shares)[:-1].sum() / count))
    # The offset keeps a quantile off the edge of a bin, where rounding would choose.
    quantiles = (np.arange(1, count + 1) + 1e-6 * np.pi) / (count + 1)
    inner = bins.low[np.searchsorted(up_to, quantiles * up_to[-1])]
    return np.union1d(inner, [bins.low[0], bins.high[-1]])
