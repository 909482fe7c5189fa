"""The test of an outcome with several values, and each level's share by group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from fairot_spark.analyses.controls.analysis import Controls
from fairot_spark.analyses.gaps.judging import MeasuredTest, NotRun, judge
from fairot_spark.analyses.gaps.losses import note_losses
from fairot_spark.analyses.gaps.regression_test import RegressionTest, regression_test
from fairot_spark.analyses.gaps.regressions import Question
from fairot_spark.analyses.gaps.subjects import Subject, subjects_of
from fairot_spark.analyses.levels.columns import LEVELS
from fairot_spark.analyses.levels.keys import LevelsEntry
from fairot_spark.analyses.levels.meaning import KEY, check_count, levels_of
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.auditing.meaning.declared import declared_in
from fairot_spark.auditing.rows.narrow import ColumnReader
from fairot_spark.base.dtypes import Floats, Ints
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, every
from fairot_spark.stats.leaves import Design
from fairot_spark.tables.rows import Record
from fairot_spark.tables.units import RANK, RATE

_PEEKED_ROWS, _SPELLINGS = 2000, 4
_FEWEST_EXPECTED = 5
_OF_THE_CUTS = 0.4  # of alpha


class Levels(Analysis):
    def __init__(self, entry: LevelsEntry, controls: Controls) -> None:
        self._entry, self._controls = entry, controls

    def columns(self, reader: ColumnReader) -> dict[str, str]:
        reader.more_keys[KEY] = sql = reader.plain(self._entry.column, "level")
        seen = set(reader.table.frame.select(seen=f"string({sql})").head(_PEEKED_ROWS))
        check_count(self._entry.column, len(seen) // _SPELLINGS)
        return {}

    def run(self, audit: Audit) -> Task[Output]:
        column, order = self._entry.column, self._entry.order
        self._names, level, warnings = levels_of(audit.scan, self._entry)
        said = Output(warnings=warnings)
        declared = declared_in(audit.scan.raw.keys[KEY], audit.config.unknown_in(column))
        note_losses(audit, column, level >= 0, level < 0, declared, said)
        if len(set(level[level >= 0].tolist())) < 2:
            raise InputError(f"Column {quoted(column)} has only one level. Check the column and any filter.")
        about = {"unit": RANK, "favorable": f"{column} nearer to {order[-1]}"} if order else {"unit": RATE}
        subjects = [
            subject.among(subject.per_leaf(level) >= 0)
            for hypothesis in audit.config.hypotheses
            if hypothesis.criterion == "levels"
            for subject in subjects_of(audit, hypothesis, **about, **self._controls.about)
        ]
        tests = yield from every(self._test(subject, subject.per_leaf(level)) for subject in subjects)
        output = yield from judge(audit, tests)
        rows = (row for subject in subjects for row in self._shares(subject, subject.per_leaf(level)))
        output.tables["levels"] = LEVELS.of_records(rows)
        return said.followed_by(output)

    def _table(self, subject: Subject, level: Ints, per_leaf: Floats) -> Floats:
        """Groups by levels."""
        table, tested = np.zeros((len(subject.names), len(self._names))), subject.group >= 0
        np.add.at(table, (subject.group[tested], level[tested]), per_leaf[tested])
        return table

    def _test(self, subject: Subject, level: Ints) -> Task[MeasuredTest]:
        if subject.obstacle:
            return NotRun(subject, subject.obstacle)
        mass = self._table(subject, level, subject.leaves.mass)
        shares = mass.sum(axis=0) / mass.sum()
        questions = (self._ordered if self._entry.order else self._unordered)(subject, level, shares)
        test = yield from regression_test(subject, questions, self._controls.controls)
        if isinstance(test, NotRun):
            return test
        return self._with_pearson(test, mass[:, shares > 0])

    def _ordered(self, subject: Subject, level: Ints, shares: Floats) -> list[Question]:
        """The mean rank, as in Wilcoxon's test; and each cut, since a gap at one alone hardly moves that."""
        by_rank = subject.population(outcome=(np.cumsum(shares) - shares / 2)[level])
        if len(cuts := np.flatnonzero(shares)[1:].tolist()) < 2:
            return [Question(by_rank)]
        by_cut = [
            Question(
                subject.population(outcome=1.0 * (level >= cut)),
                condition=self._names[cut] + ("" if cut == len(shares) - 1 else " or better"),
                share=_OF_THE_CUTS / len(cuts),
                always_listed=False,
            )
            for cut in cuts
        ]
        return [Question(by_rank, share=1 - _OF_THE_CUTS), *by_cut]

    def _unordered(self, subject: Subject, level: Ints, shares: Floats) -> list[Question]:
        present = np.flatnonzero(shares).tolist()
        asked = present[:1] if len(present) == 2 else present
        return [
            Question(
                subject.population(outcome=1.0 * (level == each)),
                condition=self._names[each],
                share=1 / len(asked),
            )
            for each in asked
        ]

    def _with_pearson(self, test: RegressionTest, counts: Floats) -> RegressionTest:
        """Plain counts have Pearson's test. Without an order it decides, unless some cells are thin."""
        subject, design = test.subject, test.subject.leaves.design
        if (
            replace(design, weights=None) != Design()
            or design.sampled
            or subject.proxy
            or subject.hypothesis.controlled
        ):
            return test
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
        statistic, df = ((counts - expected) ** 2 / expected).sum(), (len(counts) - 1) * (counts.shape[1] - 1)
        decides = (
            not self._entry.order and subject.hypothesis.exact_parity and expected.min() >= _FEWEST_EXPECTED
        )
        wording = "Pearson's chi-square is {statistic:.2f}, on {df} degrees of freedom"
        wording += ", and gives the p-value." if decides else ". It does not decide here."
        note = Notice("method", wording, statistic=statistic, df=df), False
        omnibus = float(special.chdtrc(df, statistic)) if decides and df else None
        return replace(test, notes=[*test.notes, note], omnibus=omnibus)

    def _shares(self, subject: Subject, level: Ints) -> Iterator[Record]:
        rows, mass = (
            self._table(subject, level, sums) for sums in (subject.leaves.rows, subject.leaves.mass)
        )
        for group, place in np.ndindex(rows.shape):
            yield subject.key | {
                "attribute": subject.hypothesis.attribute,
                "group": subject.names[group],
                "level": self._names[place],
                "rank": place + 1 if self._entry.order else None,
                "n": rows[group].sum(),
                "count": rows[group, place],
                "share": mass[group, place] / mass[group].sum(),
            }
