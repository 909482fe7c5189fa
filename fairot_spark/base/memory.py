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


def memory_limit() -> float:
    """In bytes: FAIROT_MEMORY, or else most of what the machine or its container has."""
    if text := os.environ.get("FAIROT_MEMORY", "").strip():
        if not (size := _SIZE.fullmatch(text)):
            raise InputError(f"FAIROT_MEMORY is {quoted(text)}. Give a size, such as 2GB.", kind="config")
        return float(size[1]) * float((1024 if size[3] else 1000) ** ("kmgt".index(size[2].lower()) + 1))
    limit = math.inf
    with suppress(AttributeError, OSError, ValueError):
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return _USABLE * limit
