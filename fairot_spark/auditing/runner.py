"""The one place where scans start. It serves what the tasks ask for, as many at once as it can."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import pyarrow as pa

from fairot_spark.base import limits
from fairot_spark.base.tasks import Reply, Server, Task, run
from fairot_spark.config.rules import CoreKeys
from fairot_spark.engines.contract import Engine, Saved
from fairot_spark.engines.frames import Frame, Progress
from fairot_spark.engines.requests import Collect, Keep, LeafSums, Save, SetAside, Summarize, Sums
from fairot_spark.engines.sql.folds import fold_together
from fairot_spark.engines.sql.scans import Scans, SqlSource
from fairot_spark.stats.corrections import Correct, correct_together
from fairot_spark.stats.folds import Fold, Tallied
from fairot_spark.stats.sandwich import ByCluster
from fairot_spark.summary.clusters import sum_by_cluster
from fairot_spark.summary.first_scan import FirstScan
from fairot_spark.summary.settle import InputChanged, Refine, settle_together


def servers_for_summaries(correction: str) -> dict[type, Server]:
    """Those that need no frames, in the order in which they are served.

    The correction waits for every test.
    """
    return {
        Refine: settle_together,
        ByCluster: sum_by_cluster,
        Correct: partial(correct_together, correction=correction),
    }


class Runner:
    def __init__(self, engine: Engine, config: CoreKeys, progress: Progress, folder: str | None) -> None:
        """Large tables are saved in the `folder`, if there is one."""
        self._engine, self._folder, self._correction = engine, folder, config.correction
        self._sampled = config.weights == "sampling"
        self.scans, self._held = Scans(config.driver_budget, progress), ExitStack()

    def run(self, task: Task[Reply]) -> Reply:
        alone: dict[type, Callable[[Any], Any]] = {
            Keep: lambda request: self._held.enter_context(request.frame.cached()),
            Collect: self._collect,
            SetAside: self._set_aside,
            Summarize: self._summarize,
            Save: self._save,
        }
        servers: dict[type, Server] = {kind: partial(map, serve) for kind, serve in alone.items()}
        with self._held:
            shared: dict[type, Server] = {
                Sums: partial(_by_source, self._sums_in_one_scan),
                Fold: partial(_by_source, self._folds_in_one_scan),
            }
            return run(task, servers | shared | servers_for_summaries(self._correction))

    def _collect(self, request: Collect) -> pa.Table | None:
        if request.purpose is not None:
            self.scans.begin(request.purpose)
        return request.frame.collect(request.most)

    def _set_aside(self, request: SetAside) -> Frame:
        self.scans.begin(request.purpose)
        return self._held.enter_context(request.frame.set_aside())

    def _summarize(self, request: Summarize) -> tuple[SqlSource, FirstScan]:
        scans = self.scans if request.counted else Scans(self.scans.budget, lambda _: None)
        source = self._engine.source(request.rows, request.families, scans)
        first_rows = source.peek()
        if request.check is not None:
            request.check(*first_rows)
        return source, source.first_scan()

    def _save(self, request: Save) -> tuple[Frame, Saved | None]:
        self.scans.progress(request.purpose)
        return self._engine.save(request.frame, self._folder, request.distinct)

    def _folds_in_one_scan(self, source: SqlSource, requests: list[Fold]) -> list[Tallied]:
        self.scans.begin(_purposes(requests))
        return fold_together(source, requests, self._sampled)

    def _sums_in_one_scan(self, source: SqlSource, requests: list[Sums]) -> Iterator[LeafSums]:
        self.scans.begin(_purposes(requests))
        conditions = list(dict.fromkeys(request.where for request in requests))
        sums = {
            f"asked{index}_{name}": (total.among(request.where) if conditions[1:] else total).sql
            for index, request in enumerate(requests)
            for name, total in request.sums.items()
        }
        rows = source.rows.frame.where(" OR ".join(f"({condition})" for condition in conditions))
        table = source.with_leaves(rows).aggregate("leaf", **sums).collect(limits.PIECES)
        if table is None:
            raise InputChanged
        for index, request in enumerate(requests):
            columns = {name: table[f"asked{index}_{name}"] for name in request.sums}
            yield LeafSums(table["leaf"].to_numpy(), columns, len(source.families))


def _purposes(requests: Sequence[Sums | Fold]) -> str:
    return ", and ".join(dict.fromkeys(request.purpose for request in requests))


def _by_source(serve: Callable[[SqlSource, list[Any]], Iterable[Any]], requests: list[Any]) -> list[Any]:
    replies: dict[Any, Any] = {}
    for source in dict.fromkeys(request.source for request in requests):
        asked = [request for request in requests if request.source is source]
        replies |= zip(asked, serve(source, asked))
    return [replies[request] for request in requests]
