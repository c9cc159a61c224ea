"""The line's window means for many trial values at once, without an arrival law for each.

Once a receiver's signal is under way, its eigenfunction series integrates in closed form. Before
that the series would cancel, so a pulse takes its `images`. Where those cancel too, and for steady
emission, the density is summed by Gauss–Legendre panels, from its peak as far as it counts.
"""

import math

import numpy as np

from molsweep.channel.line.arrival import NODES, WEIGHTS, Geometry, density
from molsweep.channel.line.images import arrived_by, between, images_needed
from molsweep.channel.line.steady import MU, steady
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel, kernel

NEAREST = 1e-13  # of the separation; a transmitter on a receiver is moved this far off it
_SERIES_AGE = 0.015  # in units of d²/D; the series is used from here on at the earliest
_SERIES_SCORE = 3.0  # and once near²/4Dt is below this, which bounds its cancellation
_IMAGES_UNTIL = 4.0  # times as late, a window that opened before then may end
_UNDERFLOW = -746.0
_MODES = 18
_NEGLIGIBLE = 37.0  # e-folds

Way = tuple[bool, bool]
"""Whether the emission is a pulse, and whether its images may be used."""


@kernel
def _score(geometry: Geometry, t: float) -> float:
    """The density is about exp(−score²). The score falls with time, through 0 at the peak."""
    near, _, D, kappa = geometry
    return (near - 2 * D * kappa * t) / math.sqrt(4 * D * t) if t > 0 else math.inf


@kernel
def _time(geometry: Geometry, score: float) -> float:
    near, _, D, kappa = geometry
    root = abs(score) * math.sqrt(D) + math.sqrt(score**2 * D + 2 * D * kappa * near)
    return (near / root if score >= 0 else root / (2 * D * kappa)) ** 2


@kernel
def _march(geometry: Geometry, t: float, limit: float, stop: float) -> tuple[float, float]:
    """∫f and ∫(stop − t)·f from `t` to `limit`, in panels that widen as f falls."""
    mass = ramp = fallen = 0.0
    side = 1.0 if limit > t else -1.0
    size = top = abs(_score(geometry, t))
    while t != limit and fallen < _NEGLIGIBLE and size < 40:
        size = min(size + 1.2, math.sqrt(size**2 + 5 + 0.7 * fallen))
        ratio = 1.9 + 0.05 * fallen
        if side > 0:
            edge = min(_time(geometry, -size) if geometry[3] else math.inf, t * ratio, limit)
        else:
            edge = max(_time(geometry, size), t / ratio, limit)
        half, middle = abs(edge - t) / 2, (edge + t) / 2
        for j in range(NODES.size):
            part = half * WEIGHTS[j] * density(geometry, middle + half * NODES[j])
            mass += part
            ramp += part * (stop - middle - half * NODES[j])
        if edge == t:
            break
        t, size = edge, abs(_score(geometry, edge))
        fallen = size**2 - top**2
    return mass, ramp


@kernel
def _early(geometry: Geometry, start: float, stop: float) -> tuple[float, float]:
    """∫f and ∫(stop − t)·f from `start` to `stop`."""
    if stop <= start:
        return 0.0, 0.0
    near, _, D, kappa = geometry
    peak = min(max(near / (2 * D * kappa), start), stop)
    before, after = _march(geometry, peak, start, stop), _march(geometry, peak, stop, stop)
    return before[0] + after[0], before[1] + after[1]


@inner_kernel
def _weigh_modes(geometry: Geometry, length: float, is_pulse: bool, modes: Floats) -> None:
    """What each mode gives a pulse's window of this length, or takes from a steady emission's."""
    near, far, D, kappa = geometry
    d = near + far
    for n in range(1, _MODES + 1):
        rate = D * (kappa**2 + (n * math.pi / d) ** 2)
        sign = -1.0 if near > far and n % 2 == 0 else 1.0
        size = 2 * D / d**2 * sign * n * math.pi * math.sin(n * math.pi * min(near, far) / d)
        share = -math.expm1(-rate * length) if rate * length < _NEGLIGIBLE else 1.0
        modes[n - 1] = size * share / (rate if is_pulse else rate**2)


@inner_kernel
def _series(geometry: Geometry, t: float, modes: Floats) -> float:
    near, far, D, kappa = geometry
    age = D * t * (math.pi / (near + far)) ** 2
    exponent = kappa * (near - D * kappa * t) - age
    if exponent < _UNDERFLOW:
        return 0.0
    total, decay, fall = 0.0, 1.0, math.exp(-2 * age)
    step = fall * math.sqrt(fall)
    for n in range(_MODES):
        total += modes[n] * decay
        decay, step = decay * step, step * fall
        if decay < 1e-20:
            break
    return total * math.exp(exponent)


@inner_kernel
def _receiver(
    geometry: Geometry, windows: tuple[Floats, Floats], way: Way, modes: Floats, out: Floats
) -> None:
    """A pulse's share in each window, or the seconds' worth of steady signal."""
    (starts, lengths), (is_pulse, by_images) = windows, way
    near, far, D, kappa = geometry
    d = near + far
    whole = math.expm1(-2 * kappa * far) / math.expm1(-2 * kappa * d) if kappa else far / d
    switch = max(_SERIES_AGE * d**2, near**2 / (4 * _SERIES_SCORE)) / D
    reached, arrived, weighed = 0.0, 0.0, math.nan
    imaged, images, so_far = math.nan, 0, (0.0, 0.0, 0.0)
    for i in range(starts.size):
        start, length, total = starts[i], lengths[i], 0.0
        stop = start + length
        if by_images and start < switch and stop < _IMAGES_UNTIL * switch:
            count = images_needed(geometry, stop)
            is_next = start == imaged and count == images
            before = so_far if is_next else arrived_by(geometry, start, count)
            imaged, images, so_far = stop, count, arrived_by(geometry, stop, count)
            out[i] = between(before, so_far) / whole
            if out[i] >= 0:
                continue
        if start < switch:
            stop = min(stop, switch)
            if not is_pulse and abs(start - reached) > 4e-16 * start:
                arrived = _early(geometry, 0.0, start)[0]
            mass, ramp = _early(geometry, start, stop)
            total = mass if is_pulse else arrived * min(length, switch - start) + ramp
            reached, arrived = stop, arrived + mass
            start, length = switch, length - (switch - start)
        if length > 0:
            if length != weighed:
                _weigh_modes(geometry, length, is_pulse, modes)
                weighed = length
            series = _series(geometry, start, modes)
            total += series if is_pulse else whole * length - series
        out[i] = max(total, 0.0) / whole


@kernel
def window_means(trials: Floats, starts: Floats, lengths: Floats, way: Way) -> Floats:
    """Over (trial, window, rx), from rows of d1, d2, v, D, k and then mu or N."""
    means = np.empty((trials.shape[0], starts.size, 2))
    modes, shares = np.empty(_MODES), np.empty(starts.size)
    for trial in range(trials.shape[0]):
        d1, d2, v, D, k, emission = trials[trial]
        totals = steady(d1, d2, v, D, k, emission, 1.0, MU)
        kappa = math.sqrt((v / (2 * D)) ** 2 + k / D)
        d1, d2 = d1 or NEAREST * d2, d2 or NEAREST * d1
        for rx in range(2):
            geometry = (d2, d1, D, kappa) if rx else (d1, d2, D, kappa)
            _receiver(geometry, (starts, lengths), way, modes, shares)
            for i in range(starts.size):
                means[trial, i, rx] = totals[rx] * shares[i]
    return means
