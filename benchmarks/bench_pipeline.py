"""Whole commands, with all their processes: throughput, scaling, start-up and queries."""

import shutil
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import molsweep as ms
from measure import Result, Usage, busy_cores, cpu_seconds, molsweep
from peer_xyzpy import run_xyzpy
from processes import MOLSWEEP, kill_family, wait_until, write_sweep

FIGURE_4 = {
    "unknown": ["d2", "v", "mu", "k"],
    "estimator": ["de", "rx1", "rx2"],
    "xi": [0, 10],
    "S": list(range(1, 21)),
}
CELLS = 4 * 3 * 2 * 20


def fresh_run(folder: Path, engine: str, workers: int = 2, **tables: dict[str, Any]) -> Usage:
    shutil.rmtree(folder / "run.zarr", ignore_errors=True)
    sweep = write_sweep(folder / "run.toml", engine, **tables)
    return molsweep("run", sweep, "--store", folder / "run.zarr", "--workers", workers)


def throughput(folder: Path) -> Iterator[Result]:
    peer_seconds, estimates = run_xyzpy(folder, FIGURE_4, 500)
    peer, seeds = estimates.size / peer_seconds, -(-(10**8) // CELLS)
    ours = (
        CELLS * seeds / fresh_run(folder, "poisson", grid=FIGURE_4 | {"seeds": seeds}).cpu_seconds
    )
    cube = ms.open(folder / "run.zarr")
    agreement = float((((estimates - cube.truth) ** 2).mean("seed") / cube.mse).mean())
    yield Result("xyzpy", f"{peer:,.0f} estimates a CPU second; MSEs {agreement:.3f} of ours")
    found = f"{ours / peer:.0f}× ({ours / 1e6:.1f} million a CPU second)"
    yield Result("1e8 estimates stored, over xyzpy", found, "≥ 100×", ours / peer >= 100)


def workers(folder: Path) -> Iterator[Result]:
    grid = FIGURE_4 | {"seeds": 24_000}
    times = [fresh_run(folder, "brownian", n, grid=grid).seconds for n in (1, 2) * 2]
    one, two = min(times[::2]), min(times[1::2])  # in turn, since a shared machine's speed drifts
    found = f"{one / two:.2f}× ({one:.0f} s and {two:.0f} s)"
    yield Result("Two workers over one, start-up included", found, "≥ 1.8×", one / two >= 1.8)


def seeds(folder: Path) -> Iterator[Result]:
    for engine, mu, few in (
        ("first-passage", 1000, 20_000),
        ("first-passage", 1e6, 60),
        ("brownian", 1e6, 1),
    ):
        grid = FIGURE_4 | ({"S": [1, 2]} if engine == "brownian" else {})
        small, large = (
            fresh_run(folder, engine, channel={"mu": mu}, grid=grid | {"seeds": n})
            for n in (few, 10 * few)
        )
        growth, sizes = large.seconds / small.seconds, (small.peak_bytes, large.peak_bytes)
        yield Result(
            f"{few:,} to {10 * few:,} seeds, {engine}, mu = {mu:g}",
            f"time {growth:.1f}×; peak {sizes[0] / 1e6:.0f} to {sizes[1] / 1e6:.0f} MB",
            "≤ 10×; flat, < 600 MB",
            growth <= 10 and sizes[1] < min(600e6, 1.25 * sizes[0]),
        )


def start(folder: Path) -> Iterator[Result]:
    grid, store = FIGURE_4 | {"seeds": 100_000}, folder / "start.zarr"
    shutil.rmtree(store, ignore_errors=True)
    sweep = write_sweep(folder / "start.toml", grid=grid, store={"block_seeds": 1})
    started, command = time.monotonic(), [*MOLSWEEP, "run", str(sweep), "--store", str(store)]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        wait_until((store / "_ledger" / "blocks").exists)
        seconds = time.monotonic() - started
    finally:
        kill_family(process)
    yield Result("First of 100,000 tasks stored after", f"{seconds:.1f} s", "≤ 5 s", seconds <= 5)
    yield Result("molsweep --help", f"{min(molsweep('--help').seconds for _ in range(3)):.2f} s")


def queries(folder: Path) -> Iterator[Result]:
    grid, stores = {"unknown": "v", "xi": [0, 10], "S": [1, 2, 5]}, []
    for count in (1000, 1_000_000):
        fresh_run(folder, "poisson", grid=grid | {"seeds": count})
        stores.append((folder / "run.zarr").rename(Path(mkdtemp(dir=folder), "run.zarr")))
    for name in ("query", "status"):
        times = [cpu_seconds(partial(getattr(ms, name), store)) for store in stores * 10]
        small, large = min(times[::2]), min(times[1::2])
        found = f"{large / small:.2f}× ({large * 1e3:.1f} ms)"
        yield Result(f"ms.{name}, 1e6 seeds over 1e3", found, "about 1×", large / small < 1.5)


def forecast(folder: Path) -> Iterator[Result]:
    for name in ms.bundled_sweeps():
        yield _plan_over_run(name, name, folder)
    with busy_cores():
        yield _plan_over_run("paper-min-s", "paper-min-s, cores busy", folder)


def _plan_over_run(name: str, label: str, folder: Path) -> Result:
    plan, store = ms.plan(name, workers=2), Path(mkdtemp(dir=folder), "run.zarr")
    seconds = molsweep("run", name, "--store", store, "--workers", 2).seconds
    size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    ratios = plan.seconds / seconds, plan.bytes / size
    found = f"time {ratios[0]:.2f}×, size {ratios[1]:.2f}×"
    return Result(f"plan over run, {label}", found, "0.5 to 2×", all(0.5 <= x <= 2 for x in ratios))


def paper(folder: Path) -> Iterator[Result]:
    seconds = molsweep("paper", "--out", folder / "paper", "--workers", 2).seconds
    yield Result("molsweep paper, two workers", f"{seconds:.0f} s", "about 60 s", seconds < 75)


PARTS = (throughput, workers, seeds, start, queries, forecast, paper)
