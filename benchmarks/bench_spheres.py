"""Spheres in 3D: the engines beside Smoldyn, and Figure 4's sweep beside the one on a line."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import molsweep as ms
from measure import Result, molsweep
from peer_smoldyn import race_smoldyn, run_smoldyn
from processes import PAPER_CHANNEL

RADIUS = 10
SPHERES = ms.Channel(**PAPER_CHANNEL, radius=RADIUS)


def spheres_speed(folder: Path) -> Iterator[Result]:
    return race_smoldyn(folder, {"brownian": 50, "first-passage": 10_000}, RADIUS)


def spheres_bias(folder: Path) -> Iterator[Result]:
    """A target is met only if the whole 95% interval lies within it."""
    truth = np.array(SPHERES.signal())

    def bias(means: object, windows: int) -> tuple[str, bool]:
        errors, spreads = 100 * (np.asarray(means) / truth - 1), 100 / np.sqrt(truth * windows)
        found = ", ".join(f"{x:+.2f} ± {se:.2f}%" for x, se in zip(errors, spreads, strict=True))
        return found, bool((abs(errors) + 1.96 * spreads < 0.3).all())

    found, _ = bias(run_smoldyn(folder, 1e-3, 310, RADIUS)[1], 600)
    yield Result("Smoldyn's bias in 3D at RX1, RX2, dt = 1 ms", found)
    for engine in ("brownian", "first-passage"):
        counts = ms.simulate(SPHERES, engine=engine, windows=400_000, dt=1e-3).values[0]
        found, is_met = bias(counts.mean(axis=0), len(counts))
        yield Result(f"{engine}'s bias in 3D at RX1, RX2", found, "within 0.3%", is_met)


def spheres_sweep(folder: Path) -> Iterator[Result]:
    """Whole commands in turn. The better of two leaves out the compiling of kernels."""

    def seconds(name: str) -> float:
        shutil.rmtree(folder / "figure.zarr", ignore_errors=True)
        return molsweep("run", name, "--store", folder / "figure.zarr", "--workers", 2).seconds

    times = [seconds(name) for name in ("spheres-mse", "paper-mse") * 2]
    spheres, line = min(times[::2]), min(times[1::2])
    found = f"{spheres / line:.2f}× ({spheres:.0f} s and {line:.0f} s)"
    yield Result("Figure 4 for spheres over the line's", found, "≤ 3×", spheres / line <= 3)


PARTS = (spheres_speed, spheres_bias, spheres_sweep)
