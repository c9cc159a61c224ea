"""What exact sums, intervals and the newer axes cost, beside the released commit."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from bench_pipeline import FIGURE_4, fresh_run
from measure import Result
from processes import MOLSWEEP, PAPER_CHANNEL, write_sweep
from released import COMMIT, released_environment

_JOINT = f"""
import sys, time, molsweep as ms
channel = ms.Channel(**{PAPER_CHANNEL})
ms.exact_mse(channel.replace(mu=900), "v", estimator="joint")
started = time.process_time()
for unknown in sys.argv[1:]:
    ms.exact_mse(channel, unknown, estimator="joint", xi=[[0], [10]], S=range(1, 21))
print(time.process_time() - started)
"""


def joint(folder: Path) -> Iterator[Result]:
    """On Figure 4's ξ and S."""
    for unknowns in (["d2", "v", "mu", "k"], ["D"]):
        then, now = (
            float(subprocess.check_output([sys.executable, "-c", _JOINT, *unknowns], env=env))
            for env in (released_environment(folder), os.environ)
        )
        what = f"joint's exact MSE of {', '.join(unknowns)}, over {COMMIT}"
        found = f"{now / then:.3f}× ({now:.2f} s and {then:.2f} s)"
        yield Result(what, found, "≤ 0.1×", now <= then / 10)


def plain(folder: Path) -> Iterator[Result]:
    """A sweep that uses nothing new: the better of two runs each, after one that compiles."""
    sweep = write_sweep(folder / "plain.toml", "first-passage", grid=FIGURE_4 | {"seeds": 50_000})
    command = [*MOLSWEEP, "run", str(sweep), "--store", "plain.zarr", "--workers", "2"]
    times = []
    for env in (released_environment(folder), dict(os.environ)) * 3:
        shutil.rmtree(folder / "plain.zarr", ignore_errors=True)
        started = time.monotonic()
        subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
        times.append(time.monotonic() - started)
    then, now = min(times[2::2]), min(times[3::2])
    found = f"{now / then:.2f}× ({now:.1f} s and {then:.1f} s)"
    yield Result(f"Figure 4's grid, 50,000 seeds, over {COMMIT}", found, "≤ 1×", now <= then)


def coverage(folder: Path) -> Iterator[Result]:
    grid = FIGURE_4 | {"seeds": 2000}
    fresh_run(folder, "poisson", 1, grid=grid | {"seeds": 2, "confidence": 0.95})  # compiles
    for engine in ("brownian", "poisson"):
        without, with_intervals = (
            fresh_run(folder, engine, grid=grid | more).seconds
            for more in ({}, {"confidence": 0.95})
        )
        ratio = with_intervals / without
        found = f"{ratio:.2f}× ({with_intervals:.1f} s and {without:.1f} s)"
        yield Result(f"Figure 4's sweep with confidence, {engine}", found, "≤ 3×", ratio <= 3)


PARTS = (joint, plain, coverage)
