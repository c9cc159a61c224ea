"""One pulse in a round duct with Poiseuille flow, and a receiver across the whole duct."""

import numpy as np
from numpy.typing import NDArray


def simulate(
    start: NDArray[np.float64],
    end: NDArray[np.float64],
    rng: np.random.Generator,
    *,
    distance: float,
    v: float,
    D: float,
    N: float,
    width: float,
    dt: float,
) -> NDArray[np.intp]:
    """`v` is the mean velocity, and `width` the diameter. A step into the wall is not taken."""
    radius, molecules = width / 2, rng.poisson(N)
    # Each molecule's place across the duct is a complex number. They start evenly spread.
    across = radius * np.sqrt(rng.random(molecules)) * np.exp(2j * np.pi * rng.random(molecules))
    gap, arrivals = np.full(molecules, distance), []
    for step in range(round(end[-1] / dt)):
        kicks = rng.normal(0, np.sqrt(2 * D * dt), (3, gap.size))
        new_gap = gap - 2 * v * (1 - abs(across / radius) ** 2) * dt - kicks[0]
        moved = across + kicks[1] + 1j * kicks[2]
        across = np.where(abs(moved) < radius, moved, across)
        # A molecule may touch the receiver during a step and still end it on the near side.
        has_arrived = rng.exponential(D * dt, gap.size) > gap * new_gap
        arrivals += [(step + 0.5) * dt] * int(has_arrived.sum())
        gap, across = new_gap[~has_arrived], across[~has_arrived]
    return np.histogram(arrivals, [start[0], *end])[0]
