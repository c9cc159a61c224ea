"""What one receiver on a line absorbs, and when.

With w = √(v² + 4Dk), it absorbs a share exp((v − w)d/2D), after an inverse Gaussian time. With
z = d/√(4Dt) and y = wt/√(4Dt), the chance that this time is under t is

    G(t) = exp(−(z − y)²)·(erfcx(z − y) + erfcx(z + y))/2.

Each tail has a form of its own, so that it keeps its relative accuracy, and nothing overflows.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.numerics.erfcx import erfcx, is_close, mean_and_fall
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_BRIEF = 0.01  # e-folds of the density; the two ends of a shorter window would cancel
_UNDERFLOW = 27.0  # exp(−27²)
_NEAREST = 1e-100  # µm; a transmitter on the receiver is moved this far off it

Path = tuple[float, float, float]
"""d, D and w."""


@kernel
def _path(distance: float, v: float, D: float, k: float) -> tuple[Path, float]:
    """And the share that is absorbed."""
    speed = math.sqrt(v * v + 4 * D * k)
    lag = 2 * k / (speed + v) if v > 0 else (speed - v) / (2 * D)
    return (max(distance, _NEAREST), D, speed), math.exp(-lag * distance)


@kernel
def _scores(path: Path, t: float) -> tuple[float, float]:
    distance, D, speed = path
    scale = 1 / math.sqrt(4 * D * t)
    return distance * scale, speed * t * scale


@kernel
def _density(path: Path, t: float) -> float:
    z, y = _scores(path, t)
    return z * math.exp(-((z - y) ** 2)) / (t * math.sqrt(math.pi))


@kernel
def _folded(centre: float, offset: float) -> tuple[float, float]:
    """exp(−(centre − offset)²) times what `mean_and_fall` gives, for any offset."""
    lead = centre - offset
    if lead > _UNDERFLOW:
        return 0.0, 0.0
    weight = math.exp(-lead * lead)
    if is_close(centre, offset):
        mean, fall = mean_and_fall(centre, offset)
        return weight * mean, weight * fall
    first, second = math.erfc(lead), weight * erfcx(centre + offset)
    return (first + second) / 2, (first - second) / (2 * offset)


@kernel
def _tails(path: Path, t: float) -> tuple[float, float]:
    """The chances of arriving before and after a time."""
    if t <= 0:
        return 0.0, 1.0
    z, y = _scores(path, t)
    if z - y > 0.25:
        early = _folded(z, y)[0]
        return early, 1 - early
    late = z * _folded(y, z)[1]
    return 1 - late, late


@kernel
def _accrued(path: Path, t: float) -> tuple[float, bool]:
    """∫G from 0 to t, and False. Well after the mean time d/w, it is less t − d/w, and True."""
    if t <= 0:
        return 0.0, False
    z, y = _scores(path, t)
    if y > z + 0.5:
        mean, fall = _folded(y, z)
        return t * z / y * (mean - y * fall), True
    mean, fall = _folded(z, y)
    return t * (mean - z * fall), False


@kernel
def _is_brief(path: Path, start: float, length: float) -> bool:
    if length >= _BRIEF * start:
        return False
    z, y = _scores(path, start)
    return length * (1 + (1 + abs(z - y)) * (z + y)) < _BRIEF * start


@kernel
def _over_windows(path: Path, starts: Floats, lengths: Floats, is_pulse: bool, out: Floats) -> None:
    """The rise of G over each window, or for a steady emission its integral."""
    for i in range(starts.size):
        start, length, total = starts[i], lengths[i], 0.0
        if length <= 0:
            pass
        elif _is_brief(path, start, length):
            for j in range(_NODES.size):
                t = start + length * (1 + _NODES[j]) / 2
                total += _WEIGHTS[j] * (_density(path, t) if is_pulse else _tails(path, t)[0])
            total *= length / 2
        elif is_pulse:
            before, after = _tails(path, start), _tails(path, start + length)
            total = after[0] - before[0] if before[0] < 0.5 else before[1] - after[1]
        else:
            (first, is_late), (last, ends_late) = (
                _accrued(path, start),
                _accrued(path, start + length),
            )
            total = last - first
            if ends_late:
                total += length if is_late else start + length - path[0] / path[2]
        out[i] = max(total, 0.0)


@kernel
def window_means(trials: Floats, starts: Floats, lengths: Floats, is_pulse: bool) -> Floats:
    """Over (trial, window), from rows of d, v, D, k and mu or N.

    `starts` and `lengths` have one row, or a row for each trial.
    """
    means = np.empty((trials.shape[0], starts.shape[1]))
    for trial in range(trials.shape[0]):
        distance, v, D, k, amount = trials[trial]
        (path, share), row = _path(distance, v, D, k), trial % starts.shape[0]
        _over_windows(path, starts[row], lengths[row], is_pulse, means[trial])
        for i in range(starts.shape[1]):
            means[trial, i] *= amount * share
    return means


@kernel
def _quantiles(path: Path, chances: Floats, is_late: bool) -> tuple[Floats, Floats]:
    """By halving a bracket, on the scale of the logarithm."""
    times, densities = np.empty(chances.size), np.empty(chances.size)
    distance, D, speed = path
    typical = distance**2 / (2 * D + speed * distance)
    for i in range(chances.size):
        low, high = 1e-3 * typical, 1e30 * typical
        for _ in range(58):
            middle = math.sqrt(low) * math.sqrt(high)
            early, late = _tails(path, middle)
            if late > chances[i] if is_late else early < chances[i]:
                low = middle
            else:
                high = middle
        times[i], densities[i] = high, _density(path, high)
    return times, densities


class LoneArrivals(NamedTuple):
    """What the receiver absorbs of a molecule that is released at time 0."""

    distance: float
    v: float
    D: float
    k: float
    gain: float = 1.0
    """At v = 0 a sphere absorbs R/(R + d) times as much, at the same times."""

    @property
    def share(self) -> float:
        return self.gain * _path(*self[:4])[1]

    def first_moment(self) -> float:
        return self.share * self.distance / _path(*self[:4])[0][2]

    def within(self, starts: Floats, lengths: Floats) -> Floats:
        return self._means(starts, lengths, is_pulse=True)

    def accrued(self, starts: Floats, lengths: Floats) -> Floats:
        return self._means(starts, lengths, is_pulse=False)

    def quantile(self, chance: Floats, *, late: bool) -> tuple[Floats, Floats]:
        return _quantiles(_path(*self[:4])[0], chance, late)

    def _means(self, starts: Floats, lengths: Floats, *, is_pulse: bool) -> Floats:
        rows = (np.array(x, float, ndmin=2) for x in (self, starts, lengths))
        return np.asarray(window_means(next(rows), next(rows), next(rows), is_pulse)[0])
