"""The `fairot` command."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable, Sequence

from fairot_spark.base.errors import FairotError, InputError, errors_of, printable
from fairot_spark.base.signals import sigterm_as_ctrl_c
from fairot_spark.cli import commands
from fairot_spark.cli.arguments import parse
from fairot_spark.cli.check import check
from fairot_spark.cli.history import history
from fairot_spark.cli.output import error_record, to_json

_OWN_MODULES: dict[str, Callable[..., int]] = {"check": check, "history": history}


def _not_from_py4j(record: logging.LogRecord) -> bool:
    """At Ctrl-C, Py4J logs its stack to the root logger."""
    return os.path.basename(os.path.dirname(record.pathname)) != "py4j"


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # PySpark logs each failed query as JSON, with its stack.
    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger", "py4j"):
        logging.getLogger(name).disabled = True
    logging.getLogger().addFilter(_not_from_py4j)
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with errors_of("config"):
            arguments = vars(parse(words))
        name = arguments.pop("command").replace("-", "_")
        with sigterm_as_ctrl_c(then_die=False):
            return (_OWN_MODULES.get(name) or getattr(commands, name))(**arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (FairotError, OSError, MemoryError, KeyboardInterrupt) as error:
        if os.environ.get("FAIROT_DEBUG") and not isinstance(error, KeyboardInterrupt):
            raise
        (kind, message), code = _explained(error), 2 if isinstance(error, InputError) else 1
        print("fairot: " + printable(message, keep="\n"), file=sys.stderr)
        if words[:1] == ["audit"] and "--json" in words:
            print(to_json(error_record(kind, message, code)))
        return code


def _explained(error: BaseException) -> tuple[str, str]:
    """Its kind, and its message."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", "interrupted"
    if isinstance(error, MemoryError):
        return (
            "out_of_memory",
            "out of memory. Audit fewer groups or segments at once, or use a larger machine.",
        )
    return (error.kind or "data") if isinstance(error, FairotError) else "system", str(error)
