"""Temporary folders, which may hold people's rows. They are private, and a killed run's are cleared."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

_NEW, _LOCKED = "fairot-new-", "fairot-scratch-"


class Scratch:
    """A folder that lasts until it is closed or forgotten. Its process holds a lock on it meanwhile."""

    def __init__(self) -> None:
        _clear_abandoned()
        self.path = tempfile.mkdtemp(prefix=_NEW)
        if (lock := _lock(self.path)) is not None:
            # It gets the name that others clear only once it is locked.
            folder, name = os.path.split(self.path)
            os.rename(self.path, locked := os.path.join(folder, name.replace(_NEW, _LOCKED)))
            self.path = locked
        self.close = weakref.finalize(self, _remove, self.path, lock, os.getpid())

    def __enter__(self) -> str:
        return self.path

    def __exit__(self, *_: object) -> None:
        self.close()


def _lock(folder: str) -> int | None:
    """None if another holds it, or the system has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        return None
    return descriptor


def _remove(folder: str, lock: int | None, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave it to its parent
        shutil.rmtree(folder, ignore_errors=True)
    if lock is not None:
        os.close(lock)


def _clear_abandoned() -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{_LOCKED}*"):
        with suppress(OSError):
            if (lock := _lock(str(folder))) is not None:
                _remove(str(folder), lock, os.getpid())
