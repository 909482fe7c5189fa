"""The flags that stand for config keys. Values stay text here; the schema checks them."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Collection
from typing import Any

from fairot_spark.base.errors import InputError, listed, printable
from fairot_spark.config.flags import SECTIONS, Flag
from fairot_spark.config.forms import FormKeys
from fairot_spark.config.overlay import every_flag
from fairot_spark.config.sources import Input

_CONFIG = Flag("input", "FILE", "YAML that can say all that the flags can, and more; flags win")
FILE_KEYS = set(Input.model_fields) - {"table", "query"}
FORM_KEYS = set(FormKeys.model_fields)
# Who gives two of these means both. A second number or keyword is a script overriding its own default.
_COULD_MEAN_BOTH = ("COL", "SQL", "FILE")


class _Once(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest, value)
        if earlier != value and self.metavar in _COULD_MEAN_BOTH:
            way_out = "Join the conditions with AND." if self.dest == "where" else "Keep one."
            values = "" if self.metavar == "SQL" else f", as {listed([earlier, value])}"
            raise InputError(f"{flag} is given twice{values}. {way_out}")
        if earlier != value:
            print(f"fairot: {flag} is given twice. The last counts: {printable(value)}", file=sys.stderr)
        setattr(namespace, self.dest, value)


def audit_flags() -> dict[str, Flag]:
    return {"config": _CONFIG, **every_flag()}


def add_audit_flags(parser: argparse.ArgumentParser, only: Collection[str] | None = None) -> None:
    sections = {heading: parser.add_argument_group(heading) for heading in SECTIONS}
    for key, flag in audit_flags().items():
        if only is not None and key not in only:
            continue
        options: dict[str, Any] = {"action": "store_true"}
        if flag.value:
            options = {"action": "append" if flag.repeatable else _Once, "metavar": flag.value}
            options |= {} if flag.bare is None else {"nargs": "?", "const": flag.bare}
        purpose = flag.help + ("; repeatable" if flag.repeatable else "")
        sections[flag.section].add_argument(
            flag.spelled(key), dest=key, help=purpose, default=argparse.SUPPRESS, **options
        )
