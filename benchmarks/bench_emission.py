"""What a train of 1,000 bits costs, over one pulse in the same 4,000 windows."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import molsweep as ms
from measure import Result, cpu_seconds

WINDOWS = 4000
BITS = "".join(map(str, np.random.default_rng(0).integers(2, size=1000)))
SPHERE = ms.Channel(distance=10, radius=5, v=0, D=79.4, k=0, N=2000, delta=0.05)
CHANNELS = {
    "one sphere": SPHERE,
    "a line": SPHERE.replace(d1=10, d2=15, radius=None, v=6, k=0.1),
    "two spheres": SPHERE.replace(d1=10, d2=15, v=6, k=0.1),
}
PERIODS = {"4 windows a bit": 0.2, "3.97 windows a bit": 0.1987}


def _means(channel: ms.Channel) -> object:
    return channel.window_signal(channel.delta * np.arange(1, WINDOWS + 1))


def _counts(channel: ms.Channel) -> object:
    return ms.simulate(channel, engine="poisson", windows=WINDOWS, seeds=100, xi=2)


def trains(folder: Path) -> Iterator[Result]:
    """Summing the releases one by one would cost about 250 times as much."""
    jobs = [(f"Means on {name}", _means, pulse) for name, pulse in CHANNELS.items()]
    for what, job, pulse in (*jobs, ("100 seeds by poisson", _counts, SPHERE)):
        alone = cpu_seconds(partial(job, pulse))
        for spacing, period in PERIODS.items():
            seconds = cpu_seconds(partial(job, pulse.replace(bits=BITS, period=period)))
            found = f"{seconds / alone:.1f}× ({seconds * 1e3:.1f} ms)"
            yield Result(f"{what}, {spacing}", found, "under 10×", seconds < 10 * alone)


PARTS = (trains,)
