"""`projection_test`: one test on arrays, with no JVM."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fairot_spark.base.dtypes import Floats
from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.config.hypothesis import METHODS, Criterion, Hypothesis
from fairot_spark.engines.arrays.rows import ArrayRows
from fairot_spark.engines.arrays.source import ArraySource
from fairot_spark.inference.outcomes import Options, run_tests

NAN = float("nan")


@dataclass(frozen=True)
class ProjectionResult:
    statistic: float  # N P; infinite if too few rows can move
    distance: float  # the paper's P
    pvalue: float  # NaN if the test cannot be run; `note` says why
    critical_value: float
    method: str
    note: str
    n: int
    _make_plan: Callable[[], Floats] = field(repr=False, compare=False)

    @cached_property
    def plan(self) -> Floats:
        """p_i per row: the share of it that crosses the boundary. Rows that tie share equally."""
        return self._make_plan()

    def __reduce__(self) -> tuple[Any, ...]:
        # The plan is made on first use, by a closure that cannot travel to another process.
        values = (self.statistic, self.distance, self.pvalue, self.critical_value, self.method, self.note)
        return ProjectionResult, (*values, self.n, self.plan.copy)


def projection_test(
    decision: ArrayLike,
    distance: ArrayLike | None,
    group: ArrayLike | Mapping[str, ArrayLike],
    label: ArrayLike | None = None,
    criterion: str | Criterion = "equal_opportunity",
    reference: Any = None,
    tolerance: float | None = None,
    sided: str = "two",
    min_ratio: float | None = None,
    method: str = "auto",
    alpha: float = 0.05,
    *,
    intersect: bool = False,
    strata: ArrayLike | None = None,
    frequency_weight: ArrayLike | None = None,
    sampling_weight: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
) -> ProjectionResult:
    """Test a classifier's fairness by the projection of Si, Murthy, Blanchet and Nguyen (2021).

    The statistic is min sum(p_i d_i) over p in [0, 1]^N such that flipping the share p_i of each
    decision satisfies the criterion (their Proposition 1).

    decision: 1 or True where favorable. distance: each row's cost of crossing the boundary; None is 1.
    group: one array, or a mapping of attribute names to arrays, which are tested jointly or, with
    `intersect`, crossed; `reference` is then a mapping too. label: 1 or True where the favorable decision
    is merited. Rows that lack something the test needs are left out, and `note` counts them.
    """
    if method not in METHODS:
        raise InputError(f"There is no method {quoted(method)}. {suggestion(str(method), METHODS)}")
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha}. It must lie between 0 and 1.")
    several = isinstance(group, Mapping) or hasattr(group, "columns")
    groups: dict[str, Any] = dict(group) if several else {"group": group}  # type: ignore[arg-type]
    joint = len(groups) > 1 and not intersect
    hypothesis = Hypothesis(criterion, tuple(groups), joint, tolerance, sided, min_ratio)
    if label is None and hypothesis.needs_label:
        raise InputError(f"{criterion} needs a label. Pass one, or use criterion='statistical_parity'.")
    if frequency_weight is not None and sampling_weight is not None:
        raise InputError("Pass frequency_weight or sampling_weight, not both.")
    references = {} if reference is None else reference
    references = references if isinstance(references, Mapping) else {next(iter(groups)): references}
    if unknown := set(references) - set(groups):
        name = unknown.pop()
        raise InputError(f"reference names {quoted(name)}, which is no attribute. {suggestion(name, groups)}")

    rows = ArrayRows(decision, distance, groups, label, strata, frequency_weight, sampling_weight, cluster)
    if not len(rows.run):
        return _untestable(method, "No row has a decision and a distance.", 0, rows.size)
    source = ArraySource(rows.run, rows.distance, rows.weight, rows.cluster)
    part, vocabulary = rows.describe(source, references)
    outcome = run_tests(source, [part], vocabulary, [hypothesis], Options(method, alpha))[0].outcomes[0]
    if outcome.result is None:
        return _untestable(method, outcome.reason, round(outcome.n), rows.size)
    result, n = outcome.result, round(outcome.n)
    notes = [result.evidence.note, *result.problem.notes]
    if rows.total > n:
        notes.append(f"{rows.total - n:,} rows lack a decision, distance, group or label and are left out.")
    statistic, evidence = result.projection.statistic, result.evidence
    values = (statistic, statistic / outcome.n, evidence.pvalue, evidence.critical_value, evidence.method)
    return ProjectionResult(
        *values,
        " ".join(filter(None, notes)),
        n,
        lambda: rows.plan(result.projection, result.problem.cell_of_leaf),
    )


def _untestable(method: str, reason: str, n: int, size: int) -> ProjectionResult:
    return ProjectionResult(NAN, NAN, NAN, NAN, method, reason, n, lambda: np.full(size, NAN))
