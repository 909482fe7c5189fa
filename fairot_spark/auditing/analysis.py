"""What an analysis is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

from fairot_spark.auditing.census.counts import Census
from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.auditing.rows.axis import ScoreAxis
from fairot_spark.auditing.rows.narrow import ColumnReader
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.contract import Saved
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.scans import SqlSource
from fairot_spark.models.base import Model
from fairot_spark.summary.bundles import Bundle
from fairot_spark.summary.pieces import Slice
from fairot_spark.summary.proxy_slices import ProxySlice
from fairot_spark.tables.rows import Record, Tables


@dataclass(frozen=True)
class Audit:
    """The rows after their first scan."""

    config: CoreKeys
    model: Model | None
    axis: ScoreAxis | None  # if one threshold on one score decides all rows
    source: SqlSource
    scan: DecodedScan
    census: Census
    slices: list[Slice]  # by segment and family
    bundles: list[Bundle]  # of the same slices, if any attribute's groups are known
    proxy_slices: list[ProxySlice]  # by proxy attribute and segment

    @property
    def parts(self) -> list[Slice | ProxySlice]:
        """Those that have groups to compare."""
        return [*(self.slices if self.scan.attributes else []), *self.proxy_slices]


@dataclass
class Output:
    tables: Tables = field(default_factory=dict)
    urgent: list[Notice] = field(default_factory=list)  # warnings that come before those about the data
    warnings: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)  # for the headline and `check --strict`
    run: Record = field(default_factory=dict)  # more columns of `runs`
    saved: Saved | None = None  # a large table, where there is no folder to write it to
    files: dict[str, str] = field(default_factory=dict)  # texts, by their paths within the audit folder

    def followed_by(self, other: Output) -> Output:
        """What was said before the tests ran, and then their output."""
        lists = {
            name: getattr(self, name) + getattr(other, name) for name in ("urgent", "warnings", "doubts")
        }
        return Output(self.tables | other.tables, **lists, run=self.run | other.run)


class Analysis:
    """One question. Its methods are called in this order, and `run` beside those of all other analyses."""

    def columns(self, reader: ColumnReader) -> dict[str, str]:
        """More columns for the rows, as SQL over the user's input."""
        return {}

    def before_scan(self, rows: Rows) -> Rows:
        """A chance to add sums to the first scan, or to say how it is best laid out."""
        return rows

    def run(self, audit: Audit) -> Task[Output]:
        raise NotImplementedError
