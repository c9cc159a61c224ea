"""When a molecule meets one of two moving receivers.

Alone, the receiver would meet it at an inverse Gaussian age a. The other receiver thins that law by
the chance that the path kept clear of it, which the method of images gives as

    Σ_m (1 + 2m/s)·exp(−m(m + s)/θ),    θ = D·a/(gap at birth · gap at arrival),

where m runs over all integers and s is the share of the gap that the molecule has to cross. That is
the fixed line's sum at another age, so it has a series of eigenfunctions too.
"""

import math
from typing import NamedTuple

from molsweep.support.kernels import kernel

_IMAGES_UNTIL = 0.15  # of θ


class Side(NamedTuple):
    """The channel as one receiver sees it."""

    near: float
    """The distance from the transmitter to this receiver at t = 0."""
    far: float
    """The same to the other receiver."""
    near_speed: float
    """How fast `near` grows."""
    far_speed: float
    v: float
    """The flow towards this receiver."""
    D: float
    k: float


@kernel
def distances(side: Side, t: float) -> tuple[float, float]:
    return side.near + side.near_speed * t, side.far + side.far_speed * t


@kernel
def gap_at(side: Side, t: float) -> float:
    near, far = distances(side, t)
    return near + far


@kernel
def reach_time(distance: float, speed: float) -> float:
    """When a distance that grows at `speed` is 0."""
    return -distance / speed if speed < 0 else math.inf


@kernel
def mean_speed(side: Side) -> float:
    """The distance over the mean age, for the molecules that a lone receiver absorbs."""
    return math.sqrt((side.near_speed - side.v) ** 2 + 4 * side.D * side.k)


@kernel
def _by_images(s: float, rest: float, theta: float) -> float:
    """Images that would cancel are taken in pairs, and `rest` is 1 − s."""
    total = 1.0 if s < rest else 0.0
    for m in range(1 if s < rest else 0, 4):
        if s < rest:
            depth = m * (m - s) / theta
            pair = 2 * s + (2 * m + s) * math.expm1(-2 * m * s / theta)
        else:
            depth = m * (m + s) / theta
            pair = -2 * rest - (2 * m + 1 + rest) * math.expm1(-(2 * m + 1) * rest / theta)
        if depth > 42:
            break
        total += math.exp(-depth) * pair / s
    return total


@kernel
def _by_modes(s: float, rest: float, theta: float) -> float:
    total, slowest = 0.0, math.pi**2 * theta
    for n in range(1, 6):
        if (n * n - 1) * slowest > 40:
            break
        sign = -1.0 if s > rest and n % 2 == 0 else 1.0
        decay = math.exp(s * s / (4 * theta) - n * n * slowest)
        total += sign * n * math.sin(n * math.pi * min(s, rest)) * decay
    return 4 * (math.pi * theta) ** 1.5 * total / s if total else 0.0


@kernel
def clear_chance(side: Side, birth: float, age: float) -> float:
    """The chance that a path which meets this receiver at `age` never touched the other."""
    (near, far), last_gap = distances(side, birth), gap_at(side, birth + age)
    if last_gap <= 0:
        return 0.0
    gap = near + far
    theta = side.D * age / (gap * last_gap)
    if theta > _IMAGES_UNTIL:
        return _by_modes(near / gap, far / gap, theta)
    return _by_images(near / gap, far / gap, theta)


@kernel
def pulse_rate(side: Side, t: float) -> float:
    """The density of arrival at `t`, for a molecule born at 0."""
    lead, spread = side.near + (side.near_speed - side.v) * t, 4 * side.D * t
    alone = math.exp(-side.k * t - lead * lead / spread) / (t * math.sqrt(math.pi * spread))
    return side.near * alone * clear_chance(side, 0.0, t)


@kernel
def pulse_peak(side: Side) -> float:
    """When a lone receiver's density is highest."""
    return side.near**2 / (3 * side.D + math.hypot(3 * side.D, mean_speed(side) * side.near))
