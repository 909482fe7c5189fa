"""What a test found: its verdict, its claims, and what a reader must know of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from fairot_spark.analyses.parity.setup import Test
from fairot_spark.base import limits
from fairot_spark.base.notices import Notice
from fairot_spark.projection.p_values import Evidence
from fairot_spark.projection.phi import Problem
from fairot_spark.projection.row_problems import RowProblem
from fairot_spark.projection.sigma import Contingency
from fairot_spark.projection.solve import Projection
from fairot_spark.stats.claims import Claims
from fairot_spark.stats.corrections import Levels
from fairot_spark.stats.gaps import Gaps
from fairot_spark.stats.omissions import Omissions
from fairot_spark.stats.verdicts import Measured, claims_of, verdict_of

_GAVE_UP = "The least change was not found: too many rows tie. A larger driver_budget may find it."
_TOO_MANY = "The least change is not worked out for estimated groups in over {most:,} strata and labels."


@dataclass(frozen=True)
class Result:
    table: Contingency
    measured: Measured | None  # None for a user's criterion
    omissions: Omissions
    projection: Projection
    plan: Projection  # the projection, unless only grants were asked for
    evidence: Evidence
    planned_rows: Sequence[RowProblem] = ()  # the plan of estimated groups

    @property
    def problem(self) -> Problem:
        return self.table.problem

    @property
    def gaps(self) -> Gaps | None:
        return self.measured.gaps if self.measured else None

    @property
    def regression(self) -> Gaps | None:
        return self.measured.regression if self.measured else None

    @property
    def in_strata(self) -> bool:
        return bool(self.evidence.score and self.evidence.score.in_strata)


@dataclass(frozen=True)
class Outcome:
    test: Test
    result: Result | None  # None if the test could not be run
    p_adjusted: float
    levels: Levels

    @property
    def alpha(self) -> float:
        return self.levels.alpha

    @cached_property
    def verdict(self) -> str:
        if self.result is None:
            return "untestable"
        return verdict_of(self.p_adjusted, self.levels, self.result.omissions, self.result.measured)

    def notes(self) -> Iterator[tuple[Notice, bool]]:
        """Each with whether it is a caveat, which a reader must know, or only says how the test was run."""
        result = self.result
        if result is None:
            assert self.test.reason is not None
            yield self.test.reason, True
            return
        if (evidence := result.evidence).note:
            yield (
                Notice("method", "{note}", note=evidence.note),
                evidence.doubtful or math.isnan(evidence.pvalue),
            )
        for notice in self._caveats(result):
            yield notice, True

    def _caveats(self, result: Result) -> Iterator[Notice]:
        yield from result.omissions.caveats
        if result.measured and result.evidence.score:
            yield from result.measured.not_judged()
        too_many = len(result.planned_rows) > limits.ROW_PROBLEMS
        yield from plan_caveats(result.projection.statistic, result.plan.statistic, too_many)
        if result.measured:
            yield from result.measured.caveats(self.verdict, self.levels.strictest)


def plan_caveats(statistic: float, cost_of_plan: float, too_many: bool = False) -> Iterator[Notice]:
    if cost_of_plan == math.inf:
        change = "change of decisions" if statistic == math.inf else "plan that only grants"
        wording = "No {change} can meet the criterion: too few rows can cross the boundary."
        yield Notice("no_plan", wording, change=change)
    if math.isnan(cost_of_plan + statistic):
        yield Notice("plan_not_found", _TOO_MANY if too_many else _GAVE_UP, most=limits.ROW_PROBLEMS)


Results = list[tuple[Outcome, Result]]


def claims_from(results: Results) -> Claims:
    """Of one test, or of one of the `batches` of several tests' gaps."""
    tests = [
        (result.measured, outcome.verdict, result.in_strata) for outcome, result in results if result.measured
    ]
    return claims_of(tests, results[0][0].levels)
