"""How much memory an audit may take."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from pathlib import Path

from fairot_spark.base.errors import InputError, quoted

_SIZE = re.compile(r"(\d+\.?\d*) *([kmgt])(i?)b?", re.I)
_USABLE = 0.8
_MOST = 2.0**50
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")  # v2, v1


def memory_limit() -> float:
    """In bytes: FAIROT_MEMORY, or else most of what the machine or its container has."""
    if text := os.environ.get("FAIROT_MEMORY", "").strip():
        return _parsed(text)
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return _USABLE * min(limits)


def _parsed(text: str) -> float:
    if size := _SIZE.fullmatch(text):
        unit = (1024 if size[3] else 1000) ** ("kmgt".index(size[2].lower()) + 1)
        if 0 < (limit := float(size[1]) * float(unit)) <= _MOST:
            return limit
    raise InputError(f"FAIROT_MEMORY is {quoted(text)}. Give a size, such as 2GB.", kind="config")
