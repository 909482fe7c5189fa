"""The tables `groups` and `impact`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, groupby

from fairot_spark.analyses.impact.columns import GROUPS, IMPACT
from fairot_spark.analyses.impact.group_rates import GroupTables
from fairot_spark.analyses.impact.groups_table import group_columns, size_columns
from fairot_spark.analyses.impact.impact_table import ImpactForm
from fairot_spark.analyses.impact.median import median_scores
from fairot_spark.analyses.parity.analysis import Parity, once_per_segment
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.base.tasks import Task, every, together
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.proxy_slices import ProxySlice

Entries = Sequence[tuple["Slice | ProxySlice", tuple[str, ...]]]


class Impact(Analysis):
    def __init__(self, parity: Parity) -> None:
        self._parity = parity

    def run(self, audit: Audit) -> Task[Output]:
        described, tested = self._parity.described(audit.parts), defaultdict(list)
        if not audit.config.decides:
            sizes = [tables.named(size_columns(tables), tables.rows > 0) for tables in _stacked(described)]
            return Output({"groups": GROUPS.of_columns(sizes)})
        for part, attributes in described:
            tested[part].append(attributes)

        def with_pairs(part: Slice | ProxySlice) -> list[tuple[str, ...]]:
            return [*combinations(part.leaves.groups, 1), *combinations(part.leaves.groups, 2), *tested[part]]

        on_the_form = _stacked(once_per_segment(audit.parts, with_pairs))
        groups, selections, by_slice = yield from together(
            every(group_columns(tables, audit.scan, audit.config.alpha) for tables in _stacked(described)),
            every(tables.estimates("selection_rate") for tables in on_the_form),
            median_scores(audit.source, audit.bundles if audit.axis else []),
        )
        impact = [ImpactForm(*form).columns(by_slice, audit.axis) for form in zip(on_the_form, selections)]
        return Output({"groups": GROUPS.of_columns(groups), "impact": IMPACT.of_columns(impact)})


def _stacked(entries: Entries) -> list[GroupTables]:
    """The known groups together, and each proxy attribute apart."""
    return [
        GroupTables(list(alike))
        for _, alike in groupby(entries, lambda entry: id(entry[0].leaves.vocabulary))
    ]
