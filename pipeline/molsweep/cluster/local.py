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
from distributed import LocalCluster, Nanny, Status, Worker, system

from molsweep.support.errors import RunError, warn
from molsweep.support.interrupts import uninterrupted

_LOOPBACK = "127.0.0.1"
_WORKER_BYTES = 400_000_000  # about what a process takes, with the kernels and a block
_DEAD_SECONDS = 2.0  # with no process, after which a nanny is taken to have given up
_FRUITLESS_ROUNDS = 3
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


class _Worker(Worker):
    def __init__(self, *args: Any, **options: Any) -> None:
        gc.set_threshold(50_000)  # collecting often would slow imports and compiling
        super().__init__(*args, **options)


class _Nanny(Nanny):
    """Its worker has no dashboard of its own, which would take a while to load."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options.update(dashboard=False, worker_class=_Worker)
        super().__init__(*args, **options)
        self.fruitless_starts = 0

    async def instantiate(self) -> Status:
        self.fruitless_starts += 1
        status = await super().instantiate()
        if status == Status.running:
            self.fruitless_starts = 0
        return status


class LocalWorkers:
    """Replaces the workers that Dask gives up on, and ends a run in which no new one lives.

    Dask gives up on a worker that raises while starting, but restarts a killed one for ever.
    """

    def __init__(self, cluster: Any) -> None:
        self.cluster, self._count = cluster, len(cluster.worker_spec)
        self._last_alive: dict[int, float] = {}
        self._fruitless = 0

    def revive(self, *, has_workers: bool) -> None:
        now, dead, nannies = time.monotonic(), [], dict(self.cluster.workers)
        for name, nanny in nannies.items():
            if nanny.is_alive():
                self._last_alive[name] = now
            elif now - self._last_alive.setdefault(name, now) > _DEAD_SECONDS:
                dead += [name] if name in self.cluster.worker_spec else []
        self._fruitless = 0 if has_workers else self._fruitless + len(dead)
        restarts = min((nanny.fruitless_starts for nanny in nannies.values()), default=0)
        if max(restarts, self._fruitless / self._count) > _FRUITLESS_ROUNDS:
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
    fitting = max(1, system.MEMORY_LIMIT // _WORKER_BYTES - 1)
    if asked and asked > fitting:
        warn(
            f"{asked} workers may not fit in the {system.MEMORY_LIMIT / 1e9:.1f} GB that this "
            f"process may use. Ask for {fitting}, or for more memory."
        )
    return asked or min(CPU_COUNT, fitting)


@contextmanager
def local_workers(asked: int | None) -> Iterator[LocalWorkers]:
    workers = _worker_count(asked)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_environment_restored())
        stack.enter_context(_script_not_rerun())
        scratch = tempfile.TemporaryDirectory(prefix="molsweep-", ignore_cleanup_errors=True)
        stack.enter_context(dask.config.set({"temporary-directory": stack.enter_context(scratch)}))
        with uninterrupted(), _ctrl_c_not_inherited():
            cluster = _start(workers)
            stack.callback(_close, cluster)
        yield LocalWorkers(cluster)


def _start(workers: int) -> Any:
    # A worker that would take the memory of the others is restarted before the system steps in.
    spare = system.MEMORY_LIMIT - workers * _WORKER_BYTES
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            worker_class=_Nanny,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=100,
            memory_limit=max(spare, system.MEMORY_LIMIT // 2),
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
