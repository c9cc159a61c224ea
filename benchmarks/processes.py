"""Real molsweep and Dask processes on loopback, for the benchmarks, the soak and the tests."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

MOLSWEEP = (sys.executable, "-m", "molsweep")
_DASK = (sys.executable, "-m", "dask")
_ON_LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
"""The arguments that keep a LocalCluster off the network."""

PAPER_CHANNEL = {"d1": 20, "d2": 20, "v": 6, "D": 79.4, "k": 0.8, "mu": 1000, "delta": 0.5}


def write_sweep(path: Path, engine: str = "poisson", **tables: dict[str, Any]) -> Path:
    """A sweep file for the paper's channel, with whatever `tables` change."""
    tables["channel"] = PAPER_CHANNEL | tables.get("channel", {})
    lines = [f'engine = "{engine}"']
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def wait_until(condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {seconds} s")
        time.sleep(0.01)


def read_until(process: subprocess.Popen[str], text: str) -> str:
    for line in process.stderr or ():
        if text in line:
            return line
    raise AssertionError(f"the run ended without saying {text!r}")


def family(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        return [parent, *parent.children(recursive=True)]
    return []


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_family(process: subprocess.Popen[Any]) -> None:
    if process.poll() is None:
        for member in family(process.pid):
            with suppress(psutil.Error):
                member.kill()
        process.wait()


def worker_processes(pid: int) -> list[psutil.Process]:
    """The Dask workers that the nannies in a process have spawned."""
    workers = []
    for member in family(pid)[1:]:
        with suppress(psutil.Error):
            workers += [member] if "spawn_main" in " ".join(member.cmdline()) else []
    return workers


class DaskProcesses:
    """A `dask scheduler`, and any number of `dask worker` commands."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.file = folder, folder / "scheduler.json"
        self.workers: list[subprocess.Popen[bytes]] = []
        self.scheduler = self._start_scheduler()
        wait_until(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        self.address: str = json.loads(self.file.read_text())["address"]

    def add_worker(
        self, *options: str, cwd: Path | None = None, **env: str
    ) -> subprocess.Popen[bytes]:
        local = ("--nthreads", "1", "--no-dashboard", "--local-directory", str(self.folder))
        self.workers.append(self._start("worker", *local, *options, cwd=cwd, **env))
        return self.workers[-1]

    def close(self) -> None:
        for process in (*self.workers, self.scheduler):
            kill_family(process)
        self.file.unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def worker_processes(self) -> list[psutil.Process]:
        parents = (self.scheduler, *self.workers)
        return [each for parent in parents for each in worker_processes(parent.pid)]

    def _start_scheduler(self) -> subprocess.Popen[bytes]:
        return self._start("scheduler", "--port", "0", "--no-dashboard")

    def _start(self, *command: str, cwd: Path | None = None, **env: str) -> subprocess.Popen[bytes]:
        with (self.folder / "dask.log").open("ab") as log:
            return subprocess.Popen(
                [*_DASK, *command, *_ON_LOOPBACK, "--scheduler-file", str(self.file)],
                stdout=log,
                stderr=log,
                cwd=cwd,
                env=os.environ | env,
            )


class AdaptiveProcesses(DaskProcesses):
    """A scheduler that has no workers until it has tasks, and then up to two."""

    def _start_scheduler(self) -> subprocess.Popen[bytes]:
        script = (
            "import distributed, sys, threading\n"
            "cluster = distributed.LocalCluster(n_workers=0, threads_per_worker=1, "
            f"scheduler_kwargs={{'scheduler_file': sys.argv[1]}}, **{LOOPBACK})\n"
            "cluster.adapt(minimum=0, maximum=2)\n"
            "threading.Event().wait()"
        )
        with (self.folder / "dask.log").open("ab") as log:
            command = [sys.executable, "-c", script, str(self.file)]
            return subprocess.Popen(command, stdout=log, stderr=log)
