"""Long records' memory and time, and least squares on a sensor's trace."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import molsweep as ms
from measure import Result, Usage, cpu_seconds, molsweep
from molsweep.support.arrays import Floats

EXAMPLES = Path(__file__).parents[1] / "examples"
CHANNEL = {"d1": 20, "d2": 20, "v": 6, "D": 79.4, "k": 0.8, "mu": 1000, "delta": 0.5}
BOUNDS = {"gain": (1, 500), "v": (1, 100), "D": (5, 1000)}


def long_records(folder: Path) -> Iterator[Result]:
    """`ml` for D on the paper's channel from t = 0, as a whole command and as a call."""
    channel, lines = ms.Channel(**CHANNEL), (f"{k} = {x}\n" for k, x in CHANNEL.items())
    (file := folder / "long.toml").write_text("[channel]\n" + "".join(lines))
    counts = ms.simulate(channel, engine="poisson", windows=10**6, xi=10, warmup=0).values[0]

    def command(windows: int) -> Usage:
        np.save(saved := folder / "long.npy", counts[:windows])
        options = "--unknown", "D", "--estimator", "ml", "--warmup", 0
        return molsweep("estimate", saved, "--channel", file, *options)

    def call(windows: int) -> float:
        shorter = count(windows, -1)  # so that no try finds the model's means in a cache

        def fit() -> None:
            ms.estimate(
                counts[: next(shorter)], channel, "D", estimator="ml", warmup=0, progress=False
            )

        return cpu_seconds(fit, repeats=1)

    command(100)
    short, long = (command(windows).peak_bytes / 1e6 for windows in (10**4, 10**5))
    found = f"{long / short:.2f}×: {long:.0f} MB over {short:.0f} MB"
    yield Result(
        "ml's memory, 100,000 windows over 10,000", found, "at most 1.5×", long <= 1.5 * short
    )
    short, long = call(10**5), call(10**6)
    found = f"{long / short:.1f}×: {long:.2f} s over {short:.2f} s"
    yield Result(
        "ml's time, 1,000,000 windows over 100,000", found, "at most 12×", long <= 12 * short
    )


def sensor(folder: Path) -> Iterator[Result]:
    """The whole of `estimate` beside one local search. Both have read the file already."""
    times, volts = pd.read_csv(EXAMPLES / "sensor.csv").to_numpy().T
    readings, nudges = ms.read_counts(EXAMPLES / "sensor.csv"), count(1)
    channel = ms.custom_channel(
        f"{EXAMPLES}/puff.py:puff", gain=30, distance=100, v=20, D=50, delta=1
    )

    def puff(t: Floats, gain: float, v: float, D: float, offset: float) -> Floats:
        return (
            gain / np.sqrt(4 * np.pi * D * t) * np.exp(-((100 - v * t) ** 2) / (4 * D * t)) + offset
        )

    def ours() -> None:
        fresh = channel.replace(distance=100 + 1e-9 * next(nudges))  # so that no grid is reused
        ms.estimate(readings, fresh, list(BOUNDS), bounds=BOUNDS, settings={"delta": None})

    theirs = cpu_seconds(lambda: optimize.curve_fit(puff, times, volts, [40, 25, 90, 0.4]), 20)
    seconds = cpu_seconds(ours, 5)
    found = f"{seconds / theirs:.0f}×: {1e3 * seconds:.0f} ms over {1e3 * theirs:.2f} ms"
    yield Result(
        "ls on sensor.csv, over one curve_fit", found, "at most 300×", seconds <= 300 * theirs
    )


PARTS = (long_records, sensor)
