"""What the raw values of a decision or a label mean: yes, no or missing."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fairot_spark.auditing.meaning.values import TRUTH, as_number, matching, spelling_key
from fairot_spark.base.errors import InputError, listed, quoted, suggestion
from fairot_spark.base.flag_words import to_type
from fairot_spark.base.not_known import BLANKS, PLACEHOLDERS
from fairot_spark.base.notices import Notice
from fairot_spark.base.text import tidy

Meaning = str | float
_LETTERS = {"t": 1.0, "y": 1.0, "f": 0.0, "n": 0.0}
_VALUES_SHOWN = 5
_EMPTY = "(empty)"
_UNDECIDED = re.compile(r".*\b(unknown|pending|withdrawn?|withdrew|incomplete|undecided|in progress)\b.*")


@dataclass(frozen=True)
class Binary:
    column: str
    code: dict[str | None, int]  # 1, 0, or -1 for missing
    yes: list[str]  # as spelled in the column, a spelling for each meaning
    no: list[str]
    yes_is_true: bool  # it is 1, true or yes
    blanks: list[str | None]  # that are missing
    doubted: list[str]  # placeholders that are taken for missing, though the user did not say so
    warnings: list[Notice]

    @property
    def phrase(self) -> str:
        more = f" or {len(self.yes) - _VALUES_SHOWN} more" if len(self.yes) > _VALUES_SHOWN else ""
        return f"{self.column} = {' or '.join(self.yes[:_VALUES_SHOWN])}{more}"


def sounds_undecided(value: str) -> bool:
    return bool(_UNDECIDED.fullmatch(spelling_key(value).replace("_", " ")))


def _meanings(keys: Iterable[str]) -> dict[str, Meaning]:
    """Y, yes, true and 1.0 are one value. Among grades or codes, a letter is only itself."""
    meanings: dict[str, Meaning] = {}
    for key in keys:
        amount = TRUTH.get(key, as_number(key))
        meanings[key] = key if amount is None else amount
    if set(meanings.values()) <= {0.0, 1.0, -1.0, *_LETTERS, *PLACEHOLDERS}:
        return {key: _LETTERS.get(key, meaning) for key, meaning in meanings.items()}
    return meanings


def binary(
    column: str,
    raws: Sequence[str | None],
    named: Sequence[str] = (),
    *,
    role: str,
    unknown: Sequence[str] | None = None,
    blank_is_no: bool = False,
) -> Binary:
    """`named` are the values that mean yes; without them, the column's own 1, true or yes does."""
    keys = {raw: spelling_key(raw or "") for raw in raws}
    usual, spoken = unknown is None or len(unknown) > 0, {spelling_key(value) for value in named}
    blank = set(BLANKS if usual else [""]) - spoken
    missing = {key for value in unknown or () for key in matching(value, set(keys.values()))}
    present = set(keys.values()) - blank - missing
    # A value that the user names is read as the column's are.
    meaning = _meanings(present | (spoken & set(_LETTERS)))
    wanted = {value: _meanings([spelling_key(value)])[spelling_key(value)] for value in named}
    wanted = {
        value: meaning.get(spelling_key(value), usual_meaning) for value, usual_meaning in wanted.items()
    }
    yes: set[Meaning] = set(wanted.values()) or {1.0}

    placeholders = present & set(PLACEHOLDERS if usual else ()) - spoken
    real = {meaning[key] for key in present - placeholders}
    only_other = role != "label" and len(placeholders) == 1 and bool(real) and real <= yes
    # In a column of "None" and "Late", "None" is an outcome.
    outcomes = {"none"} if len(real) == 1 and isinstance(next(iter(real)), str) else set()
    present -= set() if only_other else placeholders - outcomes

    spelled = {meaning[keys[raw]]: tidy(raw) for raw in sorted(filter(None, raws)) if keys[raw] in present}
    spelled |= {"": _EMPTY} if "" in present else {}
    _check(column, role, spelled, wanted, ignored=placeholders if only_other else set())
    warnings = [
        Notice("value_absent", "Column {column!q} never has the value {value!q}.", column=column, value=value)
        for value, its_meaning in wanted.items()
        if spelled and its_meaning not in spelled
    ]
    if only_other:
        (other,) = placeholders
        wording = "In {column!q}, {value!q} is the only other value, so it is a no."
        warnings.append(Notice("placeholder_is_no", wording, column=column, value=spelled[other]))
    noes = sorted(text for value, text in spelled.items() if value not in yes)
    if role != "label" and noes and len(spelled) > 2:
        warnings.append(_unfavorable_values(column, noes, offer_unknown=usual))
    blank -= missing
    code = {
        raw: int(meaning[key] in yes) if key in present else 0 if blank_is_no and key in blank else -1
        for raw, key in keys.items()
    }
    return Binary(
        column,
        code,
        yes=sorted(text for its_meaning, text in spelled.items() if its_meaning in yes)
        or list(named)
        or ["1"],
        no=noes,
        yes_is_true=yes == {1.0},
        blanks=[] if blank_is_no else [raw for raw, key in keys.items() if key in blank],
        doubted=[raw for raw in raws if raw and keys[raw] in placeholders - present],
        warnings=warnings,
    )


def _unfavorable_values(column: str, noes: list[str], offer_unknown: bool) -> Notice:
    """Among several codes, some often stand for no decision at all, such as a withdrawn application."""
    wording = "In {column!q}, rows with {values!l:20} count as unfavorable."
    undecided = [text for text in noes if sounds_undecided(text)]
    if offer_unknown and (undecided or len(noes) > 1):
        wording += " For any that is no decision, add --unknown {column!t}={example!s}."
    return Notice(
        "unfavorable_values", wording, column=column, values=noes, example=next(iter(undecided), "VALUE")
    )


def _check(
    column: str, role: str, spelled: dict[Meaning, str], wanted: dict[str, Meaning], ignored: set[str]
) -> None:
    shown, distinct, name = sorted(spelled.values()), set(spelled) - ignored, to_type(column)
    opening = f"{role.capitalize()} column {quoted(column)}"
    # A third value of a label is often "not known yet", which must not count as a no unasked.
    if role == "label" and len(distinct) > 2 and len(wanted) < 2:
        raise InputError(
            f"{opening} must have two values, but has {len(distinct):,}: {listed(shown)}. Name those that "
            f"mean 'missing' with --unknown {name}=VALUE, or repeat --positive for each that merits the "
            "favorable decision."
        )
    if not wanted and not (distinct <= {0.0, 1.0} or distinct <= {-1.0, 1.0}):
        way_out = (
            "Name the one that merits the favorable decision with --positive VALUE."
            if role == "label"
            else f"Name the favorable one with --{role} {name}=VALUE; for a score use --score."
        )
        if role != "label" and len(distinct) > 2:
            way_out += " To compare them all, use --levels, or --amount for pay or a price."
        raise InputError(f"{opening} has the values {listed(shown)}. {way_out}")
    if wanted and len(distinct) > 1 and not distinct & set(wanted.values()):
        value = next(iter(wanted))
        raise InputError(f"{opening} never has the value {quoted(value)}. {suggestion(value, shown)}")
