"""Observed rates, and the rates that best explain them under the null."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.config.hypothesis import Hypothesis


@dataclass(frozen=True)
class Rates:
    mass: Floats
    rate: Floats  # NaN with no rows
    size: Floats  # the number of unweighted rows that would be as informative

    @staticmethod
    def of(mass: Floats, mass2: Floats | None = None) -> Rates:
        """From sums of w, and of w^2 for sampling weights, with misses and hits along the last axis.

        The size matches the weighted rate's linearized variance. It is Kish's where the weights do not
        depend on the outcome, and stays right where they do.
        """
        total = mass.sum(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = mass[..., 1] / total
            if mass2 is None:
                return Rates(total, rate, total)
            typical = np.where(mass > 0, mass2 / mass, (mass2.sum(axis=-1) / total)[..., None])
            return Rates(total, rate, total / ((1 - rate) * typical[..., 1] + rate * typical[..., 0]))


def null_rates(rate: Floats, size: Floats, hypothesis: Hypothesis) -> Floats:
    """The maximum-likelihood rates under the null. Arms lie along the last axis, the reference first."""
    if hypothesis.exact_parity:
        return np.broadcast_to(np.clip(rate @ size / size.sum(), 0, 1)[..., None], rate.shape)
    lower, upper = hypothesis.bounds
    leverage = size * np.append(1, np.full(len(size) - 1, hypothesis.ratio))

    def given(reference: Floats) -> Floats:
        fitted = np.clip(rate, hypothesis.ratio * reference - upper, hypothesis.ratio * reference - lower)
        fitted[..., :1] = reference
        return fitted

    # The likelihood is concave in the reference's rate: bisect on its slope.
    reference = np.full((*rate.shape[:-1], 1), 0.5)
    for halving in range(2, 28 if rate.ndim > 1 else 50):
        fitted = given(reference)
        slope = (rate - fitted) / (fitted * (1 - fitted) + 1e-300) @ leverage
        reference += np.sign(slope)[..., None] * 0.5**halving
    gap = hypothesis.ratio * rate[..., :1] - rate[..., 1:]
    inside = ((gap >= lower - 1e-14) & (gap <= upper + 1e-14)).all(axis=-1, keepdims=True)
    return np.where(inside, rate, given(reference))


def boundary_rates(fitted: Floats, hypothesis: Hypothesis) -> Floats:
    """Push every group to the edge of the null, where false alarms are likeliest."""
    lower, upper = hypothesis.bounds
    anchor = hypothesis.ratio * fitted[0]
    edge = np.where((fitted > anchor) & (lower > -np.inf), anchor - lower, anchor - upper)
    return np.clip(np.append(fitted[0], edge[1:]), 0, 1)
