"""Measures calls and whole commands, and holds one line of the results."""

import itertools
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

import psutil

from processes import MOLSWEEP, family


class Result(NamedTuple):
    what: str
    found: str
    target: str = ""
    is_met: bool | None = None


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    """Of all the command's processes."""
    peak_bytes: int
    """Of its largest process."""


def cpu_seconds(action: Callable[[], object], repeats: int = 3) -> float:
    """The least of a few tries, after one that loads the kernels."""
    times = []
    for _ in range(repeats + 1):
        started = time.process_time()
        action()
        times.append(time.process_time() - started)
    return min(times[1:])


@contextmanager
def busy_cores() -> Iterator[None]:
    """Two spinning processes on each core, as on a shared machine."""
    with ExitStack() as stack:
        for _ in range(2 * (os.cpu_count() or 1)):
            spinner = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while 1: pass"]))
            stack.callback(spinner.kill)
        yield


def molsweep(*arguments: object) -> Usage:
    """Run the command line to its end."""
    cpu: dict[int, float] = {}
    peak, started, reaped = 0, time.monotonic(), _reaped_cpu_seconds()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen([*MOLSWEEP, *map(str, arguments)], stdout=log, stderr=log)
        for turn in itertools.count():
            if process.returncode is not None:
                break
            if turn % 10 == 0:  # slow enough to disturb what is measured
                members = family(process.pid)
            for member in members:
                with suppress(psutil.Error):
                    cpu[member.pid] = sum(member.cpu_times()[:2])
                    peak = max(peak, member.memory_info().rss)
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(log.read())
    # The kernel's account is exact, but would miss a process that its parent never waited for.
    used = max(sum(cpu.values()), _reaped_cpu_seconds() - reaped)
    return Usage(time.monotonic() - started, used, peak)


def _reaped_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
