"""A large cluster on a small machine: real Dask workers with many threads, which sleep.

The scheduler, the client and the store are real. A block's computation is replaced by a sleep,
after which the worker writes the block's record and returns sums of the real size. It writes no
chunks: making them is part of the work that a real cluster spreads over its own machines.
"""

import os
import time
from pathlib import Path
from typing import NamedTuple

import psutil
from distributed import Client

import molsweep as ms
from molsweep.cube.blocks import point_of
from molsweep.cube.schema import layout_of
from molsweep.cube.sums import SUM_NAMES, Sums
from molsweep.definition.review import review
from molsweep.worker import task
from molsweep.worker.point import PointWork, work_at
from molsweep_store.blocks import BlockIO, Parcel
from molsweep_store.geometry import Block
from processes import DaskProcesses, write_sweep

_PROCESSES = 4
_POINTS, _BLOCK_SEEDS = 100, 32
_GRID = {"unknown": ["v", "mu"], "xi": [0, 10], "S": list(range(1, 11))}


class Use(NamedTuple):
    busy: float
    """The blocks' seconds over the slots', from the client's call to its return."""
    client_cores: float
    scheduler_cores: float


def busy_share(folder: Path, slots: int, block_seconds: float, seconds: float = 60) -> Use:
    """Of a sweep that would take `seconds` if no slot were ever idle."""
    blocks = round(slots * seconds / block_seconds / _POINTS)
    sweep = write_sweep(
        folder / "sleep.toml",
        channel={"d2": [10 + i / 4 for i in range(_POINTS)]},
        grid=_GRID | {"seeds": blocks * _BLOCK_SEEDS},
        store={"block_seeds": _BLOCK_SEEDS},
    )
    paths = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    with DaskProcesses(folder) as cluster, Client(cluster.address) as client:
        for _ in range(_PROCESSES):
            cluster.add_worker("--nthreads", str(slots // _PROCESSES), PYTHONPATH=paths)
        client.wait_for_workers(_PROCESSES, timeout=120)
        client.run(_sleep_instead, sweep, block_seconds)
        review(ms.Sweep.from_file(sweep))  # loads the client's kernels
        processes = psutil.Process(), psutil.Process(cluster.scheduler.pid)
        before, started = [sum(each.cpu_times()[:2]) for each in processes], time.monotonic()
        cube = ms.run(sweep, folder / "sleep.zarr", client, progress=False)
        took = time.monotonic() - started
        used = [
            sum(each.cpu_times()[:2]) - then for each, then in zip(processes, before, strict=True)
        ]
    if not cube.attrs["complete"]:
        raise RuntimeError(ms.status(folder / "sleep.zarr")["failures"])
    return Use(blocks * _POINTS * block_seconds / (slots * took), used[0] / took, used[1] / took)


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

    vars(task).update(compute=sleep, work_at=lambda *_: work)
