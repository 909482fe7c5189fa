"""From measured tests to their rows in every table, after the run's one correction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fairot_spark.analyses.causes.columns import CAUSES
from fairot_spark.analyses.gaps.columns import GAPS
from fairot_spark.analyses.gaps.subjects import Subject
from fairot_spark.analyses.overall.columns import OVERALL, OVERALL_FINDINGS
from fairot_spark.analyses.parity.columns import COMPARISONS, FINDINGS
from fairot_spark.analyses.parity.setup import groupings_for
from fairot_spark.analyses.parity.tables.claims import hypothesis_row
from fairot_spark.auditing.analysis import Audit, Output
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, together
from fairot_spark.stats.corrections import Correct, Levels, pooled_weight
from fairot_spark.tables.rows import Record
from fairot_spark.tables.shared import NOTICES, TESTS, notice_row, worded


@dataclass
class Verdict:
    """Rows for the tables, still without their test and segment."""

    test: Record
    notes: list[tuple[Notice, bool]]  # each with whether it is a caveat
    findings: list[Record] = field(default_factory=list)
    comparisons: list[Record] = field(default_factory=list)
    gaps: list[Record] = field(default_factory=list)
    causes: list[Record] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)


class MeasuredTest(Protocol):
    @property
    def subject(self) -> Subject: ...

    @property
    def pvalue(self) -> float: ...

    def verdict(self, p_adjusted: float, levels: Levels) -> Verdict: ...


@dataclass(frozen=True)
class NotRun:
    subject: Subject
    reason: Notice
    pvalue: float = math.nan

    def verdict(self, p_adjusted: float, levels: Levels) -> Verdict:
        return Verdict({"verdict": "untestable", "n": self.subject.leaves.rows.sum()}, [(self.reason, True)])


def judge(audit: Audit, tests: Sequence[MeasuredTest]) -> Task[Output]:
    config, segments = audit.config, len({part.leaves.segment for part in audit.parts})
    alone, pooled = ([test for test in tests if test.subject.pooled == kind] for kind in (False, True))
    weight = pooled_weight(segments)
    of_alone, of_pooled = yield from together(
        Correct(np.array([test.pvalue for test in alone])),
        Correct(np.array([test.pvalue for test in pooled]), weight),
    )
    levels = Levels.of(config.alpha, config.correction, of_alone.tested, segments > 1)
    single = [(t.subject, t.verdict(p, levels)) for t, p in zip(alone, of_alone.pvalues.tolist())]
    levels = Levels.of(config.alpha, config.correction, of_pooled.tested / weight)
    overall = [(t.subject, t.verdict(p, levels)) for t, p in zip(pooled, of_pooled.pvalues.tolist())]

    def rows(verdicts: list[tuple[Subject, Verdict]], table: str) -> list[Record]:
        return [subject.key | row for subject, verdict in verdicts for row in getattr(verdict, table)]

    every = [*single, *overall]
    tables = {
        "tests": TESTS.of_records(_test_row(*entry) for entry in single),
        "findings": FINDINGS.of_records(rows(single, "findings")),
        "comparisons": COMPARISONS.of_records(rows(single, "comparisons")),
        "overall": OVERALL.of_records(_test_row(*entry) for entry in overall),
        "overall_findings": OVERALL_FINDINGS.of_records(
            row | {"stratum": None} for row in rows(overall, "findings")
        ),
        "gaps": GAPS.of_records(rows(every, "gaps")),
        "causes": CAUSES.of_records(rows(every, "causes")),
        "notices": NOTICES.of_records(
            subject.key | notice_row(*note) for subject, verdict in every for note in verdict.notes
        ),
    }
    # One of each kind is enough for a headline; the tests' caveats have the rest.
    doubts = {doubt.kind: doubt for _, verdict in reversed(every) for doubt in verdict.doubts}
    return Output(tables, doubts=list(doubts.values()))


def _test_row(subject: Subject, verdict: Verdict) -> Record:
    hypothesis, leaves = subject.hypothesis, subject.leaves
    row = hypothesis_row(hypothesis, leaves, groupings_for(leaves, hypothesis), subject.audit.config.alpha)
    return row | {"outcome": hypothesis.outcome} | subject.about | verdict.test | worded(verdict.notes)
