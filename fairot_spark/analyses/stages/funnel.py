"""Who reached each stage, and who passed it. Arrays are per leaf of the first scan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fairot_spark.analyses.gaps.losses import note_losses
from fairot_spark.auditing.analysis import Audit, Output
from fairot_spark.auditing.census.doubts import sounds_adverse
from fairot_spark.auditing.meaning.binary import Binary, binary
from fairot_spark.auditing.meaning.declared import declared_in
from fairot_spark.auditing.meaning.decoding import check_few, codes_of
from fairot_spark.base.dtypes import Ints, Mask
from fairot_spark.base.errors import InputError, quoted
from fairot_spark.base.notices import Notice
from fairot_spark.config.columns import Decision

_STRAY = 0.1  # beside so many blanks, a few refusals suggest that a blank is one too


def key_of_stage(index: int) -> str:
    return f"stage{index}"


class Funnel:
    def __init__(self, audit: Audit, stages: Sequence[Decision]) -> None:
        self._audit, self.said = audit, Output()
        scan = audit.scan
        self._rows = scan.count(scan.usable) * (scan.raw.family == 0)
        self.results: dict[str, Ints] = {}  # 1 is a pass, and -1 is no result or not reached
        self.cut_short = np.zeros(len(self._rows), bool)  # passed a stage, and has no result at the next
        self.phrases: dict[str, str | None] = {}
        reached, self.overall = scan.raw.count(scan.usable) > 0, np.ones(len(self._rows), int)
        for index, stage in enumerate(stages):
            result = self._read(key_of_stage(index), stage, reached)
            self.cut_short |= reached & (result < 0) & (index > 0)
            self.results[stage.column] = np.where(reached, result, -1)
            self.overall = np.where(reached, result, self.overall)
            reached = reached & (result == 1)

    def _read(self, key: str, stage: Decision, reached: Mask) -> Ints:
        config, raw, column = self._audit.config, self._audit.scan.raw.keys[key], stage.column
        check_few(column, "stage", raw.texts)
        if not reached.any():
            self.phrases[column] = None
            return np.full(len(reached), -1)
        # Those who never came this far often have a word of their own, such as "not invited".
        meaning = binary(
            column,
            [raw.texts[index] for index in np.unique(raw.code[reached])],
            stage.favorable_values,
            role="stage",
            unknown=config.unknown_in(column),
            blank_is_no=config.blank_decision == "unfavorable",
        )
        result = codes_of(meaning.code, raw.texts)[raw.code]
        declared = declared_in(raw, config.unknown_in(column))
        self.phrases[column] = meaning.phrase
        self._check_refusals(column, reached & (result == 0), reached & (result < 0) & ~declared)
        self.said.warnings += [*meaning.warnings, *self._notices(meaning, ~reached & (result == 1))]
        note_losses(self._audit, column, reached & (result >= 0), reached & (result < 0), declared, self.said)
        return result

    def _check_refusals(self, column: str, refused: Mask, blank: Mask) -> None:
        noes, blanks = int(self._rows[refused].sum()), int(self._rows[blank].sum())
        if noes < _STRAY * blanks and not self._audit.config.blank_decision:
            raise InputError(
                f"Of those who reached {quoted(column)}, {blanks:,} have no result and {noes:,} did not "
                "pass. If an empty result is a no, add --blank-decision unfavorable; if not, "
                "--blank-decision unknown."
            )

    def _notices(self, meaning: Binary, skipped: Mask) -> list[Notice]:
        notices, column = [], meaning.column
        if rows := int(self._rows[skipped].sum()):
            wording = (
                "{rows:,} rows passed {column!q} without passing every earlier stage, and do not count "
                "there. Check the order of the stages."
            )
            notices.append(Notice("stage_skipped", wording, rows=rows, column=column))
        if meaning.yes_is_true and sounds_adverse(column):
            wording = (
                "{phrase} is taken as a pass, though the name suggests the opposite. If so, use --stage "
                "{column!t}=0."
            )
            notices.append(Notice("decision_sounds_adverse", wording, phrase=meaning.phrase, column=column))
        return notices
