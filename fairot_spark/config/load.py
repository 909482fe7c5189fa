"""Read a YAML config."""

from __future__ import annotations

import glob
import os
from collections.abc import Mapping
from typing import Any

import yaml

from fairot_spark.analyses.keys import Config
from fairot_spark.base import limits
from fairot_spark.base.charsets import decode
from fairot_spark.base.errors import InputError, errors_of, quoted
from fairot_spark.base.locations import local_path, read_bytes
from fairot_spark.config.overlay import overlay
from fairot_spark.config.strict import as_list


def read_yaml(path: str) -> dict[str, Any]:
    """Every scalar stays text, so that `no` and `01` mean what they say; the schema converts numbers."""
    text, _ = decode(read_bytes(path, limits.CONFIG_BYTES, "config"), path)
    remaining = limits.CONFIG_VALUES

    def build(node: yaml.Node) -> Any:
        nonlocal remaining
        remaining -= 1
        if remaining < 0:
            raise InputError(f"The config {quoted(path)} has over {limits.CONFIG_VALUES:,} values.")
        if isinstance(node, yaml.SequenceNode):
            return [build(item) for item in node.value]
        if not isinstance(node, yaml.MappingNode):
            return None if node.tag.endswith(":null") else node.value
        inherited, written = {}, {}
        for key, value in node.value:
            if key.tag.endswith(":merge"):
                for base in reversed(as_list(build(value))):
                    inherited.update(base)
            elif str(key.value) in written:
                raise InputError(
                    f"Line {key.start_mark.line + 1} of {quoted(path)} repeats the key {quoted(key.value)}."
                )
            else:
                written[str(key.value)] = build(value)
        return inherited | written

    try:
        root = yaml.compose(text.replace("\xa0", " ").rstrip("\x1a"), yaml.SafeLoader)
        data = {} if root is None else build(root)
    except yaml.MarkedYAMLError as error:
        # Not str(error): it quotes the line, which may hold a password.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"Line {line} of {quoted(path)} is not valid YAML: {error.problem}. "
            "Indent with spaces, and put values with special characters in quotes."
        ) from None
    except (yaml.YAMLError, RecursionError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{quoted(path)} is not a YAML config ({type(error).__name__}).") from None
    if not isinstance(data, dict):
        raise InputError(f"The config {quoted(path)} must hold keys and values, such as 'score: risk'.")
    return data


@errors_of("config")
def load_config(
    source: Mapping[str, Any] | str | os.PathLike[str] | None, flags: Mapping[str, Any]
) -> Config:
    path = None if source is None or isinstance(source, Mapping) else os.fspath(source)
    keys = source if isinstance(source, Mapping) else read_yaml(path) if path else {}
    config = overlay(keys, flags, "config" if source is not None else "arguments")
    if path and local_path(path):
        for spec in filter(None, (config.input, *config.join)):
            spec.path = spec.path and _beside(spec.path, path)
        if isinstance(config.model, str):
            config.model = _beside(config.model, path)
        elif isinstance(config.model, dict) and isinstance(config.model.get("file"), str):
            config.model["file"] = _beside(config.model["file"], path)
    return config


def _beside(location: str, config_path: str) -> str:
    """A relative path that the working directory lacks is looked for next to the config."""
    here = local_path(location)
    if here is None or os.path.exists(here) or glob.glob(here):
        return location
    there = os.path.join(os.path.dirname(config_path), location)
    return there if os.path.exists(there) or glob.glob(there) else location
