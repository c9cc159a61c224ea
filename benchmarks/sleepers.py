"""A large cluster on a small machine: real Dask workers with many threads, which sleep.

The scheduler, the client and the store are real. A block's computation is replaced by a sleep,
after which the worker writes the block's record and returns sums of the real size. It writes no
chunks: making them is part of the work that a real cluster spreads over its own machines.
"""

import os
import threading
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from distributed import Client

import molsweep as ms
from molsweep.cube.blocks import point_of
from molsweep.cube.schema import layout_of
from molsweep.cube.sums import SUM_NAMES, Sums
from molsweep.definition.review import review
from molsweep.support.arrays import Floats
from molsweep.worker import task
from molsweep.worker.point import PointWork, work_at
from molsweep_store.blocks import BlockIO, Parcel
from molsweep_store.geometry import Block
from processes import DaskProcesses, write_sweep

_PROCESSES = 4
_POINTS, _BLOCK_SEEDS = 100, 32
_GRID = {"unknown": ["v", "mu"], "xi": [0, 10], "S": list(range(1, 11))}
_spans: list[tuple[int, float, float]] = []
"""On a worker: each task's thread, start and end."""


class Use(NamedTuple):
    busy: float
    """The blocks' seconds over the slots', from the client's call to its return."""
    idle: dict[str, float]
    """The rest of the slots' time, as shares, by where it went."""
    cores: dict[str, float]
    """The CPU that each kind of process used."""


def busy_share(
    folder: Path, slots: int, block_seconds: float, seconds: float = 60, *, profiler: bool = False
) -> Use:
    """Of a sweep that would take `seconds` if no slot were ever idle."""
    blocks = round(slots * seconds / block_seconds / _POINTS)
    sweep = write_sweep(
        folder / "sleep.toml",
        channel={"d2": [10 + i / 4 for i in range(_POINTS)]},
        grid=_GRID | {"seeds": blocks * _BLOCK_SEEDS},
        store={"block_seeds": _BLOCK_SEEDS},
    )
    paths = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    env = {"PYTHONPATH": paths, "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": str(profiler)}
    with DaskProcesses(folder) as cluster, Client(cluster.address) as client:
        for _ in range(_PROCESSES):
            cluster.add_worker("--nthreads", str(slots // _PROCESSES), cwd=None, **env)
        client.wait_for_workers(_PROCESSES, timeout=120)
        client.run(_sleep_instead, sweep, block_seconds)
        review(ms.Sweep.from_file(sweep))  # loads the client's kernels
        processes = {
            "client": [psutil.Process()],
            "scheduler": [psutil.Process(cluster.scheduler.pid)],
            "workers": cluster.worker_processes(),
        }
        before, started = _cpu_seconds(processes), time.monotonic()
        cube = ms.run(sweep, folder / "sleep.zarr", client, progress=False)
        took, after = time.monotonic() - started, _cpu_seconds(processes)
        spans = [span for each in client.run(_task_spans).values() for span in each]
    if not cube.attrs["complete"]:
        raise RuntimeError(ms.status(folder / "sleep.zarr")["failures"])
    busy = blocks * _POINTS * block_seconds / (slots * took)
    idle = _idle_shares(np.array(spans) - [0, started, started], slots, took, busy)
    return Use(busy, idle, {name: (after[name] - before[name]) / took for name in processes})


def _cpu_seconds(processes: dict[str, list[psutil.Process]]) -> dict[str, float]:
    return {
        name: sum(sum(each.cpu_times()[:2]) for each in group) for name, group in processes.items()
    }


def _idle_shares(spans: Floats, slots: int, took: float, busy: float) -> dict[str, float]:
    threads = [spans[spans[:, 0] == thread] for thread in np.unique(spans[:, 0])]
    before = sum(each[:, 1].min() for each in threads) + took * (slots - len(threads))
    after = sum(took - each[:, 2].max() for each in threads)
    in_tasks = (spans[:, 2] - spans[:, 1]).sum()
    before, after, in_tasks = (float(each / (slots * took)) for each in (before, after, in_tasks))
    return {
        "before the first task": before,
        "within tasks": in_tasks - busy,
        "between tasks": 1 - before - in_tasks - after,
        "after the last task": after,
    }


def _task_spans() -> list[tuple[int, float, float]]:
    return _spans


def _sleep_instead(file: Path, seconds: float) -> None:
    """On a worker: compute one block, and have every other give its results after a sleep."""
    sweep, block = ms.Sweep.from_file(file), Block((0,), 0)
    layout = layout_of(sweep, _BLOCK_SEEDS, {}, {}).grown_from(None)
    work = work_at(sweep, layout, point_of(layout, block), {})
    first, parcel = task.compute(BlockIO(layout.geometry, block, lambda key: None), work)
    (record,) = parcel.records.values()

    def sleep(
        io: BlockIO, work: PointWork, theory: Sums | None = None
    ) -> tuple[task.Outcome, Parcel]:
        time.sleep(seconds)
        names = first.summary.keys() & SUM_NAMES if io.block.number else first.summary
        summary = {name: first.summary[name].copy() for name in names}
        return task.Outcome(summary), Parcel({}, {io.record_key: record})

    run = task.Task.run

    def timed(self: task.Task) -> task.Report:
        started, report = time.monotonic(), run(self)
        _spans.append((threading.get_native_id(), started, time.monotonic()))
        return report

    task.Task.run = timed  # type: ignore[method-assign]
    vars(task).update(compute=sleep, work_at=lambda *_: work)
