"""The tests of amounts, and how each group's are spread."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fairot_spark.analyses.amounts.columns import AMOUNTS
from fairot_spark.analyses.amounts.keys import AmountEntry, AmountKeys
from fairot_spark.analyses.controls.analysis import Controls
from fairot_spark.analyses.gaps.judging import MeasuredTest, NotRun, judge
from fairot_spark.analyses.gaps.losses import note_losses
from fairot_spark.analyses.gaps.regression_test import RegressionTest, regression_test
from fairot_spark.analyses.gaps.regressions import Question
from fairot_spark.analyses.gaps.subjects import Subject, room_for, subjects_of
from fairot_spark.auditing.analysis import Analysis, Audit, Output
from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.auditing.rows.fields import find_fields
from fairot_spark.auditing.rows.narrow import ColumnReader
from fairot_spark.auditing.rows.ranges import ends_of, range_sums
from fairot_spark.base.doubt_kinds import EXTREME_VALUES, SPREADS_DIFFER
from fairot_spark.base.dtypes import Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.flag_words import to_type
from fairot_spark.base.notices import Notice
from fairot_spark.base.tasks import Task, every, together
from fairot_spark.engines.sql.rows import Rows
from fairot_spark.engines.sql.words import INFINITY, VALUE, refuse
from fairot_spark.stats.folds import Batch
from fairot_spark.stats.spreads import Spreads, spreads_of
from fairot_spark.tables.rows import Record, records
from fairot_spark.tables.units import RELATIVE, units_of

_ROLE = "amount"
_DROWNED = 0.8  # of the variance
_FEWEST_ALIKE = 20
_SOUNDS_LIKE_A_COST = re.compile(
    r"(?<![a-z])(price|apr|(?<!pay_)(?<!hourly_)(?<!wage_)rate|interest|spread|fees?|costs?|premium|markup|wait|charges?)(?![a-z])",
    re.I,
)


class Amounts(Analysis):
    def __init__(self, config: AmountKeys, controls: Controls) -> None:
        self._entries = {f"amount{index}": entry for index, entry in enumerate(config.amounts)}
        self._controls = controls

    def columns(self, reader: ColumnReader) -> dict[str, str]:
        columns = {}
        for column, entry in self._entries.items():
            value = reader.number(entry.column, _ROLE)
            (field,) = find_fields(reader.table, [entry.column], _ROLE)
            # A rate of 5.25% stays 5.25, so that gaps and limits are in the points that people write.
            written = f"100 * {value}" if field.name in reader.numbers.percentages else value
            columns[column] = _checked(written, entry)
            reader.more_keys[f"has_{column}"] = f"coalesce({value} <= {INFINITY}, false)"
            if reader.config.unknown_in(entry.column):
                reader.more_keys[f"excused_{column}"] = (
                    f"coalesce({reader.numbers.is_declared(field)}, false)"
                )
        return columns

    def before_scan(self, rows: Rows) -> Rows:
        sums = {name: total for column in self._entries for name, total in range_sums(column).items()}
        return replace(rows, sums=rows.sums | sums)

    def run(self, audit: Audit) -> Task[Output]:
        keys, said, tasks = audit.scan.raw.keys, Output(), []
        for column, entry in self._entries.items():
            present = keys[f"has_{column}"].true
            declared = (
                keys[f"excused_{column}"].true if f"excused_{column}" in keys else np.zeros_like(present)
            )
            note_losses(audit, entry.column, present, ~present, declared, said)
            _check_the_refused(audit.scan, column, entry)
            said.urgent += _direction_notices(entry)
            about = self._controls.about | {
                "unit": RELATIVE if entry.log else units_of(entry.column),
                "favorable": f"{'lower' if entry.favorable == 'low' else 'higher'} {entry.column}",
            }
            for hypothesis in audit.config.hypotheses:
                if (hypothesis.criterion, hypothesis.outcome) == ("amount", entry.column):
                    subjects = subjects_of(audit, hypothesis, **about)
                    tasks += [self._test(each.among(each.per_leaf(present)), column) for each in subjects]
        results = yield from every(tasks)
        output = yield from judge(audit, [test for test, _ in results])
        output.tables["amounts"] = AMOUNTS.of_records(row for _, rows in results for row in rows)
        return said.followed_by(output)

    def _test(self, subject: Subject, column: str) -> Task[tuple[MeasuredTest, list[Record]]]:
        if subject.obstacle:
            return NotRun(subject, subject.obstacle), []
        entry, population = self._entries[column], subject.population().reading(column)
        question = Question(
            population.then(partial(_as_outcome, column, entry.log)),
            sign=-1 if entry.favorable == "low" else 1,
            logarithmic=entry.log,
        )
        ends, room = ends_of(subject.audit.scan, column), room_for(subject.audit, 4 * population.groups)
        test, spreads = yield from together(
            regression_test(subject, [question], self._controls.controls),
            spreads_of(population, column, ends, room),
        )
        if isinstance(test, RegressionTest):
            test = _with_crossing(test, spreads.crossing)
            if not entry.log and spreads.from_extremes > _DROWNED:
                test = _with_extremes(test)
        return test, _rows(subject, spreads)


def _checked(value: str, entry: AmountEntry) -> str:
    holds, way_out = f"Column {quoted(entry.column)} holds", f"add --unknown {to_type(entry.column)}={VALUE}"
    infinite = refuse(holds, value, f", but an amount must be finite. If it means 'missing', {way_out}.")
    cases = f"WHEN abs({value}) = {INFINITY} THEN {infinite}"
    if entry.log:
        advice = f", which has no logarithm. Leave log out; or, if it means 'missing', {way_out}."
        cases += f" WHEN {value} <= 0 THEN {refuse(holds, value, advice)}"
    return f"CASE {cases} ELSE {value} END"


def _check_the_refused(scan: DecodedScan, column: str, entry: AmountEntry) -> None:
    """A price of 0 for the refused would make the group that is refused more look better off."""
    refused = scan.usable & (scan.side == 0)[scan.raw.leaf]
    (low, high), everybody = ends_of(scan, column, refused), ends_of(scan, column)
    rows = scan.raw.per_leaf(f"{column}_count", refused)[scan.raw.family == 0].sum()
    if low == high and everybody != (low, high) and rows >= _FEWEST_ALIKE:
        raise InputError(
            f"Column {quoted(entry.column)} holds {low:g} for all who were refused. If that means 'none', "
            f"add --unknown {to_type(entry.column)}={low:g}. If it is their amount, audit it without the "
            "decision."
        )


def _as_outcome(column: str, log: bool, batch: Batch) -> Batch:
    return batch.adding(outcome=np.log(batch[column]) if log else batch[column])


def _direction_notices(entry: AmountEntry) -> Iterator[Notice]:
    if entry.favorable is None and _SOUNDS_LIKE_A_COST.search(entry.column):
        wording = (
            "A higher {column!q} is taken as favorable, though the name suggests a cost. If it is one, the "
            "groups are the wrong way round: use --amount {column!t}=low."
        )
        yield Notice("amount_sounds_adverse", wording, column=entry.column)


def _rows(subject: Subject, spreads: Spreads) -> list[Record]:
    columns = {"group": subject.names, "n": spreads.people, "mean": spreads.mean}
    columns |= dict(zip(("lower_quartile", "median", "upper_quartile"), spreads.quartiles))
    hypothesis = subject.hypothesis
    shared = {"amount": hypothesis.outcome, "attribute": hypothesis.attribute, "reference": subject.names[0]}
    return [subject.key | shared | row for row in records(columns | {"wasserstein": spreads.wasserstein})]


def _with_extremes(test: RegressionTest) -> RegressionTest:
    outcome = test.subject.hypothesis.outcome
    caveat = Notice(
        EXTREME_VALUES,
        "A few extreme values of {outcome!q} make most of its variation, and could drown a gap. If they are "
        "codes, name them with --unknown; if not, use --amount {outcome!t}=log.",
        outcome=outcome,
    )
    doubt = Notice(EXTREME_VALUES, "a few extreme values of {outcome!q} could drown a gap", outcome=outcome)
    return replace(test, notes=[*test.notes, (caveat, True)], doubts=[*test.doubts, doubt])


def _with_crossing(test: RegressionTest, crossing: Mask) -> RegressionTest:
    """Say so where some groups' outcomes are plainly spread unlike the reference's, which no mean shows.

    Controls and strata could explain that, and they are not allowed for here.
    """
    subject = test.subject
    if not crossing.any() or subject.hypothesis.controlled or subject.leaves.design.stratified:
        return test
    facts = {"outcome": subject.hypothesis.outcome, "attribute": subject.hypothesis.attribute}
    caveat = Notice(
        SPREADS_DIFFER,
        "The test compares averages, but {outcome!q} is spread differently for {groups!l} than for "
        "{group!q}.",
        outcome=subject.hypothesis.outcome,
        groups=[name for name, crosses in zip(subject.names, crossing) if crosses],
        group=subject.names[0],
    )
    doubt = Notice(SPREADS_DIFFER, "the spread of {outcome!q} differs by {attribute!q}", **facts)
    return replace(test, notes=[*test.notes, (caveat, True)], doubts=[*test.doubts, doubt])
