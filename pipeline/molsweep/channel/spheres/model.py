"""Two absorbing spheres in 3D, for steady emission and for a pulse."""

import math
from functools import lru_cache

import numpy as np

from molsweep.channel.diffusive import Diffusive
from molsweep.channel.interface import Values, rounded_up
from molsweep.channel.parameters import Bounds
from molsweep.channel.spheres.arrival import Arrivals
from molsweep.channel.windows import Windows
from molsweep.numerics.tabulation import Tabulation, tabulate
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

# Default search ranges stop where the series is still sure to converge.
_STRONGEST_FLOW = 12.0  # |v|·radius/D
_LARGEST_RADIUS = 40.0  # over the separation

_NARROW_GAP = 3.0  # the radius over the separation

# Settling is impractical once it takes longer than both of these.
_MOST_WINDOWS = 10_000
_MOST_CROSSINGS = 100  # times to diffuse from one centre to the other


class Spheres(Diffusive):
    geometry = "spheres"
    accuracy = 1e-10

    @property
    def settles(self) -> bool:
        return self.emission == "mu"

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        means = np.empty((starts.size, 2))
        for rx, arrivals in enumerate(_arrivals(values)):
            each = arrivals.accrued if self.settles else arrivals.within
            means[:, rx] = values[self.emission] * each(starts, lengths)
        return means

    def steady_means(self, values: Values) -> Floats:
        if not self.settles:
            raise self._never_steady()
        return np.array([values["mu"] * self.delta * x.share for x in _arrivals(values)])

    def settling_time(self) -> float:
        """As on a line. Molecules that neither degrade nor drift away keep arriving for ever."""
        missing = np.array([max(1e-3 / math.sqrt(max(*self.signal(), 1e4)), 1e-12)])
        if not (self.k or self.v):
            raise _needs_warmup("With k = 0 and v = 0, the signal of spheres never settles")
        time = max(x.quantile(missing, late=True)[0][0] for x in self.arrival_laws())
        crossing = (self.separation + 2 * self.radius) ** 2 / self.D
        if time > max(_MOST_WINDOWS * self.delta, _MOST_CROSSINGS * crossing):
            raise _needs_warmup(
                f"With k = {self.k:g} and v = {self.v:g}, the signal of spheres takes "
                f"{time:.2g} s to settle"
            )
        return rounded_up(time)

    def default_bounds(self, unknown: str) -> Bounds:
        low, high = super().default_bounds(unknown)
        speed = abs(self.v)
        flow = max(_STRONGEST_FLOW, 1.05 * speed * self.radius / self.D)
        match unknown:
            case "v":
                high = min(high, flow * self.D / self.radius)
                return -high, high
            case "D":
                return max(low, speed * self.radius / flow), high
            case "radius":
                high = min(high, max(_LARGEST_RADIUS * self.separation, 1.05 * self.radius))
                return low, min(high, flow * self.D / speed if speed else high)
        return low, high

    def slopes(self, unknown: str, windows: Windows | None) -> tuple[float, ...]:
        """The steady slope by k is exact, since differences fail as it grows like 1/√k."""
        if unknown != "k" or windows is not None:
            return super().slopes(unknown, windows)
        if not (self.k or self.v):
            raise InputError(
                "With k = 0 and v = 0, the steady signal of spheres falls as √k, so it has no "
                "sensitivity to k and no bound. Give k above 0 or a flow, or another unknown."
            )
        first, second = (-self.mu * self.delta * x.first_moment() for x in self.arrival_laws())
        return first, second

    def tabulated(self, unknown: str, bounds: Bounds, windows: Windows | None) -> Tabulation:
        """Hardly any of a pulse escapes a narrow gap, so later windows hold mere round-off.

        No table could follow that to a relative error, so they get an absolute one.
        """
        radius = bounds[1] if unknown == "radius" else self.radius
        is_late = windows is not None and windows.start > 0 and not self.settles
        if not is_late or radius < _NARROW_GAP * self.separation:
            return super().tabulated(unknown, bounds, windows)
        pad = 1e-4 * self.N
        table = tabulate(
            lambda x: self.average(windows, {unknown: x}) + pad, *bounds, self.accuracy
        )
        table.series[:, 0] -= pad
        return table

    def shares(self) -> tuple[float, float]:
        """The chances that each receiver ever absorbs a molecule."""
        first, second = self.arrival_laws()
        return first.share, second.share

    def arrival_laws(self) -> tuple[Arrivals, Arrivals]:
        return _arrivals(self._values)


def _arrivals(values: Values) -> tuple[Arrivals, Arrivals]:
    return _cached_arrivals(*(float(values[x]) for x in ("d1", "d2", "radius", "v", "D", "k")))


@lru_cache(maxsize=64)
def _cached_arrivals(
    d1: float, d2: float, radius: float, v: float, D: float, k: float
) -> tuple[Arrivals, Arrivals]:
    return Arrivals((d1, d2, radius), 0, v, D, k), Arrivals((d1, d2, radius), 1, v, D, k)


def _needs_warmup(cause: str) -> InputError:
    return InputError(
        f"{cause}, as molecules wander far off and return. Give a warmup: the time in seconds "
        "from the start of emission to the first window."
    )
