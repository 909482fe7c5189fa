"""Each hypothesis on each segment, with all that the leaves' sums tell about it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from fairot_spark.base import limits
from fairot_spark.base.dtypes import Ints
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.notices import Notice
from fairot_spark.config.hypothesis import Criterion, Hypothesis
from fairot_spark.projection.custom import custom_problem
from fairot_spark.projection.phi import Problem
from fairot_spark.projection.sigma import Contingency, fit_nulls
from fairot_spark.stats.crosstabs import Crosstab, Untestable, crosstabs_of, tested_leaves
from fairot_spark.stats.grouping import Grouping, grouping_of
from fairot_spark.stats.leaves import Leaves
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.proxy_slices import ProxySlice
from fairot_spark.tables.rows import Record


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str = "auto"
    alpha: float = 0.05
    correction: str = "holm"
    grant_only: bool = False


@dataclass(frozen=True, eq=False)
class Test:
    __test__ = False  # pytest would take it for one of its own

    hypothesis: Hypothesis
    part: Slice | ProxySlice
    groupings: list[Grouping]
    n: float
    crosstab: Crosstab | None = None  # a user's own criterion has none
    table: Contingency | None = None  # None if the test cannot be run
    reason: Notice | None = None  # why not

    @property
    def leaves(self) -> Leaves:
        return self.part.leaves

    @property
    def slice(self) -> Slice:
        return self.part.whole if isinstance(self.part, ProxySlice) else self.part

    @property
    def key(self) -> Record:
        return {"test": self.hypothesis.title, "segment": self.leaves.segment}


def test_columns(tests: Sequence[Test], index: Ints) -> dict[str, Any]:
    """The columns that name each row's test."""
    return {name: np.array([test.key[name] for test in tests], object)[index] for name in ("test", "segment")}


def set_up(
    parts: Sequence[Slice | ProxySlice], hypotheses: Sequence[Hypothesis], options: Options
) -> list[Test]:
    """Once per segment, on the first part that tells the hypothesis's attributes apart. In order of part."""
    segments = len({part.leaves.segment for part in parts})
    if segments * len(hypotheses) > limits.TESTS:
        raise InputError(
            f"{len(hypotheses):,} tests on {segments:,} segments are more than the {limits.TESTS:,} that "
            "one run takes. Use coarser segments, or split the run with --where.",
            kind="too_large",
        )
    if parts[0].leaves.design.clustered and options.method in ("limit", "paper"):
        raise InputError(
            f"Method '{options.method}' assumes independent rows. With clusters, use --method auto."
        )
    by_part: dict[Slice | ProxySlice, list[Test]] = {part: [] for part in parts}
    for hypothesis in hypotheses:
        first: dict[str | None, Slice | ProxySlice] = {}
        for part in parts:
            if set(hypothesis.attributes) <= set(part.leaves.groups):
                first.setdefault(part.leaves.segment, part)
        tests = list(_tests_of(hypothesis, list(first.values()), options))
        fit_nulls([test.table for test in tests if test.table])
        for test in tests:
            by_part[test.part].append(test)
    return list(chain.from_iterable(by_part.values()))


def across_segments(tests: Iterable[Test]) -> list[list[Test]]:
    """The tests of each hypothesis that can be pooled. A user's own criterion takes no strata."""
    by_hypothesis: dict[int, list[Test]] = {}
    for test in tests:
        if not isinstance(test.hypothesis.criterion, Criterion):
            by_hypothesis.setdefault(id(test.hypothesis), []).append(test)
    return [same for same in by_hypothesis.values() if len(same) > 1]


def pooled_crosstab(leaves: Leaves, hypothesis: Hypothesis) -> Crosstab | Untestable:
    """Too many pairs in all segments together must not stop the segments' own tests."""
    try:
        return crosstabs_of([leaves], hypothesis, [groupings_for(leaves, hypothesis)])[0]
    except InputError:
        return Untestable(Notice("too_many_segments", "There are too many segments and groups to pool."))


def groupings_for(leaves: Leaves, hypothesis: Hypothesis) -> list[Grouping]:
    factors = [(name,) for name in hypothesis.attributes] if hypothesis.joint else [hypothesis.attributes]
    return [grouping_of(leaves, factor) for factor in factors]


def _tests_of(hypothesis: Hypothesis, parts: list[Slice | ProxySlice], options: Options) -> Iterator[Test]:
    segments = [part.leaves for part in parts]
    groupings = [groupings_for(leaves, hypothesis) for leaves in segments]
    built: Sequence[Crosstab | Problem | Untestable]
    if isinstance(hypothesis.criterion, Criterion):
        built = [
            custom_problem(leaves, hypothesis, its_groupings)
            for leaves, its_groupings in zip(segments, groupings)
        ]
    else:
        built = crosstabs_of(segments, hypothesis, groupings)
    for part, its_groupings, form in zip(parts, groupings, built):
        if isinstance(form, Untestable):
            n = float(part.leaves.rows @ tested_leaves(part.leaves, hypothesis, its_groupings))
            yield Test(hypothesis, part, its_groupings, n, reason=form.reason)
            continue
        crosstab, problem = (form, Problem.of(form)) if isinstance(form, Crosstab) else (None, form)
        if options.method in ("limit", "paper") and problem.constraint_count > limits.CONSTRAINTS:
            raise InputError(
                f"Test {quoted(hypothesis.title)} has more than {limits.CONSTRAINTS:,} constraints, "
                f"too many for method '{options.method}'. Use --method auto."
            )
        yield Test(hypothesis, part, its_groupings, problem.n, crosstab, Contingency(problem, part.leaves))
