"""What molsweep adds to the cost of a user's simulator. Both figures include all start-up."""

import re
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from measure import Result, cpu_seconds, molsweep
from processes import PAPER_CHANNEL, write_sweep

_QUICK = """
def simulate(start, end, rng):
    rng.normal(size={draws})
    return rng.poisson([[27.12], [122.93]], (2, len(end)))
"""
_PLAIN = """
import sys, numpy as np
from simulator import simulate
start = 9 + 0.5 * np.arange(10)
for seed in range(int(sys.argv[1]), {seeds}, 2):
    for arguments in {points}:
        simulate(start, start + 0.5, np.random.default_rng(seed), **arguments)
"""
_GRID = {"unknown": "mu", "estimator": "de", "S": 10}


def _plainly(home: Path, seeds: int, points: list[dict[str, float]]) -> tuple[float, float]:
    """The time and the CPU time of two processes that share the seeds."""
    (home / "plain.py").write_text(_PLAIN.format(seeds=seeds, points=points))
    started, before, processes = time.monotonic(), _children_cpu(), []
    for half in "01":
        (home / half).mkdir()
        command, nowhere = [sys.executable, "../plain.py", half], subprocess.DEVNULL
        processes.append(subprocess.Popen(command, cwd=home / half, stdout=nowhere, stderr=nowhere))
    if any([process.wait() for process in processes]):  # noqa: C419 (wait for both)
        raise RuntimeError(f"{home / 'plain.py'} failed.")
    return time.monotonic() - started, _children_cpu() - before


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _sweep(home: Path, code: str, seeds: int, **options: object) -> Path:
    home.mkdir()
    (home / "simulator.py").write_text(code)
    tables: dict[str, Any] = {"grid": _GRID | {"seeds": seeds}, "simulation": {"warmup": 9}}
    tables["simulation.options"] = options
    return write_sweep(home / "sweep.toml", "simulator.py:simulate", **tables)


def quick_simulator(folder: Path, seeds: int = 60_000) -> Iterator[Result]:
    draws = int(1e3 / cpu_seconds(lambda: np.random.default_rng(0).normal(size=10**6)))
    sweep = _sweep(home := folder / "quick", _QUICK.format(draws=draws), seeds)
    plain = _plainly(home, seeds, [{}])[1]
    ours = molsweep("run", sweep, "--store", home / "cube.zarr", "--workers", 2).cpu_seconds
    found = f"{ours / plain:.2f}× ({ours:.1f} s; {plain / seeds * 1e3:.2f} ms × {seeds:,} seeds)"
    yield Result("CPU for a 1 ms simulator over a plain loop", found, "≤ 1.3×", ours <= 1.3 * plain)


def smoldyn_sweep(folder: Path, seeds: int = 144) -> Iterator[Result]:
    page = (Path(__file__).parents[1] / "docs/own-simulator.md").read_text("utf-8")
    code, steps = re.findall(r"# in_smoldyn.py\n(.*?)```", page, re.DOTALL)[0], [0.002, 0.01, 0.05]
    sweep = _sweep(home := folder / "smoldyn", code, seeds, dt=steps)
    plain = _plainly(home, seeds, [PAPER_CHANNEL | {"dt": dt} for dt in steps])[0]
    ours = molsweep("run", sweep, "--store", home / "cube.zarr", "--workers", 2).seconds
    found = f"{ours / plain:.2f}× ({ours:.1f} s and {plain:.1f} s)"
    yield Result(
        "The Smoldyn sweep over two plain processes", found, "≤ 1.15×", ours <= 1.15 * plain
    )


PARTS = (quick_simulator, smoldyn_sweep)
