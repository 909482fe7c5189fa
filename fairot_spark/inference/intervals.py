"""How large a gap is, how sure that is, and how small a gap could have been seen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.inference.rates import Rates

POWER = 0.8


@dataclass(frozen=True)
class Interval:
    value: Floats
    low: Floats
    high: Floats

    def take(self, index: Ints) -> Interval:
        return Interval(self.value[index], self.low[index], self.high[index])


def wilson(rates: Rates, alpha: float) -> Interval:
    z2 = special.ndtri(alpha / 2) ** 2
    rate, size = rates.rate, rates.size
    with np.errstate(divide="ignore", invalid="ignore"):
        center = (rate * size + z2 / 2) / (size + z2)
        half = np.sqrt(z2 * (size * rate * (1 - rate) + z2 / 4)) / (size + z2)
    return Interval(rate, np.where(rate == 0, 0, center - half), np.where(rate == 1, 1, center + half))


def difference(a: Interval, b: Interval) -> Interval:
    """Newcombe's interval for a - b."""
    value = a.value - b.value
    down, up = np.hypot(a.value - a.low, b.high - b.value), np.hypot(a.high - a.value, b.value - b.low)
    return Interval(value, value - down, value + up)


def ratio(a: Interval, b: Interval) -> Interval:
    """The ratios t for which Newcombe's interval for a - t b holds zero (Donner and Zou's MOVER)."""
    product = a.value * b.value
    a_low, a_high = a.low * (2 * a.value - a.low), a.high * (2 * a.value - a.high)
    b_low, b_high = b.low * (2 * b.value - b.low), b.high * (2 * b.value - b.high)
    with np.errstate(divide="ignore", invalid="ignore"):
        low = np.where(a.value > 0, a_low / (product + np.sqrt(product**2 - a_low * b_high)), 0)
        high = (product + np.sqrt(product**2 - a_high * b_low)) / b_low
        defined = np.where((b.value > 0) & ~np.isnan(a.value), 1, np.nan)
        return Interval(a.value / b.value * defined, low * defined, high * defined)


@lru_cache(maxsize=1024)
def _needed_shift(df: int, alpha: float, one_tail: bool) -> float:
    if one_tail:
        return float(special.ndtri(1 - alpha) + special.ndtri(POWER))
    return float(np.sqrt(special.chndtrinc(special.chdtri(df, alpha), df, 1 - POWER)))


def detectable_gap(
    reference_rate: Floats,
    allowed_rate: Floats,
    sizes: tuple[Floats, Floats],
    df: int,
    alpha: float,
    exact_parity: bool,
) -> Floats:
    """How far below the reference one group must fall to fail the test four times in five.

    Uses the arcsine approximation. NaN if even a rate of zero would not do.
    """
    shift = _needed_shift(df, alpha, df == 1 and not exact_parity) * np.sqrt(1 / sizes[0] + 1 / sizes[1]) / 2
    angle = np.arcsin(np.sqrt(np.clip(allowed_rate, 0, 1))) - shift
    return np.where(angle > 0, reference_rate - np.sin(angle) ** 2, np.nan)
