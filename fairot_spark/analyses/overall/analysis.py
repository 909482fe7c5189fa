"""The segments become strata, so groups are still compared only within a segment."""

from __future__ import annotations

from dataclasses import replace

from fairot_spark.analyses.gaps.judging import judge
from fairot_spark.analyses.gaps.rate_test import RateTest, rate_test
from fairot_spark.analyses.gaps.subjects import Subject
from fairot_spark.analyses.parity.analysis import Parity
from fairot_spark.analyses.parity.setup import across_segments
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.base.tasks import Task, every
from fairot_spark.stats.leaves import Leaves
from fairot_spark.stats.strata_noise import coarse_bands


class Overall(Analysis):
    def __init__(self, parity: Parity) -> None:
        self._parity = parity

    def run(self, audit: Audit) -> Task[Output]:
        pooled = yield from every(
            rate_test(Subject(audit, tests[0].hypothesis, Leaves.as_strata([test.leaves for test in tests])))
            for tests in across_segments(self._parity.tests)
        )
        output = yield from judge(audit, pooled)
        failed = [
            test.measured.gaps
            for test, row in zip(pooled, output.tables["overall"])
            if isinstance(test, RateTest) and row["verdict"] == "fail"
        ]
        return replace(output, urgent=coarse_bands(failed, "segments"))
