"""Moving receivers: their sweep's time beside the fixed one's, and brownian's bias."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

import molsweep as ms
from bench_engines import PAPER
from measure import Result, cpu_seconds, molsweep

CLOSING = PAPER.replace(u1=2, u2=-1.5)
WINDOWS = 16
FEWEST_COUNTED = 2.5e7  # at either receiver, for a standard error of 0.02%


def moving_sweep(folder: Path) -> Iterator[Result]:
    def seconds(name: str) -> float:
        store = Path(mkdtemp(dir=folder), "run.zarr")
        return molsweep("run", name, "--store", store, "--workers", 2).seconds

    times = [seconds(name) for name in ("paper-mse", "moving-mse") * 2]  # the first compiles
    fixed, moving = min(times[::2]), min(times[1::2])
    found = f"{moving / fixed:.2f}× ({moving:.1f} s and {fixed:.1f} s)"
    yield Result("Figure 4, moving receivers over fixed", found, "≤ 3×", moving / fixed <= 3)


def moving_engines(folder: Path) -> Iterator[Result]:
    """Each simulates the bundled sweep's 10 s."""
    moving = PAPER.replace(u1=-1, u2=2)
    for engine, seeds in (("brownian", 100), ("first-passage", 5000)):
        run = partial(ms.simulate, engine=engine, windows=20, seeds=seeds, warmup=0)
        fixed, ours = (cpu_seconds(partial(run, channel)) for channel in (PAPER, moving))
        found = (
            f"{ours / fixed:.1f}× ({ours / (seeds * moving.emitted(10)) * 1e9:.0f} ns a molecule)"
        )
        yield Result(f"{engine}'s time, moving receivers over fixed", found)


def moving_bias(folder: Path) -> Iterator[Result]:
    """A target is met only if the whole 95% interval lies within it."""
    for name, channel, dt in (
        ("closing in", CLOSING, 1e-3),
        ("drifting", PAPER.replace(u1=2, u2=2, k=0), 0.01),
        ("a pulse", CLOSING.replace(N=1e4, k=0), 0.01),
    ):
        each = np.array(channel.absorbed(WINDOWS * channel.delta))
        seeds = int(FEWEST_COUNTED / each.min()) + 1
        counts = ms.simulate(channel, engine="brownian", windows=WINDOWS, seeds=seeds, dt=dt)
        errors = 100 * (counts.sum(["seed", "window"]).values / (seeds * each) - 1)
        spreads = 100 / np.sqrt(seeds * each)
        yield Result(
            f"brownian's bias, {name}, dt = {dt * 1e3:g} ms",
            ", ".join(f"{x:+.3f} ± {se:.3f}%" for x, se in zip(errors, spreads, strict=True)),
            "within 0.1%",
            bool((abs(errors) + 1.96 * spreads < 0.1).all()),
        )


PARTS = (moving_sweep, moving_engines, moving_bias)
