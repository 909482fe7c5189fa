"""`fairot history`: how each gap and verdict moved across runs."""

from __future__ import annotations

import sys

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.cli.output import to_json


def history(folder: str, name: str | None, as_json: bool, since: str | None = None) -> int:
    from fairot_spark.report.history import history_text
    from fairot_spark.store.reader import Store

    store = Store(folder)
    rows = [row for row in store.history(name) if row["date"] >= (since or "")]
    for entry in store.unfinished():
        print(f"Run {quoted(entry.base_name)} is incomplete, and is not shown.", file=sys.stderr)
    if not rows:
        raise InputError(
            f"There is no complete audit{f' named {quoted(name)}' if name else ''} in {quoted(folder)}."
        )
    print(to_json(rows) if as_json else history_text(rows))
    return 0
