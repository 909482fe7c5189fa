"""The runs of an audit over time, as plain text."""

from __future__ import annotations

from itertools import groupby

from fairot_spark.base.errors import printable
from fairot_spark.display import wording
from fairot_spark.display.listings import columns
from fairot_spark.report.trend import cumulative_text
from fairot_spark.tables.rows import Record, key_of

_ALARMS = {"fail": "ALARM", "pass": "none", "untestable": wording.NOTHING, None: wording.NOTHING}
_MOST_ROWS = 40


def _headline(result: Record) -> str:
    verdicts = [test["verdict"] for test in result["tests"]]
    failed, unfollowed = verdicts.count("fail"), sum(not test["runs"] for test in result["tests"])
    barred = verdicts.count("untestable") - unfollowed
    followed = len(verdicts) - unfollowed - barred
    tests = f"{followed:,} test{'s' if followed != 1 else ''}"
    opening = f"{failed:,} of {tests} raised an alarm." if failed else f"No alarm in {tests}."
    if not followed:
        opening = "No verdict." if barred else "Nothing could be tested."
    elif unfollowed:
        opening += f" {unfollowed:,} more could not be followed."
    if barred:
        opening += f" {wording.plural(barred, 'test')} cannot pass, since runs were untestable on their own."
    runs = f"{result['runs']:,} run{'s' if result['runs'] != 1 else ''}"
    span = f"{runs}, {result['first_date']} to {result['last_date']}"
    return f"Sequential test of {printable(result['name'])} ({span}): {opening}"


def _variation(tests: list[Record]) -> list[str]:
    if not (varying := [test for test in tests if test["extra_variation"]]):
        return []
    sizes = (f"{wording.size(test['extra_variation'], test)} in {wording.named(test)}" for test in varying)
    how_much = printable(wording.some(sizes, 3, "; "))
    return [
        f"The gaps vary from run to run more than sampling explains: by about {how_much}.",
        "The test allows for that and judges the lasting gap. A swing over many runs counts as lasting.",
    ]


def _pair(test: Record) -> str:
    if test["cumulative_group"] is None:
        return wording.NOTHING
    return f"{test['cumulative_group']} vs {test['cumulative_compared_with']}"


def _cumulative(test: Record, first_date: str, last_date: str) -> str:
    """With its dates, unless it covers the whole series."""
    start, end = test["cumulative_from"], test["cumulative_to"]
    if start is None or (start, end) == (first_date, last_date):
        return cumulative_text(test)
    return f"{cumulative_text(test)}, {start} to {end}"


def sequential_text(result: Record, last_run: list[Record]) -> str:
    alone = {key_of(test): test["verdict"] for test in last_run}
    tests = result["tests"]
    if len(tests) > _MOST_ROWS:
        tests = sorted(tests, key=lambda test: (test["p_value"] is None, test["p_value"]))[:_MOST_ROWS]
    rows = [
        [
            wording.title(test) + ("" if test["segment"] is None else f" [{test['segment']}]"),
            wording.count(test["runs"]),
            wording.pvalue(test["p_value"]),
            f"ALARM on {test['alarm_date']}" if test["alarm_date"] else _ALARMS[test["verdict"]],
            _pair(test),
            _cumulative(test, result["first_date"], result["last_date"]),
            alone.get(key_of(test), wording.NOTHING),
        ]
        for test in tests
    ]
    header = ["test", "runs", "sequential p", "alarm", "behind", "cumulative gap", "last run alone"]
    lines = [_headline(result), *(f"Warning: {printable(warning)}" for warning in result["warnings"])]
    lines += _variation(result["tests"])
    lines += ["", columns(header, rows, right={1, 2})]
    if len(tests) < len(result["tests"]):
        lines.append(f"... and {len(result['tests']) - len(tests):,} more, which --json lists.")
    lines += [
        "",
        f"With no lasting gap, the chance of ever seeing an alarm is at most {100 * result['alpha']:g}%. "
        f"The {100 - 100 * result['alpha']:g}% intervals hold however often you look.",
        "An alarm stands. Once its cause is mended, start again with --since DATE or a new --name."
        if any(test["alarm_date"] for test in tests)
        else "No alarm is no proof of fairness: a small or recent gap takes time to show.",
    ]
    return "\n".join(lines + [printable(note) for note in result["notes"]])


def _change(change: float, test: Record) -> str:
    if wording.in_points(test):
        return wording.tenths(100 * change, "+")
    return ("+" if change >= 0 else "") + wording.figure(change, test)


def history_text(history: list[Record]) -> str:
    def series(row: Record) -> tuple[str, str, str]:
        return row["name"], wording.title(row), row["segment"] or ""

    blocks = []
    for (name, test, segment), members in groupby(sorted(history, key=series), series):
        rows, previous, first_date = [], None, None
        for row in members:
            first_date = first_date or row["date"]
            comparable = previous is not None and None not in (row["gap"], previous["gap"])
            change = _change(row["gap"] - previous["gap"], row) if previous and comparable else ""
            was = (
                f" (was {previous['verdict']})" if previous and previous["verdict"] != row["verdict"] else ""
            )
            figures = [
                wording.count(row["n"]),
                wording.figure(row["gap"], row),
                change,
                wording.pvalue(row["p_adjusted"]),
            ]
            so_far = [wording.pvalue(row["sequential_p_value"]), _ALARMS[row["sequential_verdict"]]]
            so_far += [_pair(row), _cumulative(row, first_date, row["date"])]
            rows.append([row["date"], row["run_id"], *figures, row["verdict"] + was, *so_far])
            previous = row
        heading = printable(f"{name}: {test}" + (f" [{segment}]" if segment else ""))
        header = [
            "date",
            "run",
            "rows",
            "gap (points)" if previous and wording.in_points(previous) else "gap",
            "change",
            "p-value",
            "verdict",
            "sequential p",
            "alarm",
            "behind",
            "cumulative gap",
        ]
        blocks.append(f"{heading}\n{columns(header, rows, right={2, 3, 4, 5, 7})}")
    return "\n\n".join(blocks)
