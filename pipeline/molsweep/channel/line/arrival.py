"""The law of a molecule's travel time, given that a chosen receiver absorbs it.

The density is a closed-form series: of images at short times, of eigenfunctions at long ones. Its
integrals are Gauss–Legendre sums over panels on which it changes by a few e-folds at most. Every
term is positive, so they keep their relative accuracy where the erfc forms of Theorem 1 cancel.
"""

import math

import numpy as np

from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
_IMAGES_UNTIL = 0.15  # in units of d²/D

Geometry = tuple[float, float, float, float]
"""The distances to this receiver and to the other, D, and κ = √(v²/4D² + k/D)."""


@kernel
def _image_pair(inner: float, offset: float, near: float, spread: float) -> float:
    """Σ ±x·exp((near² − x²)/spread) over the two images at x = inner and inner + 2·offset."""
    gap = -2 * offset - (inner + 2 * offset) * math.expm1(-4 * (inner + offset) * offset / spread)
    return math.exp(-(inner - near) * (inner + near) / spread) * gap


@kernel
def density(geometry: Geometry, t: float) -> float:
    """The density, up to a constant factor."""
    near, far, D, kappa = geometry
    d = near + far
    age = D * t / (d * d)
    total = 0.0
    if age > _IMAGES_UNTIL:
        for n in range(1, 7):
            sign = -1.0 if near > far and n % 2 == 0 else 1.0
            mode = n * math.pi
            total += sign * mode * math.sin(mode * min(near, far) / d) * math.exp(-(mode**2) * age)
        return 2 * D / (d * d) * total * math.exp(kappa * (near - D * kappa * t))
    spread = 4 * D * t
    total = _image_pair(near, far, near, spread) if near > far else near
    if age > 0.01:
        for n in range(1, 4):
            if near > far:
                total += _image_pair(2 * n * d + near, far, near, spread)
            else:
                total -= _image_pair(2 * n * d - near, near, near, spread)
    lead = near - 2 * D * kappa * t
    return total * math.exp(-lead * lead / spread) / (t * math.sqrt(math.pi * spread))


@kernel
def _integrals(geometry: Geometry, starts: Floats, stops: Floats) -> Floats:
    """Rows of ∫f, ∫(stop − t)·f and f(stop), for each interval."""
    rows = np.zeros((3, starts.size))
    for i in range(starts.size):
        half = (stops[i] - starts[i]) / 2
        for j in range(NODES.size):
            mass = half * WEIGHTS[j] * density(geometry, starts[i] + half * (1 + NODES[j]))
            rows[0, i] += mass
            rows[1, i] += mass * half * (1 - NODES[j])
        rows[2, i] = density(geometry, stops[i])
    return rows


def _panel_edges(geometry: Geometry) -> Floats:
    """Edges that follow each of the density's three factors: Gaussian, power law, slowest mode."""
    near, far, D, kappa = geometry
    speed = 2 * D * kappa
    scores = np.sqrt(np.concatenate([np.arange(0.25, 3, 0.5), np.arange(3, 703, 4.0)]) * D)
    roots = scores + np.sqrt(scores**2 + speed * near)
    early = (near / roots) ** 2
    mode_time = (near + far) ** 2 / (math.pi**2 * D)
    last = 2 * mode_time + 70 / (1 / mode_time + D * kappa**2)
    late = (roots[:26] / speed) ** 2 if kappa * (near + far) > 1e-3 else np.array([last])
    first, last = early[-1], min(last, late[-1])
    powers = np.geomspace(first, last, 2 + int(2 * math.log(last / first)))
    edges = np.unique(np.concatenate([early, late, powers, np.arange(1, 25) * 3 * mode_time]))
    return np.asarray(edges[edges <= last], dtype=float)


class ArrivalLaw:
    """Integrals and quantiles of the travel time to one receiver."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._edges = _panel_edges(geometry)
        mass, ramp, _ = _integrals(geometry, self._edges[:-1], self._edges[1:])
        self._scale = 1 / mass.sum()
        self._before = np.append(0, np.cumsum(mass)) * self._scale
        self._after = np.append(np.cumsum(mass[::-1])[::-1], 0) * self._scale
        growth = self._before[:-1] * np.diff(self._edges) + ramp * self._scale
        self._accrued = np.append(0, np.cumsum(growth))

    def accrued(self, start: Floats, length: Floats) -> Floats:
        """The distribution function's integral from `start` over `length`."""
        end = self._edges[-1]
        settled = np.clip(start - end + length, 0, length)
        unsettled = self._from_zero(np.minimum(start + length, end))
        unsettled -= self._from_zero(np.minimum(start, end))
        return np.asarray(np.maximum(unsettled, 0) + settled)

    def within(self, start: Floats, length: Floats) -> Floats:
        """The chance of a time in each interval, from whichever tail keeps its digits."""
        (early, late), (early_end, late_end) = self._tails(start), self._tails(start + length)
        return np.asarray(np.maximum(np.where(early < 0.5, early_end - early, late - late_end), 0))

    def quantile(self, chance: Floats, *, late: bool) -> tuple[Floats, Floats]:
        """The times with `chance` of arriving earlier (or later), and the density there."""
        sign, beyond = (-1, self._after) if late else (1, self._before)
        panel = np.searchsorted(sign * beyond, sign * chance) - 1
        low, high = self._edges[panel], self._edges[panel + 1]
        outer = beyond[panel + late]
        levels = np.log(np.maximum([beyond[panel], beyond[panel + 1], chance], 1e-300))
        times = low + (high - low) * (levels[2] - levels[0]) / (levels[1] - levels[0])
        for _ in range(4):  # Newton's method on the logarithm, which is almost linear in a panel
            mass, _, densities = self._scale * _integrals(
                self._geometry, high if late else low, times
            )
            reached = outer + sign * mass
            times = np.clip(
                times + sign * np.log(chance / reached) * reached / densities, low, high
            )
        return times, densities

    def _tails(self, times: Floats) -> tuple[Floats, Floats]:
        """The chances of arriving before and after each time."""
        times = np.clip(times, self._edges[0], self._edges[-1])
        panel = np.minimum(np.searchsorted(self._edges, times, "right"), self._edges.size - 1) - 1
        since = self._scale * _integrals(self._geometry, self._edges[panel], times)[0]
        until = self._scale * _integrals(self._geometry, times, self._edges[panel + 1])[0]
        return self._before[panel] + since, self._after[panel + 1] + until

    def _from_zero(self, times: Floats) -> Floats:
        times = np.maximum(times, self._edges[0])
        panel = np.searchsorted(self._edges, times, side="right") - 1
        starts = self._edges[panel]
        ramp = self._scale * _integrals(self._geometry, starts, times)[1]
        return np.asarray(self._accrued[panel] + self._before[panel] * (times - starts) + ramp)
