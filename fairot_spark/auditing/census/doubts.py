"""Signs that the user and fairot mean different things by "favorable"."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fairot_spark.auditing.meaning.binary import Binary
from fairot_spark.auditing.meaning.decoding import DecodedScan
from fairot_spark.base.notices import Notice

_ADVERSE = re.compile(
    r"den(y|ied|ial)|reject(ed|ion)?|declined?|refus(ed|al)|default(ed|er)?|delinquen(t|cy)|fraud(ulent)?"
    r"|charged?off|bad|fail(ed|ure)?|adverse|flagged|terminat(ed|ion)|fired|dismiss(ed|al)|la(y|id)off"
    r"|(re)?arrest(ed)?|detained|recid(ivism|ivated)?|reoffend(ed)?|suspended|evicted|blocked|unfavou?rable"
)
_NEGATIONS = {"no", "not", "non", "never", "without"}
_FAR_WORSE, _STANDARD_ERRORS = 0.1, 3.0


def sounds_adverse(column: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).lower())
    pairs = map("".join, pairwise(words))
    return not _NEGATIONS & set(words) and any(map(_ADVERSE.fullmatch, [*words, *pairs]))


def _other(values: Binary) -> str:
    return values.no[0] if len(values.no) == 1 else "VALUE"


def doubts(scan: DecodedScan) -> Iterator[Notice]:
    decisions, labels = scan.decisions, scan.labels
    if decisions and decisions.yes_is_true and sounds_adverse(decisions.column):
        wording = (
            "{phrase} is taken as the favorable decision, though the name suggests the opposite. If it is "
            "the adverse one, use --decision {column!t}={other!s}."
        )
        yield Notice(
            "decision_sounds_adverse",
            wording,
            phrase=decisions.phrase,
            column=decisions.column,
            other=_other(decisions),
        )
    if labels is None:
        return
    (true_rate, false_rate), facts = (
        _rates_if_far_worse(scan),
        {"phrase": labels.phrase, "other": _other(labels)},
    )
    if true_rate < false_rate:
        opposite = "--positive {other!s}" if scan.roles.has_flags else "the opposite label"
        wording = (
            "The decisions do far worse than chance: they favor {true_rate:.0%} of the rows with {phrase}, "
            "and {false_rate:.0%} of the others. The positive label is the one that merits the favorable "
            "decision, so you may mean "
        )
        wording += opposite + ". If not, check which decision is favorable."
        yield Notice("worse_than_chance", wording, true_rate=true_rate, false_rate=false_rate, **facts)
    elif labels.yes_is_true and not scan.roles.positive and sounds_adverse(labels.column):
        wording = (
            "{phrase} is taken to merit the favorable decision, though the name suggests the opposite. If "
            "so, add --positive {other!s}, and check which decision is favorable."
        )
        yield Notice("label_sounds_adverse", wording, **facts)


def _rates_if_far_worse(scan: DecodedScan) -> tuple[float, float]:
    """The true and false positive rates, or zeros if chance could explain their order."""
    raw = scan.raw
    kept = scan.usable & ((raw.family == 0) & (scan.label >= 0))[raw.leaf]
    cell = (2 * scan.label + scan.side)[raw.leaf[kept]]
    mass, mass2 = (np.bincount(cell, raw.sums[name][kept], 4).reshape(2, 2) for name in ("mass", "mass2"))
    totals = mass.sum(axis=1)
    if not totals.all():
        return 0, 0
    sizes = totals**2 / mass2.sum(axis=1) if scan.roles.weights == "sampling" else totals
    (false_rate, true_rate), overall = mass[:, 1] / totals, mass[:, 1].sum() / totals.sum()
    error = math.sqrt(max(overall * (1 - overall), 0) * (1 / sizes).sum())
    return (
        (true_rate, false_rate)
        if false_rate - true_rate > max(_FAR_WORSE, _STANDARD_ERRORS * error)
        else (0, 0)
    )
