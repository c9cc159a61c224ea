"""Has a simulator called in a process of its own, so that a crash costs one seed and no more."""

import math
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Pipe
from typing import Any

from molsweep.simulation.own import keeper
from molsweep.simulation.own.calls import Order, Result, printed
from molsweep.support.activity import is_wanted
from molsweep.support.errors import RunError
from molsweep.support.watch import how_it_ended

_POLL_SECONDS = 0.25
_GATHER_SECONDS = 0.05  # for results to pile up, since waking for each costs more than a quick seed
_THREAD = threading.local()


class _Process:
    def __init__(self, *, is_quiet: bool) -> None:
        self.connection, far_end = Pipe()
        self._poll = select.poll()  # the connection's own makes one for each call
        self._poll.register(self.connection, select.POLLIN)
        self._lifeline, far_line = socket.socketpair()
        self._crash_log = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        ends = far_end.fileno(), far_line.fileno(), self._crash_log.fileno()
        with far_end, far_line:
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-u",
                    "-m",
                    keeper.__name__,
                    *map(str, ends),
                    str(int(is_quiet)),
                ],
                stdin=subprocess.DEVNULL,
                stdout=self._output if is_quiet else 2,
                stderr=subprocess.STDOUT,
                pass_fds=ends,
                start_new_session=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
        threading.Thread(target=process.wait, daemon=True).start()  # it may end when idle
        self.close = weakref.finalize(
            self, _close, process, self._lifeline, self.connection, self._crash_log, self._output
        )

    def has_sent(self, within: float) -> bool:
        return bool(self._poll.poll(1000 * within))

    def ending(self) -> str:
        """How it ended, once it has."""
        status = int(self._lifeline.recv(16) or -signal.SIGKILL)
        return how_it_ended(status, self._crash_log)

    def printed(self) -> str:
        return printed(self._output.fileno())


def _close(process: "subprocess.Popen[bytes]", lifeline: socket.socket, *others: Any) -> None:
    with suppress(OSError):
        lifeline.shutdown(socket.SHUT_WR)  # unlike closing, this holds if a fork has a copy
    with suppress(subprocess.TimeoutExpired):
        process.wait(10)
    for each in (lifeline, *others):
        each.close()


class Host:
    """Its process starts when it is needed, and again after it has ended."""

    def __init__(self) -> None:
        self._process: _Process | None = None
        self._code = b""
        self.is_quiet = True
        """Whether what the simulator prints is shown only with a seed that fails."""

    @classmethod
    def of_this_thread(cls) -> "Host":
        host: Host = vars(_THREAD).setdefault("host", cls())
        return host

    def close(self) -> None:
        if self._process:
            self._process.close()
        self._process = None

    def load(self, order: Order) -> None:
        """Start the process and have it import what the order needs, but call nothing."""
        self._started(order._replace(seeds=()))

    def results(self, order: Order, seconds: float = math.inf) -> Iterator[Result]:
        """One for each seed. It raises TimeoutError if they take longer than `seconds` in all."""
        try:
            while order.seeds:
                process, done = self._started(order), 0
                deadline = time.monotonic() + seconds
                try:
                    for done in range(len(order.seeds)):
                        is_last = done + 1 == len(order.seeds)
                        yield Result(*_receive(process, deadline, hurry=is_last))
                except (EOFError, ConnectionError):
                    cause = f"It {process.ending()}.\n{process.printed()}"
                    self.close()
                    yield Result(cause=cause)
                order = order._replace(seeds=order.seeds[done + 1 :])
        except BaseException:  # a seed may be under way
            self.close()
            raise

    def _started(self, order: Order) -> _Process:
        if order.packed.code != self._code:  # nothing of another simulator's may linger
            self.close()
        is_new, self._code = self._process is None, order.packed.code
        process = self._process = self._process or _Process(is_quiet=self.is_quiet)
        try:
            process.connection.send(order)
            reply = _receive(process, math.inf, hurry=True)
        except (EOFError, ConnectionError):
            reply = f"it {process.ending()}"
        if reply == keeper.READY:
            return process
        self.close()
        if is_new:
            raise RunError(
                f"The simulator {order.packed.reference} cannot be loaded here: {reply}. Install "
                "what it imports on every machine."
            )
        return self._started(order)


def _receive(process: _Process, deadline: float, *, hurry: bool) -> Any:
    if process.has_sent(0):
        return process.connection.recv()
    time.sleep(0 if hurry else _GATHER_SECONDS)
    while not process.has_sent(min(_POLL_SECONDS, max(deadline - time.monotonic(), 0))):
        if time.monotonic() > deadline:
            raise TimeoutError
        if not is_wanted():
            raise RunError("The run was stopped.")
    return process.connection.recv()
