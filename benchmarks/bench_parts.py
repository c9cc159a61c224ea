"""Job arrays: how even the parts are, and what it costs to gather them."""

import os
import shutil
import subprocess
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean

from distributed import Client, LocalCluster

import molsweep as ms
from bench_pipeline import FIGURE_4
from measure import Result, molsweep
from processes import LOOPBACK, write_sweep

_NUMBERS = range(1, 11)


@contextmanager
def _client(workers: int) -> Iterator[Client]:
    with (
        warnings.catch_warnings(action="ignore"),
        LocalCluster(n_workers=workers, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        yield client


def gather(folder: Path) -> Iterator[Result]:
    homes = {size: folder / f"parts-{size:g}" for size in (1e8, 1e9)}
    trial = write_sweep(folder / "trial.toml", grid=FIGURE_4 | {"seeds": 100_000})
    bytes_a_seed = ms.plan(trial).bytes / 100_000
    with _client(2) as client:
        for size, home in homes.items():
            home.mkdir()
            sweep = write_sweep(
                home / "s.toml", grid=FIGURE_4 | {"seeds": int(size / bytes_a_seed)}
            )
            for number in _NUMBERS:
                store = home / f"parts/{number}.zarr"
                ms.run(sweep, store, client, part=(number, 10), progress=False)
    os.sync()
    small, large = (
        molsweep("run", home / "s.toml", "--store", home / "all", "--reuse", home / "parts/*")
        for home in homes.values()
    )
    home, started = homes[1e9], time.monotonic()
    subprocess.run(["cp", "-r", home / "parts", home / "copies"], check=True)
    copying = time.monotonic() - started
    verifying = molsweep("verify", home / "all").seconds
    size = sum(file.stat().st_size for file in (home / "all").rglob("*") if file.is_file())
    for each in homes.values():
        shutil.rmtree(each)
    ratio, growth = large.seconds / (copying + verifying), large.peak_bytes / small.peak_bytes
    times = f"{large.seconds:.1f} s for {size / 1e9:.2f} GB; {copying:.1f} s and {verifying:.1f} s"
    found = f"{ratio:.2f}× ({times})"
    yield Result("Gathering ten parts, over cp -r and verify", found, "≤ 3×", ratio <= 3)
    found = f"{growth:.2f}× ({large.peak_bytes / 1e6:.0f} MB)"
    yield Result("Its peak memory, over that at a tenth", found, "≤ 1.5×", growth <= 1.5)


def shares(folder: Path) -> Iterator[Result]:
    """By the worker's CPU time, since the same start-up for each would flatter the ratio."""
    channel, grid = {"mu": [100, 300, 1000, 3000, 10_000]}, FIGURE_4 | {"seeds": 400}
    sweep = ms.Sweep.from_file(
        write_sweep(folder / "s.toml", "brownian", channel=channel, grid=grid)
    )
    with _client(1) as client:
        ms.run(sweep.replace(grid={"seeds": 1}), folder / "warm.zarr", client, progress=False)
        seconds = []
        for number in _NUMBERS:
            started = sum(client.run(time.process_time).values())
            ms.run(sweep, folder / f"share-{number}", client, part=(number, 10), progress=False)
            seconds.append(sum(client.run(time.process_time).values()) - started)
    ratio = max(seconds) / fmean(seconds)
    found = f"{ratio:.2f}× ({min(seconds):.1f} to {max(seconds):.1f} s)"
    yield Result("The slowest of ten parts, over their mean", found, "≤ 1.2×", ratio <= 1.2)


PARTS = (gather, shares)
