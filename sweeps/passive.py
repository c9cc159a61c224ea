"""Two small passive receivers on the flow's axis in 3D, after one pulse at t = 0."""

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]


def passive(
    start: Times, end: Times, *, N: float, volume: float, distance: float, v: float, D: float
) -> tuple[Times, Times]:
    """The molecules inside each receiver when a window ends: its volume times the concentration."""
    spread = 4 * D * end
    peak = N * volume / (np.pi * spread) ** 1.5
    upstream = peak * np.exp(-((distance + v * end) ** 2) / spread)
    downstream = peak * np.exp(-((distance - v * end) ** 2) / spread)
    return upstream, downstream
