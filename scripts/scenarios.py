"""Simulated audits whose truth is known, for measuring false alarms and power."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

Shape = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray | None]


def smooth(margin: np.ndarray, group: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.abs(margin)


def steps(width: float) -> Shape:
    """Scores rounded to a grid, with the threshold halfway between two of its points."""
    return lambda margin, group, rng: (np.floor(np.abs(margin) / width) + 0.5) * width


def probability_steps(width: float) -> Shape:
    return lambda margin, group, rng: steps(width)(special.ndtr(margin) - 0.5, group, rng)


def band(width: float) -> Shape:
    return lambda margin, group, rng: np.abs(margin) + width


def infinite(share: float) -> Shape:
    return lambda margin, group, rng: np.where(rng.random(len(margin)) < share, np.inf, np.abs(margin))


@dataclass(frozen=True)
class Scenario:
    """Each row has a normal margin whose mean sets its cell's rate; `shape` makes it a distance."""

    name: str
    n: int
    shares: tuple[float, ...] = (0.5, 0.5)
    rate: float = 0.5  # of the reference, among positive labels
    gaps: tuple[float, ...] = ()  # reference rate - rate of groups 1, 2, ...
    shape: Shape = smooth
    criterion: str = "statistical_parity"
    second: tuple[float, ...] = ()  # shares of a second attribute, correlated with the first
    fixed_sizes: bool = False
    weighted: bool = False
    strata: int = 0
    options: dict[str, Any] = field(default_factory=dict)

    def draw(self, rng: np.random.Generator) -> dict[str, Any]:
        ticket = (np.arange(self.n) + 0.5) / self.n if self.fixed_sizes else rng.random(self.n)
        group = np.searchsorted(np.cumsum(self.shares)[:-1], ticket)
        group[0] = 0
        label = rng.random(self.n) < 0.5
        rates = self.rate - np.array([0, *self.gaps, *[0] * len(self.shares)])[: len(self.shares)]
        margin = special.ndtri(rates)[group] + rng.standard_normal(self.n)
        arguments: dict[str, Any] = {"group": group, "reference": 0}
        if self.criterion != "statistical_parity":
            margin -= 1.2 * ~label
        if self.second:
            other = np.searchsorted(np.cumsum(self.second)[:-1], rng.random(self.n))
            other = np.where(rng.random(self.n) < 0.3, group % len(self.second), other)
            arguments = {"group": {"a": group, "b": other}, "reference": {"a": 0}}
        if self.strata:
            # Groups and rates both differ by stratum, so only the conditional test is fair.
            arguments["strata"] = np.minimum(
                (rng.random(self.n) * self.strata + 0.5 * group), self.strata - 1
            ).astype(int)
            margin += 0.3 * arguments["strata"]
        if self.weighted:
            # Favorable rows are oversampled in one group, and weighted back.
            chance = np.where((margin < 0) & (group == 1), 0.3, 1) * rng.uniform(0.3, 1, self.n)
            arguments["sampling_weight"] = np.where(rng.random(self.n) < chance, 1 / chance, 0)
        distance = self.shape(margin, group, rng)
        rows = {"decision": margin >= 0, "distance": distance, "label": label, "criterion": self.criterion}
        return rows | arguments | self.options


PAPER = {"shares": (0.8, 0.2), "criterion": "equal_opportunity"}
SIX = (0.5, 0.2, 0.15, 0.08, 0.05, 0.02)
TWELVE = (1 / 12,) * 12
TINY = (0.5, 0.3, 0.1, 0.05, 0.02, 0.01, 0.01, 0.004, 0.002, 0.002, 0.001, 0.001)
ODDS = {"criterion": "equalized_odds", "rate": 0.75}


def paper_distance(margin: np.ndarray, group: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.sqrt(5) * np.abs(margin)


EXACT_NULLS = [
    *(Scenario(f"the paper's, N = {n:,}", n, shape=paper_distance, **PAPER) for n in (30, 100, 500, 2000)),
    Scenario("smooth, N = 10,000", 10_000, **PAPER),
    Scenario("smooth, N = 100,000", 100_000, **PAPER),
    Scenario("smooth, 6 groups, N = 100,000", 100_000, SIX),
    Scenario("smooth, 12 groups, equalized odds, N = 100,000", 100_000, TWELVE, **ODDS),
    Scenario("distances x 0.01", 2000, shape=lambda m, g, r: 0.01 * np.abs(m)),
    Scenario("probabilities as scores", 2000, shape=lambda m, g, r: np.abs(special.expit(2 * m) - 0.5)),
    Scenario("scores in deciles", 5000, shape=probability_steps(0.1)),
    Scenario("scores in 1% steps, N = 100,000", 100_000, shape=probability_steps(0.01)),
    Scenario("squared kernel cost", 5000, shape=lambda m, g, r: m**2),
    Scenario("density jumps at the boundary", 5000, shape=lambda m, g, r: np.where(m > 0, 3 * m, -m)),
    Scenario(
        "spread differs by group", 10_000, (0.4, 0.3, 0.3), shape=lambda m, g, r: np.abs(m) * (1 + 2 * g)
    ),
    *(Scenario(f"steps of {w:g} sd", 10_000, shape=steps(w)) for w in (0.003, 0.01, 0.03, 0.1, 0.3, 1)),
    *(Scenario(f"empty band of {w:g} sd", 10_000, shape=band(w)) for w in (0.001, 0.003, 0.01, 0.03, 0.1, 1)),
    Scenario("decisions only, N = 30", 30, shape=lambda m, g, r: None),
    Scenario("decisions only, N = 5,000", 5000, SIX, shape=lambda m, g, r: None),
    Scenario("30% of distances infinite", 5000, shape=infinite(0.3)),
    Scenario("98% of distances infinite", 5000, shape=infinite(0.98)),
    Scenario("20% of distances zero", 5000, shape=lambda m, g, r: np.abs(m) * (r.random(len(m)) > 0.2)),
    Scenario("3 groups, N = 30", 30, (0.4, 0.3, 0.3)),
    Scenario("6 groups, N = 200", 200, SIX),
    Scenario("12 groups of 100", 1200, TWELVE, fixed_sizes=True),
    Scenario("12 groups, some tiny", 1000, TINY, rate=0.3),
    Scenario("2% selected, 2 groups of 100", 200, rate=0.02, fixed_sizes=True),
    Scenario("2% selected, 100 against 4,900", 5000, (0.98, 0.02), rate=0.02, fixed_sizes=True),
    Scenario("2% selected, 12 groups of 100", 1200, TWELVE, rate=0.02, fixed_sizes=True),
    Scenario("2% selected, 12 groups, some tiny", 2000, TINY, rate=0.02),
    Scenario("2% selected, 20 against 980", 1000, (0.98, 0.02), rate=0.02),
    Scenario("2% selected, N = 2,000", 2000, rate=0.02),
    Scenario("2% selected, N = 100,000", 100_000, rate=0.02),
    Scenario("equalized odds, N = 60", 60, **ODDS),
    Scenario("equalized odds, N = 5,000", 5000, **ODDS),
    Scenario("equalized odds, 6 groups", 10_000, SIX, **ODDS),
    Scenario("joint attributes, N = 100", 100, (0.5, 0.3, 0.2), second=(0.8, 0.2), rate=0.2),
    Scenario("joint attributes, N = 10,000", 10_000, (0.5, 0.3, 0.2), second=(0.6, 0.4)),
    Scenario("intersections, N = 200", 200, (0.5, 0.3, 0.2), second=(0.6, 0.4), options={"intersect": True}),
    Scenario(
        "intersections, N = 10,000", 10_000, (0.5, 0.3, 0.2), second=(0.6, 0.4), options={"intersect": True}
    ),
    Scenario("4 strata", 4000, strata=4),
    Scenario("sampling weights, N = 200", 200, weighted=True),
    Scenario("sampling weights, N = 4,000", 4000, weighted=True),
]

TWO_SIDED, ONE_SIDED, RATIO = {"tolerance": 0.05}, {"tolerance": 0.05, "sided": "one"}, {"min_ratio": 0.8}
BOUNDARY_NULLS = [
    *(
        Scenario(f"{name}, N = {n:,}", n, gaps=(gap,), options=options)
        for name, gap, options in [
            ("tolerance 0.05", 0.05, TWO_SIDED),
            ("one-sided 0.05", 0.05, ONE_SIDED),
            ("ratio 0.8", 0.1, RATIO),
        ]
        for n in (30, 300, 20_000)
    ),
    Scenario("tolerance 0.005", 2000, gaps=(0.005,), options={"tolerance": 0.005}),
    Scenario("tolerance, 6 groups, N = 200", 200, SIX, gaps=(0.05, -0.05) * 3, options=TWO_SIDED),
    Scenario("tolerance, 6 groups, N = 20,000", 20_000, SIX, gaps=(0.05, -0.05) * 3, options=TWO_SIDED),
    Scenario("one-sided, 6 groups, N = 20,000", 20_000, SIX, gaps=(0.05,) * 5, options=ONE_SIDED),
    Scenario("ratio, 6 groups, N = 300", 300, SIX, gaps=(0.1,) * 5, options=RATIO),
    Scenario("ratio, 2% selected", 2000, rate=0.02, gaps=(0.004,), options=RATIO),
    Scenario("ratio, 95% selected, small group", 1000, (0.97, 0.03), 0.95, (0.19,), options=RATIO),
    Scenario("ratio, scores in deciles", 5000, gaps=(0.1,), shape=probability_steps(0.1), options=RATIO),
]

UNFAIR = [
    Scenario("N = 30", 30, rate=0.7, gaps=(0.35,)),
    Scenario("N = 200", 200, gaps=(0.14,)),
    Scenario("smooth, N = 2,000", 2000, gaps=(0.045,)),
    Scenario("smooth, N = 100,000", 100_000, gaps=(0.0065,)),
    Scenario("smooth, 6 groups", 30_000, SIX, gaps=(0, 0.025)),
    Scenario("scores in deciles, 6 groups", 5000, SIX, gaps=(0.06,), shape=probability_steps(0.1)),
    Scenario("decisions only", 2000, gaps=(0.045,), shape=lambda m, g, r: None),
    Scenario("empty band of 0.003 sd", 10_000, gaps=(0.02,), shape=band(0.003)),
    Scenario("equalized odds", 10_000, gaps=(0.02,), **ODDS),
    Scenario(
        "spread differs by group",
        10_000,
        (0.4, 0.3, 0.3),
        gaps=(0, 0.027),
        shape=lambda m, g, r: np.abs(m) * (1 + 9 * (g == 1)),
    ),
    Scenario("12 groups, some tiny", 1000, TINY, rate=0.3, gaps=(0.1,)),
    Scenario("2% against 8%, 2 groups of 100", 200, rate=0.08, gaps=(0.06,), fixed_sizes=True),
    Scenario("2% against 1%, N = 4,000", 4000, rate=0.02, gaps=(0.01,)),
    Scenario("2% against 1%, 12 groups, some tiny", 10_000, TINY, rate=0.02, gaps=(0.01,)),
    Scenario("2% against 15%, 20 against 980", 1000, (0.98, 0.02), rate=0.02, gaps=(-0.13,)),
]
