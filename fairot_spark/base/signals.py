"""Ctrl-C, and the SIGTERM with which a scheduler stops a job. Only the main thread can handle a signal."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

terminated = threading.Event()  # set while a SIGTERM is being cleaned up after


@contextmanager
def _handled(number: int, handler: Callable[[int, Any], object]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextmanager
def on_ctrl_c(handler: Callable[[Callable[[], object]], object]) -> Iterator[None]:
    """`handler` is given what the signal would have done. It also gets a SIGTERM that Python handles."""

    def instead_of(usual: Callable[..., object], number: int, frame: Any) -> None:
        handler(partial(usual, number, frame))

    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            usual = signal.getsignal(number)
            if (number, usual) == (signal.SIGINT, signal.SIG_DFL):
                usual = signal.default_int_handler
            if callable(usual):
                stack.enter_context(_handled(number, partial(instead_of, usual)))
        yield


@contextmanager
def sigterm_as_ctrl_c(then_die: bool) -> Iterator[None]:
    """A program's own handler is left alone. With `then_die`, the signal has its way after the clean-up."""
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def stop(number: int, frame: Any) -> None:
        if terminated.is_set():
            return
        terminated.set()
        usual = signal.getsignal(signal.SIGINT)  # PySpark's also cancels its jobs
        (usual if callable(usual) else signal.default_int_handler)(signal.SIGINT, frame)

    try:
        with _handled(signal.SIGTERM, stop):
            yield
    finally:
        if terminated.is_set() and threading.current_thread() is threading.main_thread():
            terminated.clear()
            if then_die:
                signal.raise_signal(signal.SIGTERM)
