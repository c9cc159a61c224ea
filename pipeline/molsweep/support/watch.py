"""Keeps track of when users' code is running, so that a hang or a crash can be put down to it."""

import faulthandler
import math
import mmap
import os
import re
import signal
import struct
import sys
import threading
import time
from typing import IO, Any, NoReturn

from molsweep.support.stderr import STDERR

_ENTRY = struct.Struct("dd480s")
_POLL_SECONDS = 1.0


class Board:
    """Says whose code is running. A process that has forked shares it with its child."""

    def __init__(self) -> None:
        self._memory = mmap.mmap(-1, _ENTRY.size)
        self._noticed = 0.0
        self.is_read = False
        self.diverts_prints = False
        """Whether users' code prints to standard error, since standard output is for data."""

    def post(self, who: bytes, patience: float) -> None:
        _ENTRY.pack_into(self._memory, 0, time.monotonic(), patience, who)

    def clear(self) -> None:
        self.post(b"", math.inf)

    @property
    def running(self) -> str:
        who: bytes = _ENTRY.unpack_from(self._memory)[2]
        return who.rstrip(b"\0").decode(errors="replace")

    def notice_a_hang(self) -> None:
        """Says so once for each call that outlasts its patience."""
        since, patience, _ = _ENTRY.unpack_from(self._memory)
        if self.running and since != self._noticed and time.monotonic() - since > patience:
            self._noticed = since
            print(
                f"warning: {self.running} has not returned after {patience:g} s. If it is stuck in "
                "a loop or waits for input, stop with Ctrl-C and correct it.",
                file=STDERR,
                flush=True,
            )

    def keep_read(self) -> None:
        def read() -> None:
            while True:
                time.sleep(_POLL_SECONDS)
                self.notice_a_hang()

        self.is_read = True
        threading.Thread(target=read, name="molsweep-watch", daemon=True).start()


BOARD = Board()


class Watched:
    """Surrounds each call of a user's code. `who` begins a sentence about it."""

    def __init__(self, who: str, patience: float) -> None:
        self._who, self._patience = who.encode(errors="replace"), patience

    def __enter__(self) -> None:
        if not BOARD.is_read:
            BOARD.keep_read()
        self._folder, self._stdout = _working_folder(), sys.stdout
        if BOARD.diverts_prints:
            sys.stdout = sys.stderr
        BOARD.post(self._who, self._patience)

    def __exit__(self, *_: Any) -> None:
        BOARD.clear()
        if BOARD.diverts_prints:
            sys.stdout = self._stdout
        if self._folder and _working_folder() != self._folder:
            os.chdir(self._folder)  # a store's path may be relative


def _working_folder() -> str | None:
    try:
        return os.getcwd()  # noqa: PTH109 (Path is far slower)
    except OSError:  # it has been deleted
        return None


def log_crashes(log: IO[str]) -> None:
    """Have this process write where it was, should it crash or call `os._exit`."""
    plain_exit, process = os._exit, os.getpid()

    def logged_exit(status: int) -> NoReturn:
        if os.getpid() == process and not log.closed:
            faulthandler.dump_traceback(log, all_threads=False)
        plain_exit(status)

    faulthandler.enable(log, all_threads=False)
    os._exit = logged_exit


def how_it_ended(status: int, crash_log: IO[str]) -> str:
    """The rest of a sentence about code that ended a process. `status` may be minus a signal."""
    from molsweep.support.fingerprint import is_library

    how = f"ended the process with status {status}"
    if status < 0:
        how = f"crashed the process ({signal.strsignal(-status)})"
    crash_log.seek(0)
    for file, line in re.findall(r'File "([^<].*)", line (\d+)', crash_log.read()):
        if not is_library(file):
            return f"{how} at {file}, line {line}"
    return how
