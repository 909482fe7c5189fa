"""The errors that users see, and the text that goes into them."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class FairotError(Exception):
    """An audit could not be completed. The command exits 1.

    `kind` is a stable name for what went wrong. Where none is given, it is that of the step which failed.
    """

    def __init__(self, message: str = "", kind: str | None = None) -> None:
        super().__init__(message)
        self.kind = kind


class InputError(FairotError, ValueError):
    """The data or the config is at fault. The command exits 2."""


@contextmanager
def errors_of(kind: str) -> Iterator[None]:
    try:
        yield
    except FairotError as error:
        error.kind = error.kind or kind
        raise


def printable(text: object, keep: str = "") -> str:
    """Spell out control and direction codes, so that data cannot drive a terminal."""
    return "".join(
        char.encode("unicode_escape").decode()
        if char not in keep and unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp")
        else char
        for char in str(text)
    )


def quoted(value: object) -> str:
    """A long text loses its middle, since the end of a path says the most."""
    text = printable(value)
    return f"'{text[:37]}...{text[-40:]}'" if len(text) > 80 else f"'{text}'"


def listed(values: Iterable[object], most: int = 8) -> str:
    items = list(values)
    shown = ", ".join(quoted(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest right name, or else the choices."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(wrong.casefold()[:200], by_folded, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean {quoted(by_folded[nearest[0]])}?"
    return f"Choose from {listed(by_folded.values(), 20)}."
