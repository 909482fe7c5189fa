"""The chosen candidates as challengers. Figures are of all rows, and verdicts of the judging half."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from fairot_spark.analyses.causes.holding import Holds, held_scores
from fairot_spark.analyses.challengers.analysis import Contested, contested, with_challenger_sums
from fairot_spark.analyses.challengers.scores import Challenger
from fairot_spark.analyses.parity.analysis import Parity
from fairot_spark.analyses.search.halves import Halves
from fairot_spark.auditing.analysis import Audit
from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.auditing.rows.model_columns import values_in
from fairot_spark.base.tasks import Task, together
from fairot_spark.engines.requests import Keep, Summarize
from fairot_spark.models.base import Model
from fairot_spark.models.varied import Varied
from fairot_spark.tables.rows import Record

# What a model's choice could have flattered. The rest of a row describes the model file on all rows.
_OF_A_TEST = ("verdict", "p_value", "ratio_p_value", "p_adjusted", "gap_change", "ratio_change")
_WORST_FIRST = ("less fair", "mixed", "untestable", "unproven", "fairer")


@dataclass(frozen=True)
class _Scorer:
    model: Model
    candidates: Sequence[Holds]
    halves: Halves

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(
            {
                f"{rows}{index}": pa.float64()
                for rows in ("searched", "judged")
                for index in range(len(self.candidates))
            }
        )

    def __call__(self, kept: list[str], batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in filter(len, batches):
            values = values_in(batch, self.halves.features)
            units = {} if self.halves.unit is None else {self.halves.unit: batch[self.halves.unit]}
            judging = self.halves.judging(dict(zip(self.halves.features, values.T)) | units)
            known, scores = (
                self.model.decidable(values),
                np.full((len(self.candidates), len(batch)), math.nan),
            )
            if known.any():
                rows = Varied(self.model, values[known], None)  # the plain way has the model's own rounding
                scores[:, known] = [held_scores(rows, holds) for holds in self.candidates]
            columns = map(pa.array, (*scores, *np.where(judging, scores, math.nan)))
            yield pa.RecordBatch.from_arrays(
                [*map(batch.column, kept), *columns], [*kept, *self.schema.names]
            )


def judged(
    audit: Audit, parity: Parity, halves: Halves, candidates: dict[str, Holds]
) -> Task[list[Contested]]:
    assert audit.model is not None
    scorer, rows = _Scorer(audit.model, list(candidates.values()), halves), audit.source.with_values.rows
    kept = [name for name in rows.frame.columns if name not in halves.features]
    frame = rows.frame.map_batches(partial(scorer, kept), scorer.schema, kept)
    yield from Keep(frame)
    on_all, on_half = (
        [
            Challenger(
                name,
                name,
                f"{kind}{index}",
                sign=1,
                sign_named=True,
                inclusive=True,
                threshold=None,
                single_precision=False,
            )
            for index, name in enumerate(candidates)
        ]
        for kind in ("searched", "judged")
    )
    rows = with_challenger_sums(replace(rows, frame=frame), [*on_all, *on_half], audit.config)
    source, raw = yield from Summarize(rows, audit.source.families)
    again = replace(audit, source=source, scan=DecodedScan(raw, audit.scan.roles))
    whole, half = yield from together(
        contested(again, parity, on_all), contested(again, parity, on_half, with_aucs=False)
    )
    return list(map(_merged, whole, half))


def _merged(whole: Contested, half: Contested) -> Contested:
    tests = [_verdict(row, held_out) for row, held_out in zip(whole.tests, half.tests)]
    verdicts = [row["verdict"] for row in tests]
    counts = {
        f"tests_{name.replace(' ', '_')}": verdicts.count(name) for name in _WORST_FIRST if name != "unproven"
    }
    return Contested(whole.summary | counts, tests, whole.swaps)


def _verdict(row: Record, held_out: Record) -> Record:
    """A gain must show on the judging half, and on all rows. A harm counts wherever it shows."""
    taken = {
        name: value
        for name, value in held_out.items()
        if name.removesuffix("_low").removesuffix("_high") in _OF_A_TEST
    }
    verdict = min(row["verdict"], held_out["verdict"], key=_WORST_FIRST.index)
    return row | taken | {"verdict": verdict} if verdict == held_out["verdict"] else row
