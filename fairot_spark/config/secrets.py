"""Keep passwords and tokens out of messages, tables and reports."""

from __future__ import annotations

import os
import re
from typing import Any

from fairot_spark.base.errors import InputError, quoted
from fairot_spark.config.schema import Config, Input

HIDDEN = "***"
_SECRET = (
    r"pass(?:word|wd|phrase)|pwd|secret|token|credential|key|sig(?:nature)?\b|\bsas\b|auth|jaas|\bpass\b"
)
# Values of all other options are hidden in the record, since any connector may name a secret its own way.
_PLAIN_OPTIONS = {
    "url",
    "dbtable",
    "query",
    "driver",
    "versionasof",
    "timestampasof",
    "snapshot-id",
    "basepath",
}
_INSIDE_TEXT = [
    re.compile(r"(://[^/:@\s]*:)([^\s]+?)(?=@[^@\s]*(?:[/\s'\"]|$))"),
    re.compile(r"(jdbc:oracle:\w+:[^/@\s]+/)([^@\s]+)(?=@)"),
    re.compile(rf"([?&;,:(][\w.-]*(?:{_SECRET})[\w.-]*=)(\{{[^}}]*\}}|[^&;\s'\"]+)", re.I),
    re.compile(r"((?:password|secret|token)['\"]?\s*=?\s*['\"])([^'\"]+)(?=['\"])", re.I),
]
_VARIABLE = re.compile(r"\$\{(\w+)\}")


def expanded_options(spec: Input) -> dict[str, str]:
    """The options, with ${NAME} taken from the environment."""

    def lookup(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"An option uses the environment variable {quoted(match[1])}, which is not set.")
        return os.environ[match[1]]

    return {key: _VARIABLE.sub(lookup, value) for key, value in spec.options.items()}


def hide_in_text(text: str) -> str:
    for pattern in _INSIDE_TEXT:
        text = pattern.sub(rf"\g<1>{HIDDEN}", text)
    return text


def scrub(message: str, config: Config) -> str:
    """Remove the config's secrets from a message that another library wrote."""
    secrets: set[str] = set()
    for spec in filter(None, (config.input, *config.join)):
        for key, value in spec.options.items():
            secrets.update(os.environ.get(name, "") for name in _VARIABLE.findall(value))
            secrets.update([value] if re.search(_SECRET, key, re.I) else [])
        for text in (spec.description, *spec.options.values()):
            secrets.update(match[2] for pattern in _INSIDE_TEXT for match in pattern.finditer(text))
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        message = message.replace(secret, HIDDEN)
    return message


def without_secrets(value: Any, key: str = "") -> Any:
    """A dumped config, fit to be stored."""
    if isinstance(value, dict) and key == "options":
        return {k: hide_in_text(v) if k.lower() in _PLAIN_OPTIONS else HIDDEN for k, v in value.items()}
    if isinstance(value, dict):
        return {k: without_secrets(v, k) for k, v in value.items()}
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    return hide_in_text(value) if isinstance(value, str) and key in ("path", "query", "output") else value


def public_options(spec: Input) -> dict[str, str]:
    """The options that can change the data, for the config's hash. A new password is no new audit."""
    return {
        key: hide_in_text(value) for key, value in spec.options.items() if not re.search(_SECRET, key, re.I)
    }
