"""Ctrl-C."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


@contextmanager
def on_ctrl_c(handler: Callable[[Callable[[], object]], object]) -> Iterator[None]:
    """`handler` is given what Ctrl-C would have done. Only the main thread can handle a signal."""
    before = signal.getsignal(signal.SIGINT)
    if before in (None, signal.SIG_IGN) or threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = before if callable(before) else signal.default_int_handler
    signal.signal(signal.SIGINT, lambda number, frame: handler(partial(usual, number, frame)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
