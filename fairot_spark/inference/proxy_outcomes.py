"""Run hypotheses on a proxy attribute. The weighted estimate can fail a test; a limit needs both to pass."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.inference.covariance import Contingency
from fairot_spark.inference.findings import Findings
from fairot_spark.inference.gaps import Gaps
from fairot_spark.inference.measures import GroupRates
from fairot_spark.inference.methods import Evidence
from fairot_spark.inference.outcomes import Options, Outcome, Result, SliceFindings
from fairot_spark.inference.pair_tests import PARITY
from fairot_spark.inference.proxy_rates import Estimate, Estimator, ProxyGaps, ProxyRates
from fairot_spark.inference.proxy_score import proxy_score
from fairot_spark.projection.criteria import build_problem, tested_leaves
from fairot_spark.projection.problem import Problem, Untestable
from fairot_spark.projection.proxy_panels import Panel, panels_of
from fairot_spark.projection.solve import Projection
from fairot_spark.summary.probabilities import ProxySlice

_METHOD = "Score test of the weighted rates: the groups are estimated from probabilities."
_DISPUTED = (
    "The regression estimate is proven to be beyond the limit, and the weighted one is not. Only known "
    "groups could settle which is right."
)
_WELL_MEASURED = 30  # known people, to whom a group's regression estimate is equal in precision
_GAVE_UP = "The least change was not found: too many rows tie. A larger driver_budget may find it."


class ProxyFindings(Findings):
    def __init__(self, weighted: Gaps, regression: Gaps, alpha: float, failed: bool, level: float) -> None:
        super().__init__(weighted, alpha, failed)
        self._level = level
        # Its intervals are never stretched to hold a limit that only the weighted estimate passed.
        self.regression = Findings(regression, alpha, True)

    @property
    def powered(self) -> Gaps:
        """The weighted gap shrinks a true one, so it would make a blind spot look smaller than it is."""
        return self.regression.gaps

    @cached_property
    def beyond(self) -> int | None:
        """The pair whose regression estimate is most surely beyond the limit, if any is.

        Unless that is proven, its gap must at least be more than chance makes of fair decisions, among so
        many pairs and tests. A group that is a small part of every row has an estimate anywhere from 0 to 1,
        whatever the truth, and counts only if it is proven.
        """
        if self.hypothesis.exact_parity:
            return None
        gaps, pairs = self.regression.gaps, self.regression.pairs
        sizes = pairs.a.size, pairs.b.size
        by_chance = 2 * ndtr(-PARITY.z(pairs.a.rate, pairs.b.rate, sizes)) * gaps.judged.sum()
        unequal = (np.minimum(*sizes) >= _WELL_MEASURED) & (by_chance < self._level)
        telling = unequal | (gaps.pvalues() < self._level)
        z = np.where(gaps.judged & telling, gaps.limit.z(pairs.a.rate, pairs.b.rate, sizes), 0)
        return int(np.argmax(z)) if z.max() > 0 else None

    @property
    def within_limit(self) -> list[bool | None]:
        return [super().within_limit[0] and Findings(self.regression.gaps, self.alpha, False).within_limit[0]]

    def reported(self) -> Ints:
        return super().reported() if self.failed[0] or self.beyond is None else np.array([self.beyond])


@dataclass
class ProxyOutcome(Outcome):
    regression: ProxyGaps | None = None
    level: float = 0.05  # that the regression estimate must reach, allowing for the run's other tests
    alpha: float = 0.05
    planned: list[Panel] = field(default_factory=list)

    @cached_property
    def _proven_by_regression(self) -> bool:
        if self.regression is None or self.hypothesis.exact_parity:
            return False
        return bool(self.regression.pvalues().min() < self.level)

    def verdict(self, alpha: float) -> str:
        verdict = super().verdict(alpha)
        return "untestable" if verdict == "pass" and self._proven_by_regression else verdict

    def caveats(self) -> list[str]:
        notes = super().caveats()
        if self.result is None:
            return notes
        if np.isnan(self.result.evidence.pvalue):
            return [self.result.evidence.note]
        notes += [_DISPUTED] * (self.verdict(self.alpha) != super().verdict(self.alpha))
        return notes + [_GAVE_UP] * bool(
            np.isnan(self.result.plan.statistic + self.result.projection.statistic)
        )

    def findings(self, alpha: float) -> ProxyFindings | None:
        if self.result is None or self.result.gaps is None or self.regression is None:
            return None
        return ProxyFindings(
            self.result.gaps, self.regression, alpha, self.verdict(alpha) == "fail", self.level
        )


class ProxySliceFindings(SliceFindings):
    def __init__(self, part: ProxySlice, has_label: bool) -> None:
        super().__init__(part.split, part.proxy.vocabulary(has_label))
        self.part = part

    @property
    def proxy_outcomes(self) -> list[ProxyOutcome]:
        return [outcome for outcome in self.outcomes if isinstance(outcome, ProxyOutcome)]

    def estimated(self, estimator: Estimator) -> ProxyRates:
        return ProxyRates(self.part, self.grouping((self.part.proxy.name,)), self.vocabulary, estimator)

    def rates(self, attributes: tuple[str, ...]) -> GroupRates:
        return self.estimated(Estimate.weighted)


def run_proxy_tests(
    solve: Callable[[Sequence[Panel]], None],
    parts: Sequence[ProxySlice],
    has_label: bool,
    hypotheses: Sequence[Hypothesis],
    options: Options,
    tests_in_run: int = 1,
) -> list[ProxySliceFindings]:
    """One attribute's tests in every segment. Their p-values are not yet adjusted."""
    findings = [ProxySliceFindings(part, has_label) for part in parts]
    level = options.alpha / (1 if options.correction == "none" else tests_in_run)
    work, every_panel = [], []
    for found in findings:
        panels: list[Panel] = []
        for hypothesis in hypotheses:
            arguments = found.slice, hypothesis, [found.grouping(hypothesis.attributes)], found.vocabulary
            n = float(found.slice.pieces.mass[tested_leaves(*arguments)].sum())
            outcome = ProxyOutcome(hypothesis, found.slice, arguments[2], n, level=level, alpha=options.alpha)
            found.outcomes.append(outcome)
            try:
                problem = build_problem(*arguments)
            except Untestable as reason:
                outcome.reason = str(reason)
                continue
            outcome.planned = panels_of(found.part, problem, options.grant_only, panels)
            work.append((outcome, found.part, problem, panels_of(found.part, problem, False, panels)))
        every_panel += panels
    solve(every_panel)
    for test in work:
        _finish(*test)
    return findings


def _finish(outcome: ProxyOutcome, part: ProxySlice, problem: Problem, panels: list[Panel]) -> None:
    table, gaps = Contingency(problem, part.split.pieces), ProxyGaps(part, problem, Estimate.weighted)
    projection, plan = (_projection(part, problem, own) for own in (panels, outcome.planned))
    score = proxy_score(gaps, table)
    note = score.note if np.isnan(score.pvalue) else f"{_METHOD} {score.note}".strip()
    evidence = Evidence(score.pvalue, "score", note, score.law, score.equivalent, score)
    evidence = evidence.at_level(projection.statistic, outcome.alpha)
    outcome.result = Result(problem, table, gaps, projection, plan, evidence, [])
    outcome.regression = ProxyGaps(part, problem, Estimate.regression)


def _projection(part: ProxySlice, problem: Problem, panels: list[Panel]) -> Projection:
    """A row that moves counts for each group by its probability. No group has a cut-off of its own."""
    moves, split = [panel.moved for panel in panels if panel.moved], part.split
    group, label, side = split.leaves.groups[part.proxy.name], split.leaves.label % 3, split.pieces.side

    def per_leaf(amounts: list[Floats]) -> Floats:
        return np.sum(amounts, axis=0)[label, side, group] * (group >= 0)

    mass, cost = per_leaf([own.mass for own in moves]), per_leaf([own.cost for own in moves])
    rows, undefined = problem.by_curve(split.pieces, mass), np.full((len(problem.cells), 2), np.nan)
    return Projection(
        statistic=sum(own.primal for own in moves),
        dual_value=sum(own.dual for own in moves),
        gamma=-np.concatenate([own.multipliers for own in moves]) / problem.mass,
        cutoff=undefined,
        share=undefined,
        rows=rows,
        cost=problem.by_curve(split.pieces, cost),
        leaf_mass=mass[:, None] * np.eye(2)[side],
    )
