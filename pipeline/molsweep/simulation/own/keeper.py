"""The program in which a simulator runs: python -m ...keeper ORDERS LIFELINE CRASH_LOG IS_QUIET.

It forks. The child serves the orders. The parent runs none of the user's code, so that it can
always clear up: when the child ends, or when the lifeline closes because its owner has gone in
any way, it kills all that the simulator started and removes the scratch folders.
"""

import ctypes
import os
import select
import shutil
import signal
import sys
import tempfile
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

IDLE_SECONDS = 3.0
"""After this long without an order it ends, so that nothing outlasts a run on a shared cluster."""
READY = "ready"
_SET_CHILD_SUBREAPER = 36  # Linux's PR_SET_CHILD_SUBREAPER


def _keep(orders: int, lifeline: int, crash_log: int, is_quiet: int) -> None:
    if sys.platform == "linux":  # so that orphans, even in sessions of their own, stay in sight
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake)
    handled = (signal.SIGCHLD, signal.SIGTERM, signal.SIGHUP, signal.SIGINT)
    for number in handled:
        signal.signal(number, lambda *_: None)
    home = Path(tempfile.mkdtemp(prefix="molsweep-simulator-"))
    if not (child := os.fork()):
        os.setpgid(0, 0)
        signal.set_wakeup_fd(-1)
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
        for each in (lifeline, woken, wake):
            os.close(each)
        _serve(orders, crash_log, home, is_quiet=bool(is_quiet))
    os.close(orders)
    status = _wait(child, lifeline, woken)
    _kill_all(child)
    shutil.rmtree(home, ignore_errors=True)
    with suppress(OSError):
        os.write(lifeline, str(status).encode())


def _wait(child: int, lifeline: int, woken: int) -> int:
    """The child's exit status, or minus its signal."""
    while lifeline not in select.select([lifeline, woken], [], [])[0]:
        signals = {*os.read(woken, 1024)} - {signal.SIGCHLD}
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == child:
                return os.waitstatus_to_exitcode(ended[1])
        if signals:
            return -int(max(signals))
    return -signal.SIGKILL


def _kill_all(child: int) -> None:
    import psutil

    with suppress(OSError):
        os.killpg(child, signal.SIGKILL)
    while family := psutil.Process().children(recursive=True):
        for process in family:
            with suppress(psutil.Error):
                process.kill()
        os.wait()


def _serve(orders: int, crash_log: int, home: Path, *, is_quiet: bool) -> None:
    from molsweep.simulation.own.calls import printed, results
    from molsweep.support.watch import log_crashes

    for each in (orders, crash_log):
        os.set_inheritable(each, False)
    log_crashes(os.fdopen(crash_log, "w"))
    connection = Connection(orders)
    try:
        while connection.poll(IDLE_SECONDS):
            order = connection.recv()
            order.packed.unpack()
            connection.send(READY)
            for result in results(order, home):
                if is_quiet and os.lseek(1, 0, os.SEEK_CUR):
                    if result.cause:
                        result = result._replace(cause=result.cause + printed(1))
                    os.ftruncate(1, os.lseek(1, 0, os.SEEK_SET))
                connection.send(tuple(result))
    except Exception as error:
        with suppress(OSError):
            connection.send(f"{type(error).__name__}: {error}")
    finally:
        os._exit(0)


if __name__ == "__main__":
    _keep(*map(int, sys.argv[1:]))
