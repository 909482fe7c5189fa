"""Write the references of the keys and of the tables' columns, from their declarations."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from fairot_spark.analyses.tables import TABLES
from fairot_spark.api.keys import WITHOUT_A_FLAG
from fairot_spark.config.overlay import every_flag

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARK = "<!-- scripts/reference.py writes the rest of this page. -->\n"


def _tables() -> Iterator[str]:
    for table in TABLES.values():
        yield f"## `{table.name}`\n\nOne row per {table.row_per}.\n\n| column | meaning |\n|---|---|"
        for column in table.columns:
            yield f"| `{column.name}`{' ±' if column.interval else ''} | {column.meaning} |"
        yield ""


def _keys() -> Iterator[str]:
    for section, flags in groupby(every_flag().items(), lambda entry: entry[1].section):
        yield f"## {section.title()}\n\n| key | flag | meaning |\n|---|---|---|"
        for key, flag in flags:
            spelled = f"`{flag.spelled(key)} {flag.value}".strip() + ("` ..." if flag.repeatable else "`")
            cells = f"`{key}`", spelled, flag.help.replace("%%", "%")
            yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        yield ""
    yield "## Only in YAML and Python\n\n| key | meaning |\n|---|---|"
    yield from (f"| `{key}` | {meaning} |" for key, meaning in WITHOUT_A_FLAG.items())
    yield ""


def pages() -> dict[Path, str]:
    written = {DOCS / "tables.md": _tables(), DOCS / "keys.md": _keys()}
    return {
        path: "\n".join([path.read_text(encoding="utf-8").partition(MARK)[0] + MARK, *lines])
        for path, lines in written.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
