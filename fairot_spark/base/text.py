"""The forms in which names are shown and compared."""

from __future__ import annotations

import unicodedata
from contextlib import suppress


def tidy(text: str) -> str:
    # Undo UTF-8 that was read as a code page: Spark does so with partition folders' names, and one stray
    # byte makes a whole file look like Windows-1252.
    for code_page in ("latin-1", "cp1252"):
        with suppress(UnicodeError):
            text = text.encode(code_page).decode()
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "").split())


def fold(text: str) -> str:
    """The form in which two spellings of one name are equal."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold().removesuffix(".")


def as_text(value: object) -> str | None:
    """A Python value, spelled as Spark spells it."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
