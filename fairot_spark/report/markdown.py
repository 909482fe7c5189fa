"""A short summary for a pull request or a message."""

from __future__ import annotations

import re
from collections.abc import Iterable

from fairot_spark.base.errors import printable
from fairot_spark.display.listings import Listing
from fairot_spark.report.ll144 import Ll144
from fairot_spark.report.overview import Overview
from fairot_spark.report.summary import Summary

_MOST_TESTS = 12
_MARKUP = re.compile(r"[\\`*_\[\]<>|~&$#]")
# Hosts make links, mentions and emoji of these even after a backslash. A word joiner shows as nothing.
_LINKED = re.compile(r"(?<=@)|(?<=#)(?=\d)|(?<=:)(?=//|[\w+-]+:)|(?<=www)(?=\.)", re.I)
_STARTS_A_BLOCK = re.compile(r"^(\d*)([-+=]|(?<=\d)[.)](?= |$))")


def escaped(text: str) -> str:
    text = _MARKUP.sub(r"\\\g<0>", _LINKED.sub("\u2060", printable(text).strip()))
    return _STARTS_A_BLOCK.sub(r"\1\\\2", text)


def _bullets(sentences: Iterable[str]) -> str:
    return "\n".join(f"- {escaped(sentence)}" for sentence in sentences)


def _table(listing: Listing, most: int | None = None) -> str:
    rule = ["---" if index < listing.names else "--:" for index in range(len(listing.header))]
    rows = [map(escaped, listing.header), rule, *(map(escaped, row) for row in listing.rows[:most])]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _published(page: Ll144) -> list[str]:
    blocks = [_bullets(f"{name}: {value or 'not stated'}" for name, value in page.facts)]
    for listing, notes in page.tables:
        blocks += [f"### {escaped(listing.title)}", _table(listing), *map(escaped, notes)]
    return [*blocks, *map(escaped, page.notes)]


def _findings(summary: Summary) -> list[str]:
    (headline, *opening), tests = summary.opening, summary.tests
    tests.rows.sort(key=lambda row: row[tests.header.index("verdict")] != "FAIL")
    more = len(summary.overview.tests) + len(summary.overview.overall) - _MOST_TESTS
    return [
        f"**{escaped(headline)}**",
        *map(escaped, opening),
        _bullets(summary.findings),
        *map(escaped, [summary.caution, *summary.remedies]),
        _table(tests, _MOST_TESTS),
        f"The report has {more:,} more." if more > 0 else "",
        _bullets(summary.notes),
    ]


def render_markdown(overview: Overview, alarm: str) -> str:
    title = ": ".join(filter(None, (overview.form.title, overview.config.get("name"))))
    if overview.form.name == "ll144":
        blocks = _published(Ll144(overview))
    else:
        blocks = [escaped(alarm), *_findings(Summary(overview))]
    footer = escaped(f"fairot {overview.run['fairot_version']}, run {overview.run['run_id']}")
    return "\n\n".join(filter(None, [f"## {escaped(title)}", *blocks, footer])) + "\n"
