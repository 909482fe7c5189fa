"""The tests of parity in an audit. Other analyses build on its `tests`, its `batches` and its `outcomes`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import TypeVar

from fairot_spark.analyses.parity.columns import MOVES, SCORES
from fairot_spark.analyses.parity.judging import judge
from fairot_spark.analyses.parity.keys import ParityKeys
from fairot_spark.analyses.parity.outcomes import Results
from fairot_spark.analyses.parity.proxy_sql import ProxyRows
from fairot_spark.analyses.parity.questions import batched, known_projections
from fairot_spark.analyses.parity.setup import Options, set_up
from fairot_spark.analyses.parity.tables.histogram import histogram_columns
from fairot_spark.analyses.parity.tables.moves import move_columns
from fairot_spark.analyses.parity.tables.tests import test_tables
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.base import doubt_kinds
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Shared, Task
from fairot_spark.projection.row_problems import RowProblem
from fairot_spark.projection.row_search import solve_row_problems
from fairot_spark.stats.strata_noise import coarse_bands
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.proxy_slices import Proxy, ProxySlice
from fairot_spark.tables.rows import Record, Tables, values, where


class Parity(Analysis):
    def __init__(self, config: ParityKeys) -> None:
        self.options = Options(
            method=config.method,
            alpha=config.alpha,
            correction=config.correction,
            grant_only=config.grant_only,
        )

    def run(self, audit: Audit) -> Task[Output]:
        """It must be called before those of the analyses that build on it."""

        def solve_rows(proxy: Proxy, row_problems: list[RowProblem]) -> Task[None]:
            return solve_row_problems(ProxyRows(audit.source, proxy), row_problems)

        hypotheses = [h for h in audit.config.hypotheses if h.of_decisions and not h.controlled]
        self.tests = set_up(audit.parts, hypotheses, self.options)
        self._crossed = list(dict.fromkeys(h.attributes for h in audit.config.hypotheses if not h.joint))
        self.batches = list(batched(audit.bundles, self.tests))
        projections = known_projections(audit.source, audit.bundles, self.batches, self.options)
        self.outcomes = Shared(judge(self.tests, projections, solve_rows, self.options))
        return self._output(audit)

    def described(
        self, parts: Iterable[Slice | ProxySlice]
    ) -> list[tuple[Slice | ProxySlice, tuple[str, ...]]]:
        """Each attribute, and each intersection that is tested, once for each segment."""

        def sets(part: Slice | ProxySlice) -> list[tuple[str, ...]]:
            crossed = (names for names in self._crossed if set(names) <= set(part.leaves.groups))
            return [*((name,) for name in part.leaves.groups), *crossed]

        return once_per_segment(parts, sets)

    def _output(self, audit: Audit) -> Task[Output]:
        outcomes = yield from self.outcomes
        results = [(outcome, outcome.result) for outcome in outcomes if outcome.result]
        tables = test_tables(outcomes)
        tables["moves"] = MOVES.of_columns([move_columns(results, audit.axis)] if results else [])
        alone = once_per_segment(audit.slices, lambda part: [(name,) for name in part.leaves.groups])
        by_slice = (
            (part, [name for _, (name,) in entries])
            for part, entries in groupby(alone, lambda entry: entry[0])
        )
        tables["scores"] = SCORES.of_columns(
            [columns for part, names in by_slice for columns in histogram_columns(part, names, audit.axis)]
            if audit.config.decides
            else []
        )
        by_verdict = sorted(results, key=lambda entry: entry[0].verdict != "fail")
        coarse = coarse_bands([result.gaps for _, result in by_verdict if result.gaps], "strata")
        return Output(
            tables, urgent=[*_references_behind(tables), *coarse], doubts=list(_most_apart(results))
        )


Part = TypeVar("Part", bound="Slice | ProxySlice")


def once_per_segment(
    parts: Iterable[Part], sets: Callable[[Part], Iterable[tuple[str, ...]]]
) -> list[tuple[Part, tuple[str, ...]]]:
    """Each set of attributes with the first part of a segment that has it, since several families can."""
    first: dict[tuple[str | None, tuple[str, ...]], tuple[Part, tuple[str, ...]]] = {}
    for part in parts:
        for attributes in sets(part):
            first.setdefault((part.leaves.segment, attributes), (part, attributes))
    return list(first.values())


def _most_apart(results: Results) -> Iterator[Notice]:
    share = max((result.omissions.share_apart for _, result in results), default=0)
    if share > doubt_kinds.MOST:
        wording = "{share:.1%} of a test's rows are in strata where no two groups can be compared"
        yield Notice(doubt_kinds.ROWS_LOST, wording, share=share)


def _references_behind(tables: Tables) -> Iterator[Notice]:
    """A one-sided limit says nothing of groups that are ahead of its reference."""
    tests = values(tables["tests"], "test", "segment", "sided", "compare")
    one_sided = {(test, segment) for test, segment, *null in tests if null == ["one", "reference"]}
    ahead: dict[str, Record] = {}
    for row in (
        where(tables["comparisons"], lambda gap, *key: key in one_sided and gap < 0, "gap", "test", "segment")
        if one_sided
        else ()
    ):
        if row["judged"] and row["stratum"] is None:
            ahead[row["attribute"]] = min(
                ahead.get(row["attribute"], row), row, key=lambda other: other["gap_high"]
            )
    for attribute, row in ahead.items():
        among = {None: "", 1: " among positive labels", 0: " among negative labels"}[row["label"]]
        among += "" if row["segment"] is None else " in {segment!q}"
        figures = ": {group!q} has {rate:.1%} against its {reference_rate:.1%}"
        yield Notice(
            "reference_behind",
            "The reference {group!q} is not the most selected group of {attribute!q}"
            + among
            + "{figures}. To hold the limit against the most selected, as the four-fifths rule does, "
            "use --compare all.",
            group=row["reference"],
            attribute=attribute,
            segment=row["segment"],
            figures=Notice(
                "rates",
                figures,
                group=row["group"],
                reference_group=row["reference"],
                rate=row["rate"],
                reference_rate=row["reference_rate"],
            ),
        )
