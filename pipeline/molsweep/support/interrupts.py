"""Ctrl-C and SIGTERM stop a run at once, except while it is doing its books."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def _handled(handler: Callable[[int, Any], None]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


@contextmanager
def stoppable() -> Iterator[None]:
    """Both signals raise KeyboardInterrupt, whatever a library that is loading makes of it."""
    caught: list[int] = []
    report = sys.unraisablehook

    def stop(number: int, _: Any) -> None:
        caught.append(number)
        raise KeyboardInterrupt

    def raise_later(lost: Any) -> None:
        """Python can only print an exception from a finaliser, or from a callback of C code."""
        if isinstance(lost.exc_value, KeyboardInterrupt):
            timer = threading.Timer(0.05, _thread.interrupt_main)
            timer.daemon = True
            timer.start()
        else:
            report(lost)

    sys.unraisablehook = raise_later
    try:
        with _handled(stop):
            yield
    except Exception as error:
        if caught:  # an extension module, for one, turns it into an ImportError
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = report


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal takes effect when the block ends, and outranks an error that it may have caused."""
    caught: list[int] = []
    try:
        with _handled(lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            raise KeyboardInterrupt
