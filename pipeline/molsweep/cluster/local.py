"""A Dask cluster of worker processes on this machine that needs no set-up and leaves nothing."""

import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from distributed import LocalCluster, Nanny

from molsweep.support.interrupts import uninterrupted

_LOOPBACK = "127.0.0.1"
_SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,  # the dispatcher retries, and finds the culprit
    "distributed.worker.profile.enabled": False,
    # Dask's housekeeping competes with the workers for the same cores.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.multiprocessing-method": "spawn",
    # Dask's default returns each block's arrays to the system, which must then zero them again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
}


class _Nanny(Nanny):
    """Its worker has no dashboard of its own, which would take a while to load."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options | {"dashboard": False})


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_environment_restored())
        stack.enter_context(_script_not_rerun())
        scratch = tempfile.TemporaryDirectory(prefix="molsweep-", ignore_cleanup_errors=True)
        stack.enter_context(dask.config.set({"temporary-directory": stack.enter_context(scratch)}))
        with uninterrupted(), _ctrl_c_not_inherited():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                worker_class=_Nanny,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                silence_logs=100,
                memory_limit=0,
            )
            stack.callback(_close, cluster)
        yield cluster


def _close(cluster: Any) -> None:
    """A worker cannot stop a running task, and holds nothing that is not safe to lose."""
    with uninterrupted():
        for nanny in list(cluster.workers.values()):
            nanny.close_gracefully()  # so that it starts no replacement
            with suppress(psutil.Error):
                if pid := nanny.pid:
                    psutil.Process(pid).kill()
        with suppress(TimeoutError):
            cluster.close(timeout=10)


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables in this process's own environment."""
    names = dask.config.get("distributed.nanny.pre-spawn-environ")
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


@contextmanager
def _script_not_rerun() -> Iterator[None]:
    """Spawned workers would run the user's script again, but not a module named __main__."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _ctrl_c_not_inherited() -> Iterator[None]:
    """The terminal signals the workers too. Started with it blocked, they ignore it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
