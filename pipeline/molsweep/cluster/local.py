"""A Dask cluster of worker processes on this machine that needs no set-up and leaves nothing."""

import gc
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Nanny, Scheduler, SpecCluster, Worker, system

from molsweep.support.errors import RunError, warn
from molsweep.support.interrupts import uninterrupted

_LOOPBACK = "127.0.0.1"
_CLIENT_BYTES = 400_000_000  # about what a process takes, with the kernels and a block
_WORKER_BYTES = 600_000_000  # with room to compile
_DEAD_SECONDS = 2.0  # with no process, after which a nanny is taken to have given up
_FRUITLESS_STARTS = 5
_SETTINGS = {
    # These may be configured for a batch system, and would end workers in mid-run here.
    "distributed.worker.lifetime.duration": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.deploy.lost-worker-timeout": "1000 days",  # `revive` does this job
    # A worker holds nothing to spill, and a paused one would never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.monitor-interval": "500ms",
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


class _NoWebServer:
    """Dask binds a port for its web pages even with no dashboard. It is shut before it serves."""

    http_server: Any

    def start_http_server(self, *args: Any, **options: Any) -> None:
        super().start_http_server(*args, **options)  # type: ignore[misc]
        self.http_server.stop()


class _Worker(_NoWebServer, Worker):
    def __init__(self, *args: Any, **options: Any) -> None:
        gc.set_threshold(50_000)  # collecting often would slow imports and compiling
        super().__init__(*args, **options)


class _SchedulerWithoutDashboard(_NoWebServer, Scheduler):
    pass


class LocalWorkers:
    """Replaces the workers that Dask gives up on, and ends a run in which no new one lives.

    Dask gives up on a worker that raises while starting, but restarts a killed one for ever.
    """

    def __init__(self, cluster: Any) -> None:
        self.cluster, self._count = cluster, len(cluster.worker_spec)
        self._last_alive: dict[int, float] = {}
        self._fruitless: set[object] = set()

    def revive(self, *, has_workers: bool) -> None:
        now, dead = time.monotonic(), []
        for name, nanny in dict(self.cluster.workers).items():
            self._fruitless.add(nanny.pid or (name, "no process"))
            if nanny.is_alive():
                self._last_alive[name] = now
            elif now - self._last_alive.setdefault(name, now) > _DEAD_SECONDS:
                dead += [name] if name in self.cluster.worker_spec else []
        if has_workers:
            self._fruitless.clear()
        if len(self._fruitless) > _FRUITLESS_STARTS * self._count:
            raise _cannot_start("each new one died too")
        for name in dead:
            del self.cluster.worker_spec[name]
        if dead:
            self.cluster.scale(self._count)


def _cannot_start(cause: object) -> RunError:
    return RunError(
        f"The local workers cannot be started: {cause}. Check the machine's free memory, or ask "
        "for fewer with --workers. Finished work is kept."
    )


def _worker_count(asked: int | None) -> int:
    """Both of Dask's limits allow for a container or a batch job."""
    fitting = max(1, (system.MEMORY_LIMIT - _CLIENT_BYTES) // _WORKER_BYTES)
    if asked and asked > fitting:
        warn(
            f"{asked} workers may not fit in the {system.MEMORY_LIMIT / 1e9:.1f} GB that this "
            f"process may use. Ask for {fitting}, or for more memory."
        )
    return asked or min(CPU_COUNT, fitting)


@contextmanager
def local_workers(asked: int | None, has_dashboard: bool) -> Iterator[LocalWorkers]:
    workers = _worker_count(asked)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_environment_restored())
        stack.enter_context(_script_not_rerun())
        scratch = tempfile.TemporaryDirectory(prefix="molsweep-", ignore_cleanup_errors=True)
        stack.enter_context(dask.config.set({"temporary-directory": stack.enter_context(scratch)}))
        with uninterrupted(), _ctrl_c_not_inherited():
            cluster = _start(workers, has_dashboard)
            stack.callback(_close, cluster)
        yield LocalWorkers(cluster)


def _start(workers: int, has_dashboard: bool) -> Any:
    place = {"host": _LOOPBACK, "dashboard_address": f"{_LOOPBACK}:0"}
    # The shares add up to what there is, so Dask restarts a greedy worker before the system must.
    share = max((system.MEMORY_LIMIT - _CLIENT_BYTES) // workers, _CLIENT_BYTES)
    worker = {"worker_class": _Worker, "nthreads": 1, "memory_limit": share, "silence_logs": 100}
    nanny = {"cls": Nanny, "options": place | worker | {"dashboard": False}}
    scheduler = Scheduler if has_dashboard else _SchedulerWithoutDashboard
    try:
        return SpecCluster(
            scheduler={
                "cls": scheduler,
                "options": place | {"port": 0, "dashboard": has_dashboard},
            },
            workers=dict.fromkeys(range(workers), nanny),
            worker=nanny,
            silence_logs=100,
        )
    except Exception as error:
        raise _cannot_start(error) from None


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
