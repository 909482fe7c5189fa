"""Noticing runs that are too alike to be separate samples, as when the same people return every day."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from fairot_spark.inference.sequential import Observed

_LEAST_RUNS = 20
_LEAST_SHARE = 0.3  # of the variance that separate samples would show


@dataclass
class Likeness:
    last: dict[str, list[float]] = field(default_factory=dict)  # by claim: its gap and that gap's variance
    runs: int = 0
    movement: float = 0.0

    def add(self, claims: list[int], run: Observed) -> None:
        rate = (run.rates * run.sizes).sum(axis=1) / run.sizes.sum(axis=1)
        variance = rate * (1 - rate) * (1 / run.sizes).sum(axis=1)
        # With only a few of an outcome, a gap often stands still by chance.
        telling = np.minimum(rate, 1 - rate) * run.sizes.min(axis=1) >= 5
        gaps = run.rates[:, 0] - run.rates[:, 1]
        now = {str(c): [g, v] for c, g, v, ok in zip(claims, gaps.tolist(), variance.tolist(), telling) if ok}
        steps = [
            (gap - self.last[claim][0]) ** 2 / (spread + self.last[claim][1])
            for claim, (gap, spread) in now.items()
            if claim in self.last
        ]
        self.last = now
        if steps:
            self.runs += 1
            self.movement += sum(steps) / len(steps)

    @property
    def suspect(self) -> bool:
        frozen = self.runs >= 2 and self.movement == 0
        return frozen or (self.runs >= _LEAST_RUNS and self.movement < _LEAST_SHARE * self.runs)
