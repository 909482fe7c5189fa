"""Which level each leaf has."""

from __future__ import annotations

import numpy as np

from fairot_spark.analyses.levels.keys import LevelsEntry
from fairot_spark.auditing.meaning.decoding import DecodedScan, codes_of, rows_by_text
from fairot_spark.auditing.meaning.values import categories, matching, spelling_key
from fairot_spark.base import limits
from fairot_spark.base.dtypes import Ints
from fairot_spark.base.errors import InputError, listed, quoted
from fairot_spark.base.flag_words import to_type
from fairot_spark.base.notices import Notice

KEY = "level"


def check_count(column: str, count: int) -> None:
    if count > limits.LEVELS:
        raise InputError(
            f"Column {quoted(column)} has over {limits.LEVELS} values, too many for --levels. For a number "
            f"such as pay or a price, use --amount {to_type(column)}."
        )


def levels_of(scan: DecodedScan, entry: LevelsEntry) -> tuple[list[str], Ints, list[Notice]]:
    """Their names, in order; each leaf's, or -1; and what to say of them."""
    raw, column = scan.raw.keys[KEY], entry.column
    audited = scan.raw.count(scan.usable) > 0
    rows = rows_by_text(raw.texts, raw.code[audited], scan.rows[audited])
    values = categories(column, rows, scan.roles.unknown_in(column))
    check_count(column, len(values.names))
    code, keys = codes_of(values.code, raw.texts)[raw.code], list(map(spelling_key, values.names))
    if entry.order is None:
        return values.names, code, []
    rank = {key: place for place, name in enumerate(entry.order) for key in matching(name, keys)}
    if unlisted := [name for name, key in zip(values.names, keys) if key not in rank]:
        raise InputError(
            f"Column {quoted(column)} also holds {listed(unlisted)}. List every level, from worst to best; "
            f"for one that means 'missing', add --unknown {to_type(column)}=VALUE."
        )
    absent = [name for place, name in enumerate(entry.order) if place not in rank.values()]
    notice = Notice("value_absent", "Column {column!q} never has {values!l}.", column=column, values=absent)
    return entry.order, np.array([*(rank[key] for key in keys), -1])[code], [notice] if absent else []
