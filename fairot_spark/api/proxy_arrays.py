"""`projection_test` where the groups are probabilities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import InputError
from fairot_spark.base.text import as_text
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.config.proxies import check_groups
from fairot_spark.engines.arrays.probabilities import ArrayChances, read_probabilities
from fairot_spark.engines.arrays.rows import ArrayRows
from fairot_spark.inference.outcomes import Options, Outcome, adjust_outcomes
from fairot_spark.inference.proxy_outcomes import ProxyOutcome, run_proxy_tests
from fairot_spark.projection.proxy_panels import Panel, solve_whole
from fairot_spark.summary.meaning import DecodedScan
from fairot_spark.summary.probabilities import Proxy, probability_warnings, proxy_slices
from fairot_spark.summary.slices import slices_of


class ProxyTest:
    def __init__(self, probabilities: Any, reference: str | None, size: int) -> None:
        if not isinstance(probabilities, Mapping) and not hasattr(probabilities, "columns"):
            raise InputError("probabilities must be a mapping of groups to arrays, or a DataFrame.")
        keys = list(getattr(probabilities, "column_names", getattr(probabilities, "columns", probabilities)))
        given = {str(as_text(key)): probabilities[key] for key in keys}
        check_groups({name: [name] for name in given})
        self.proxy = Proxy("group", 0, sorted(given), reference)
        self._chances, self.state = read_probabilities(given, self.proxy, size)
        self._shares: dict[Panel, Floats] = {}

    def run(
        self, rows: ArrayRows, scan: DecodedScan, hypothesis: Hypothesis, options: Options
    ) -> ProxyOutcome:
        scan.warnings += probability_warnings(scan, self.proxy)
        chances = ArrayChances(rows, self._chances)

        def solve(panels: Sequence[Panel]) -> None:
            for panel in panels:
                own, flips, cell = chances.members(panel)
                self._shares[panel] = np.zeros(len(own))
                self._shares[panel][own] = solve_whole(panel, flips, cell)

        parts = proxy_slices(scan, slices_of(scan), self.proxy, chances.moments(scan.raw.handles))
        (found,) = run_proxy_tests(solve, parts, scan.roles.label is not None, [hypothesis], options)
        adjust_outcomes(found.outcomes, options)
        return found.proxy_outcomes[0]

    def plan(self, outcome: ProxyOutcome) -> Floats:
        assert outcome.result is not None
        shares = np.sum([self._shares[panel] for panel in outcome.planned], axis=0)
        return shares if outcome.result.plan.statistic < np.inf else shares * np.nan


def regression_gap(outcome: Outcome, alpha: float) -> list[float]:
    """The largest, and the ends of its interval. Nothing where the groups are known."""
    findings = outcome.findings(alpha) if isinstance(outcome, ProxyOutcome) else None
    largest = {} if findings is None else findings.regression.largest()
    return [value.item() for name, value in largest.items() if name.startswith("gap")]
