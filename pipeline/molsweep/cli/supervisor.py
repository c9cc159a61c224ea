"""Runs a command that calls users' code in a child process, and reports how that one ends.

Code can end its process past every `except`: by a crash, by `os._exit`, or by `exit` or `STOP` in a
compiled library, with any status. Only another process can then say what happened.
"""

import ctypes
import faulthandler
import mmap
import os
import re
import select
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from molsweep.support.stderr import STDERR
from molsweep.support.watch import BOARD, how_it_ended, log_crashes

FAILED, INTERRUPTED = 1, 130
_COMMANDS = ("plan", "run", "resume", "estimate", "design")
_REFERENCE = re.compile(rb"\w:[^\W\d]|\w:[\x80-\xff]")
_STOPS = (signal.SIGINT, signal.SIGTERM)
_POLL_SECONDS = 0.2
_GRACE_SECONDS = 5.0  # for users' code to heed Ctrl-C, which a compiled loop never does
_SET_PARENT_DEATH_SIGNAL = 1  # Linux's PR_SET_PDEATHSIG


@contextmanager
def supervised(arguments: Sequence[str]) -> Iterator[None]:
    """The block runs in a child if the arguments, or a file among them, may name users' code."""
    if not hasattr(os, "fork") or not _may_name_code(arguments):
        yield
        return
    has_ended = mmap.mmap(-1, 1)
    signals_seen, signals_told = os.pipe()
    parent_gone, parent_alive = os.pipe()
    BOARD.is_read = True
    with tempfile.TemporaryFile("w+", errors="replace") as crash_log:
        if child := os.fork():
            os.close(signals_told)
            status = _wait(child, signals_seen)
            os._exit(_verdict(status, bool(has_ended[0]), crash_log))
        os.close(parent_alive)
        os.set_blocking(signals_told, False)
        signal.set_wakeup_fd(signals_told, warn_on_full_buffer=False)
        _die_with_parent(parent_gone)
        _keep_stdout_for_data()
        log_crashes(crash_log)
        try:
            yield
        finally:
            has_ended[0] = 1
            faulthandler.disable()


def _may_name_code(arguments: Sequence[str]) -> bool:
    if not arguments or arguments[0] not in _COMMANDS:
        return False
    for argument in arguments[1:]:
        text, file = os.fsencode(argument), Path(argument.rpartition("=")[2])
        with suppress(OSError, ValueError):
            if file.is_file() and file.stat().st_size < 1_000_000:
                text += file.read_bytes()
        if _REFERENCE.search(text):
            return True
    return False


def _die_with_parent(parent_gone: int) -> None:
    def wait() -> None:
        os.read(parent_gone, 1)
        os.kill(os.getpid(), signal.SIGKILL)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    threading.Thread(target=wait, daemon=True).start()


def _keep_stdout_for_data() -> None:
    """Compiled code and workers write to descriptor 1, which becomes standard error."""
    BOARD.diverts_prints = True
    with suppress(OSError, AttributeError):
        data = os.dup(1)
        os.dup2(2, 1)
        sys.stdout = os.fdopen(data, "w", encoding=sys.stdout.encoding)


def _wait(child: int, signals_seen: int) -> int:
    """Passes on each signal that did not reach the child too, as a terminal's Ctrl-C does."""
    caught: list[int] = []
    for stop in _STOPS:
        signal.signal(stop, lambda number, _: caught.append(number))
    seen, deadline = b"", None
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        waiting = [caught.pop() for _ in range(len(caught))]
        if select.select([signals_seen], [], [], _POLL_SECONDS)[0]:
            seen += (news := os.read(signals_seen, 1024))
            time.sleep(0 if news else 0.01)  # it is closing down
        for number in waiting:
            deadline = deadline or time.monotonic() + _GRACE_SECONDS
            if number not in seen:
                os.kill(child, number)
                select.select([signals_seen], [], [], _POLL_SECONDS)
        seen = b"" if waiting else seen
        if deadline and time.monotonic() > deadline and BOARD.running:
            os.kill(child, signal.SIGKILL)
            print("\nInterrupted.", file=STDERR, flush=True)
            os._exit(INTERRUPTED)
        BOARD.notice_a_hang()
    return os.waitstatus_to_exitcode(ended[1])


def _verdict(status: int, has_ended: bool, crash_log: IO[str]) -> int:
    """The command's status, with a message if the child could give none."""
    if has_ended and status >= 0:
        return status
    if -status in _STOPS:
        return INTERRUPTED
    how = how_it_ended(status, crash_log)
    what = f"Before the command was done, something {how}"
    if who := BOARD.running:
        what = f"{who} {how}. Correct the code"
    print(f"error: {what}. Finished work is kept.", file=STDERR, flush=True)
    return FAILED
