"""A first command for a file. Every guess is stated, and what cannot be guessed is left blank."""

from __future__ import annotations

import os
import re
import shlex
import subprocess
import textwrap
from collections.abc import Iterable

from fairot_spark.base.errors import listed, quoted
from fairot_spark.base.text import fold
from fairot_spark.inputs.profile import Column, Profile
from fairot_spark.summary.bands import suspect_codes

_ATTRIBUTE = r"sex|gender|race|ethnic\w*|religion|disab\w*|marital|nationality|veteran|age|white|(fe)?male"
_FAVORABLE = (
    r"approved?|approval|hired?|selected|accept(ed)?|admit(ted)?|granted|offer(ed)?|promoted|pass(ed)?"
)
_ADVERSE = r"denied|denial|rejected|declined"
_DECISION = r"decision|action|status|result|predicted|prediction"
_SCORE = r"score|prob|proba|probability|risk|rating"
_LABEL = r"label|outcome|repaid|recid\w*|reoffend\w*|default(ed)?|truth|actual|target"
_YES_AND_NO = ({"1", "0"}, {"true", "false"}, {"yes", "no"}, {"y", "n"})
_MOST_GROUPS = 30


def quoted_for_shell(word: str) -> str:
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)


def _named_like(columns: Iterable[Column], pattern: str) -> list[Column]:
    def words(name: str) -> list[str]:
        return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())

    return [column for column in columns if any(re.fullmatch(pattern, word) for word in words(column.name))]


def _is_amount(column: Column) -> bool:
    return column.numbers > column.filled / 2 and len(column.values) > 2


def _yes_and_no(column: Column) -> tuple[str, str] | None:
    spelled = {re.sub(r"\.0+$", "", fold(value)): value for value in column.values}
    if set(spelled) not in _YES_AND_NO:
        return None
    no, yes = sorted(spelled)
    return spelled[yes], spelled[no]


class _Command:
    def __init__(self, start: list[str], found: Profile) -> None:
        self.words, self.columns = ["fairot", "audit", *start], list(found.columns.values())
        self.few = [column for column in self.columns if 2 <= len(column.values) <= _MOST_GROUPS]
        self.reasons: list[str] = []
        self.rows = found.rows

    def add(self, reason: str, *words: str) -> None:
        self.words += map(quoted_for_shell, words)
        self.reasons.append(f"{' '.join(words[:2])}: {reason}")

    def groups(self) -> None:
        before = len(self.words)
        for column in _named_like(self.columns, _ATTRIBUTE)[:4]:
            if _named_like([column], "age") and _is_amount(column) and column.low < 40 <= column.high:
                reason = "guessed from its name, and cut at 40, as US employment law does."
                if codes := [code for code in suspect_codes([40]) if str(code) in column.values]:
                    reason += f" If {codes[0]} means 'missing', add --unknown {column.name}={codes[0]}."
                self.add(reason, "--group", column.name, "--bands", f"{column.name}=40")
            elif column in self.few:
                self.add("guessed from its name to be a protected attribute.", "--group", column.name)
        if len(self.words) == before:
            self.add(f"name the protected attribute. {self._choices(self.few)}", "--group", "COLUMN")

    def decisions(self) -> None:
        counts = [_named_like(filter(_is_count, self.columns), p) for p in ("selected|hired", "applicants")]
        scores = _named_like(filter(_is_amount, self.columns), _SCORE)
        recorded = [
            c for c in _named_like(self.few, f"{_FAVORABLE}|{_ADVERSE}|{_DECISION}") if len(c.values) <= 8
        ]
        recorded = [c for c in recorded if not _named_like([c], _ATTRIBUTE)]
        if all(counts) and counts[0][0] is not counts[1][0]:
            reason = "guessed from their names to be counts, so many of so many."
            self.add(reason, "--selected", counts[0][0].name, "--applicants", counts[1][0].name)
        elif recorded:
            self._recorded(max(recorded, key=lambda column: _yes_and_no(column) is not None))
        elif marks := _named_like(filter(self._is_mark, self.columns), f"{_FAVORABLE}|{_ADVERSE}"):
            self._marked(marks[0])
        elif scores:
            reason = (
                f"guessed from its name. It runs from {scores[0].low:g} to {scores[0].high:g}. Put in the "
                "threshold, and the side of it that is favorable: high, low, at-most or above."
            )
            self.add(reason, "--score", scores[0].name, "--threshold", "NUMBER", "--favorable", "SIDE")
        else:
            two_valued = [
                column for column in self.few if len(column.values) == 2 and column.name not in self.words
            ]
            amounts = [c for c in self.columns if _is_amount(c) and c.name not in self.words]
            reason = (
                f"name the decisions and the favorable one. {self._choices(two_valued)} For a score, write "
                f"--score COLUMN --threshold NUMBER instead. {self._choices(amounts)}"
            )
            self.add(reason, "--decision", "COLUMN=VALUE")

    def _recorded(self, column: Column) -> None:
        values, adverse = _yes_and_no(column), bool(_named_like([column], _ADVERSE))
        if values and (adverse or _named_like([column], _FAVORABLE)):
            reason = (
                f"guessed from its name, and so is that {quoted(values[adverse])} is the favorable decision."
            )
            self.add(reason, "--decision", f"{column.name}={values[adverse]}")
        else:
            reason = f"guessed from its name. Put in the favorable value: {listed(sorted(column.values))}."
            self.add(reason, "--decision", f"{column.name}=VALUE")

    def _is_mark(self, column: Column) -> bool:
        return len(column.values) == 1 and column.filled < self.rows

    def _marked(self, column: Column) -> None:
        """A column with one value, and otherwise empty."""
        (mark,) = column.values
        if bool(_named_like([column], _ADVERSE)) != (fold(mark) in ("0", "false", "no", "n")):
            reason = "guessed from its name, and so is that an empty cell is the favorable decision."
            self.add(reason, "--decision", f"{column.name}=")
        else:
            reason = "guessed from its name, and so is that an empty cell is a no."
            self.add(reason, "--decision", f"{column.name}={mark}", "--blank-decision", "unfavorable")

    @staticmethod
    def _choices(columns: list[Column]) -> str:
        return f"It could be {listed(column.name for column in columns)}." if columns else ""


def _is_count(column: Column) -> bool:
    grouped = sum(rows for word, rows in column.words.items() if re.fullmatch(r"\d{1,3}(,\d{3})+", word))
    whole = column.numbers + grouped == column.filled > 0
    return whole and column.low >= 0 and (column.high > 1 or grouped > 0)


def first_command(start: list[str], found: Profile) -> list[str]:
    command = _Command(start, found)
    command.groups()
    command.decisions()
    labels = [column.name for column in _named_like(command.few, _LABEL) if len(column.values) == 2]
    command.reasons.append(
        f"To compare error rates too, add the true outcome{f', perhaps {listed(labels)}' if labels else ''}: "
        "--label COLUMN --positive VALUE, where the value is the one that merits the favorable decision."
    )
    lines = ["A command to start from. Check each guess, and replace any word in capitals:", ""]
    lines += ["  " + " ".join(command.words), ""]
    for reason in command.reasons:
        lines += textwrap.wrap(
            reason, 110, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )
    return lines
