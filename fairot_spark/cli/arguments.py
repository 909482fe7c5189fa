"""The command line. Values stay text here; the config's schema checks them."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from fairot_spark.base.errors import InputError, quoted, suggestion
from fairot_spark.base.version import __version__

_AUDIT = """\
Test whether decisions are unfair to a group. Most audits need only these:

  --group COL       the protected attribute, such as sex or race
  --decision COL    the column that records each decision; or
  --score COL       the column of scores, with
  --threshold X     the least score that gets the favorable decision
  --label COL       the true outcome, to compare error rates too

For example:

  fairot audit loans.csv --group sex --score score --threshold 0.6 --label repaid

'fairot inspect FILE' suggests a first command. All flags follow.
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-[\d.]")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="fairot", description="Fairness audits by optimal transport.")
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
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    audit.description = _AUDIT
    audit.add_argument("path", nargs="?", metavar="PATH", help="a file, folder or glob of predictions")
    audit.add_argument("--json", dest="as_json", action="store_true", help="print one JSON object instead")
    inspect = command(
        "inspect",
        "show how a file is read and what it holds, and a command to start from",
        argument_default=argparse.SUPPRESS,
    )
    inspect.add_argument("path", metavar="PATH", help="a file, folder or glob")

    check = command("check", "exit 3 if a test failed, 4 if none could be run, 2 if the run is missing", True)
    check.add_argument(
        "--strict",
        action="store_true",
        help="exit 5 unless every test ran whole, on sound rows that have not changed since, and was shown "
        "to be within its limit",
    )
    check.add_argument("--min-rows", metavar="N", help="exit 5 if fewer rows, or people, were used")
    check.add_argument(
        "--max-missing", metavar="SHARE", help="exit 5 if a test lost a larger share, such as 0.05"
    )
    check.add_argument(
        "--challenger", metavar="COL", help="judge this challenger instead: exit 3 if it is proven less fair"
    )
    check.add_argument("--name", help="the latest run with this name")
    check.add_argument(
        "--sequential",
        action="store_true",
        help="judge all runs of the name together, by a test that is valid at any stopping time",
    )
    check.add_argument("--json", dest="as_json", action="store_true")
    report = command("report", "write a run's report again from its tables, in any form", True)
    report.add_argument("--output", metavar="FILE", help="default: in DIR/reports, or for Markdown to stdout")
    report.add_argument("--format", choices=("html", "md"), help="md is a short summary in Markdown")
    history = command("history", "show how each gap and verdict moved across runs")
    history.add_argument("folder", metavar="DIR", help="the audit's output")
    history.add_argument("--name", help="only the audit with this name")
    history.add_argument("--json", dest="as_json", action="store_true")
    for series in (check, history):
        series.add_argument("--since", metavar="DATE", help="start the sequential test at this date")
    export = command("export", "save a run's tables for a spreadsheet or a dashboard", True)
    export.add_argument(
        "--output", metavar="PATH", required=True, help="an .xlsx file, a folder, or a catalog's schema"
    )
    export.add_argument(
        "--format", choices=("xlsx", "csv", "delta", "catalog"), help="default: xlsx or csv, by the output"
    )
    model = command(
        "import-model", "turn a saved XGBoost, LightGBM or Spark ML model, or a scorecard, into a model file"
    )
    model.add_argument(
        "model", metavar="MODEL", help="its file, or the folder of a Spark ML model or pipeline"
    )
    model.add_argument("--features", metavar="A,B,C", help="its columns in order, if it does not know them")
    model.add_argument("--threshold", type=float, metavar="X", help="where its decision changes")
    model.add_argument("--output", metavar="FILE", required=True)
    model.add_argument("--favorable", metavar="CLASS", help="the class that is the favorable decision")
    demo = command("demo", "generate example data and audit it")
    demo.add_argument("--output", metavar="DIR", default="demo", help="default: demo")
    demo.add_argument("--rows", type=int, default=20_000, metavar="N")
    if words[:1] in (["audit"], ["inspect"], ["report"]):  # the other commands need not wait for the schema
        from fairot_spark.cli.flags import FILE_KEYS, FORM_KEYS, add_audit_flags

        add_audit_flags(audit)
        add_audit_flags(inspect, FILE_KEYS)
        add_audit_flags(report, FORM_KEYS)

    arguments, extra = parser.parse_known_args(words)
    if extra and extra[0].startswith("-"):
        known = re.findall(r"--[a-z-]+", commands.choices[arguments.command].format_help())
        flag = extra[0].partition("=")[0]
        raise InputError(f"There is no flag {quoted(flag)}. {suggestion(flag, known)}")
    if extra:
        raise InputError(
            f"{quoted(extra[0])} is one argument too many. Put a glob, or a value with spaces, in quotes."
        )
    return arguments
