"""The table `plan`, which has a row for each person that a test's least change moves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from fairot_spark.analyses.controls.analysis import Controls
from fairot_spark.analyses.controls.plan import controlled_moves
from fairot_spark.analyses.parity.analysis import Parity
from fairot_spark.analyses.parity.outcomes import Outcome
from fairot_spark.analyses.plan.sql import plan_frame
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.base import limits
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Shared, Task, together
from fairot_spark.engines.contract import Saved
from fairot_spark.engines.frames import Frame
from fairot_spark.engines.requests import Save, collected
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.summary.settle import InputChanged
from fairot_spark.tables.rows import Key, key_of


class Plan(Analysis):
    """`written` gives the table's rows, to the analyses that read them."""

    def __init__(self, parity: Parity, controls: Controls) -> None:
        self._parity, self._controls = parity, controls

    def before_scan(self, rows: Rows) -> Rows:
        return replace(rows, keeps_values=True)

    def run(self, audit: Audit) -> Task[Output]:
        self.written = Shared(self._write(audit))
        return self._output(audit)

    def _write(self, audit: Audit) -> Task[tuple[Frame, Saved | None]]:
        outcomes, planned = yield from together(self._parity.outcomes, self._controls.planned())
        controlled = partial(controlled_moves, audit.source, planned, audit.scan.design.sampled)
        moves = plan_frame(audit.source, outcomes, audit.model, controlled if planned else None)
        return (yield from Save("Writing the plan", moves, distinct=("id", "distance", "t")))

    def _output(self, audit: Audit) -> Task[Output]:
        plan, saved = yield from self.written
        costs = plan.aggregate("test", "segment", cost="sum(weight * share * distance)", n="count(*)")
        sums = (yield from collected(None, costs, limits.TESTS)).to_pylist()
        _check_costs({key_of(row): row["cost"] for row in sums}, (yield from self._parity.outcomes))
        output = Output(run={"plan_rows": sum(row["n"] for row in sums)}, saved=saved)
        if audit.config.id is None:
            output.warnings.append(
                Notice("plan_without_id", "The plan's rows have no id. Name the key column with --id.")
            )
        return output


def _check_costs(written: Mapping[Key, float], outcomes: list[Outcome]) -> None:
    for outcome in outcomes:
        expected = outcome.result.plan.statistic if outcome.result else 0
        if expected < math.inf and not math.isclose(
            written.get(key_of(outcome.test.key), 0), expected, rel_tol=1e-7
        ):
            raise InputChanged
