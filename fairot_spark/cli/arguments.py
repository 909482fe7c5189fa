"""The command line. Values stay text here; the config's schema checks them."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.version import __version__
from fairot_spark.config.hypothesis import CRITERIA

_SWITCH: dict[str, Any] = {"action": "store_true"}
_REPEATED: dict[str, Any] = {"action": "append"}
_AUDIT_FLAGS: dict[str, list[tuple[str, str, str, dict[str, Any]]]] = {
    "input": [
        ("--config", "FILE", "YAML that can say all that the flags can, and more; flags win", {}),
        ("--table", "NAME", "a catalog table, instead of a path", {}),
        ("--query", "SQL", "a query, instead of a path", {}),
        (
            "--format",
            "NAME",
            "parquet, orc, csv, json, xlsx, or any Spark format; default: from the files",
            {},
        ),
        ("--option", "KEY=VALUE", "an option of Spark's reader; repeatable", _REPEATED | {"dest": "options"}),
        ("--where", "SQL", "audit only these rows", {}),
        ("--sheet", "NAME", "the sheet of a workbook", {}),
        ("--encoding", "NAME", "of a text file; default: detected", {}),
        ("--delimiter", "CHAR", "of a text file; default: detected", {}),
        ("--decimal", ".|,", "the decimal mark of numbers stored as text; default: detected", {}),
    ],
    "decisions": [
        ("--score", "COL", "decide from this score", {}),
        ("--threshold", "X", "the score's threshold", {}),
        (
            "--favorable",
            "high|low",
            "high (default): score >= threshold is favorable; low: score < threshold",
            {},
        ),
        (
            "--decision",
            "COL[=FAVORABLE]",
            "recorded decisions; beside --score or --model they are checked",
            {},
        ),
        ("--distance", "COL", "each recorded decision's distance to the boundary; default: 1", {}),
        ("--model", "FILE", "a model as JSON", {}),
        ("--label", "COL", "the true outcome", {}),
        ("--positive", "VALUE", "the label that merits the favorable decision", {}),
    ],
    "groups": [
        ("--group", "COL[=REFERENCE]", "a protected attribute; repeatable", _REPEATED | {"dest": "groups"}),
        ("--bands", "COL=EDGES", "cut a numeric attribute, as in age=40 or age=25,40,60", _REPEATED),
        ("--joint", "", "one test of all attributes together", _SWITCH),
        ("--intersect", "", "one test of the attributes' cross product", _SWITCH),
        ("--min-group-size", "N", "pool groups with fewer rows", {}),
        ("--small-groups", "pool|drop", "what to do with them; default: pool", {}),
        ("--segment", "COL", "repeat each test per value", {}),
        ("--strata", "COL", "compare groups only within each value", {}),
        ("--cluster", "COL", "rows that share a value, such as a person or a branch, are one unit", {}),
        ("--frequency-weight", "COL", "each row stands for this many identical rows", {}),
        ("--sampling-weight", "COL", "each row is one observation, with this survey weight", {}),
    ],
    "tests": [
        (
            "--criterion",
            "NAME",
            f"repeatable: {', '.join(CRITERIA)}; default: all",
            _REPEATED | {"dest": "criteria"},
        ),
        ("--tolerance", "E", "allow a gap of at most E", {}),
        ("--sided", "one|two", "two (default) bounds the gap's size; one bounds reference - group", {}),
        ("--min-ratio", "R", "require R times the reference's rate; 0.8 is the four-fifths rule", {}),
        ("--compare", "reference|all", "all: the limit holds between every two groups", {}),
        ("--method", "auto|limit|score|paper", "how the p-value is found; default: auto", {}),
        ("--alpha", "A", "the significance level; default: 0.05", {}),
        ("--correction", "holm|bh|none", "for the number of tests; default: holm", {}),
    ],
    "output": [
        ("--output", "DIR", "default: audits", {}),
        ("--run-id", "ID", "default: generated", {}),
        ("--replace", "", "overwrite a complete run with this id", _SWITCH),
        ("--name", "NAME", "runs with one name form one history", {}),
        ("--as-of", "DATE", "the date that the data describe", {}),
        ("--id", "COL", "the rows' key", {}),
        ("--plan", "", "also write each row that the projection moves", _SWITCH),
        ("--grant-only", "", "plan only favorable changes, and revoke no decision", _SWITCH),
        (
            "--sweep",
            "GRID",
            "other thresholds to try: true, false, START:STOP:STEP or a list",
            {"nargs": "?", "const": "true"},
        ),
        ("--suppress-below", "N", "hide groups with fewer rows from the report", {}),
        ("--engine", "auto|local|spark", "what reads the rows; default: auto", {}),
        ("--driver-budget", "N", "about the most pieces that one scan brings to the driver", {}),
    ],
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-[\d.]")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="fairot", description="Fairness audits by optimal transport, on Spark.")
    parser.add_argument("--version", action="version", version=f"fairot {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, run_id: bool = False, **options: Any) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, **options)
        if run_id:
            added.add_argument("folder", metavar="DIR", help="the audit's output")
            added.add_argument("--run-id", metavar="ID", help="default: the latest")
        return added

    audit = command(
        "audit",
        "test predictions for unfairness",
        argument_default=argparse.SUPPRESS,
        usage="fairot audit [PATH] [options]",
    )
    audit.add_argument("path", nargs="?", metavar="PATH", help="a file, folder or glob of predictions")
    for heading, flags in _AUDIT_FLAGS.items():
        section = audit.add_argument_group(heading)
        for flag, metavar, purpose, options in flags:
            section.add_argument(
                flag, help=purpose, **(options | {"metavar": metavar} if metavar else options)
            )

    check = command("check", "exit 3 if a test failed, 4 if none could be run, 2 if the run is missing", True)
    check.add_argument(
        "--strict",
        action="store_true",
        help="exit 5 unless every test ran whole and was shown to be within its limit",
    )
    check.add_argument("--json", dest="as_json", action="store_true")
    report = command("report", "rebuild a run's HTML report from its tables", True)
    report.add_argument("--output", metavar="FILE", help="default: DIR/reports/ID.html")
    report.add_argument("--suppress-below", type=int, metavar="N", help="hide groups with fewer rows")
    history = command("history", "show how each gap and verdict moved across runs")
    history.add_argument("folder", metavar="DIR", help="the audit's output")
    history.add_argument("--name", help="only the audit with this name")
    history.add_argument("--json", dest="as_json", action="store_true")
    export = command("export", "save a run's tables for a spreadsheet", True)
    export.add_argument(
        "--output", metavar="PATH", required=True, help="an .xlsx file, or a folder for CSV files"
    )
    model = command("import-model", "turn a saved Spark ML model into a model file")
    model.add_argument("folder", metavar="DIR", help="the saved model or pipeline")
    model.add_argument("--output", metavar="FILE", required=True)
    model.add_argument("--favorable", metavar="CLASS", help="the class that is the favorable decision")
    demo = command("demo", "generate example data and audit it")
    demo.add_argument("--output", metavar="DIR", default="demo", help="default: demo")
    demo.add_argument("--rows", type=int, default=20_000, metavar="N")

    arguments, extra = parser.parse_known_args(argv)
    if extra and extra[0].startswith("-"):
        known = re.findall(r"--[a-z-]+", commands.choices[arguments.command].format_help())
        flag = extra[0].partition("=")[0]
        raise InputError(f"There is no flag {quoted(flag)}. {suggestion(flag, known)}")
    if extra:
        raise InputError(
            f"{quoted(extra[0])} is one argument too many. Put a glob, or a value with spaces, in quotes."
        )
    return arguments
