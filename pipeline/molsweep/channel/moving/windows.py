"""Integrates a receiver's rate of arrival over windows, and checks that each has converged.

The variable is the square root of time, in which a stream's rate has no singularity when a receiver
passes the transmitter. The rule is Lobatto's, whose nodes include a panel's ends, so that it cannot
miss a sharp front, and a cut where arrival is likeliest keeps it from missing a narrow peak. Every
window is integrated by itself and keeps its own relative accuracy.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from molsweep.channel.moving.density import Side, distances, pulse_peak, pulse_rate, reach_time
from molsweep.channel.moving.stream import captured_share, stream_rate
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

_DEGREE = 12
_TOP = legendre.Legendre.basis(_DEGREE)
_NODES = np.concatenate([[-1], _TOP.deriv().roots(), [1]])
_NODES = (_NODES - _NODES[::-1]) / 2
_WEIGHTS = 2 / (_DEGREE * (_DEGREE + 1) * _TOP(_NODES) ** 2)
# These give the two highest Legendre terms. The rule's error is about the square of their size.
_PROBES = (legendre.legvander(_NODES, _DEGREE)[:, -2:] * _WEIGHTS[:, None]).T * _DEGREE
_TOLERANCE = 3e-7
_NEGLIGIBLE = 1e-12  # of a window's total
_ROUND_OFF = 1e-12  # of the terms that were summed
_AT_ONCE = 1e-150  # a time at which the rate has its limit at 0
_DEEPEST, _MOST_PANELS = 256, 5000


class _Phase(NamedTuple):
    """A stretch of time in which the rate has one formula."""

    side: Side
    """The channel as it is when the phase begins, which is the phase's own t = 0."""
    is_pulse: bool
    begins: float
    """Any but 0 is when a receiver passed the transmitter."""
    cuts: tuple[float, float, float, float]
    """Its ends, and between them the likeliest arrival and the receivers' meeting."""


@kernel
def _cuts(side: Side, last: float) -> tuple[float, float, float, float]:
    meeting = min(reach_time(side.near + side.far, side.near_speed + side.far_speed), last)
    return 0.0, min(pulse_peak(side), meeting), meeting, last


@kernel
def _phases(side: Side, is_pulse: bool) -> tuple[_Phase, _Phase]:
    """Before and after a receiver passes the transmitter, which means nothing to a pulse."""
    mine, others = reach_time(side.near, side.near_speed), reach_time(side.far, side.far_speed)
    passing = math.inf if is_pulse else min(mine, others)
    before = _Phase(side, is_pulse, 0.0, _cuts(side, passing))
    if passing == math.inf:
        return before, _Phase(side, is_pulse, passing, _cuts(side, 0.0))
    near, far = distances(side, passing)
    near, far = max(near, 0.0) * (mine > passing), max(far, 0.0) * (others > passing)
    later = Side(near, far, side.near_speed, side.far_speed, side.v, side.D, side.k)
    return before, _Phase(later, is_pulse, passing, _cuts(later, math.inf))


@kernel
def _rate(phase: _Phase, t: float) -> tuple[float, float]:
    """The rate of arrival, and the scale of its round-off."""
    side, t = phase.side, max(t, _AT_ONCE)
    if phase.is_pulse:
        return pulse_rate(side, t), 0.0
    if not phase.begins:
        return stream_rate(side, t, 0.0, t)
    rate, size = stream_rate(side, t, t, phase.begins + t)
    return rate + captured_share(side, t), size


@kernel
def _round_off(size: float) -> float:
    """Far out in a tail the terms are exponentials, whose error grows with their exponent."""
    return _ROUND_OFF * size * (1 - math.log(size) if 0 < size < 1 else 1.0)


@kernel
def _panel(phase: _Phase, low: float, width: float) -> tuple[float, float, bool]:
    """The integral, the error that round-off does not explain, and whether most of it is late."""
    total = probe1 = probe2 = noise = tilt = 0.0
    for i in range(_DEGREE + 1):
        root = low + width * (1 + _NODES[i]) / 2
        rate, size = _rate(phase, root * root)
        total += _WEIGHTS[i] * rate * root
        probe1, probe2 = probe1 + _PROBES[0, i] * rate, probe2 + _PROBES[1, i] * rate
        noise, tilt = noise + _round_off(size), tilt + _NODES[i] * rate
    error = (abs(probe1) + abs(probe2) - noise) * (low + width / 2)
    return total * width, error * width, tilt > 0


@kernel
def _integral(phase: _Phase, start: float, length: float, waiting: Floats) -> float:
    """Halves panels until each has converged, the heavier half first. NaN if that fails."""
    if not length > 0:
        return 0.0
    low = math.sqrt(start)
    waiting[0, 0], waiting[0, 1] = low, length / (low + math.sqrt(start + length))
    total, top = 0.0, 0
    for _ in range(_MOST_PANELS):
        low, width = waiting[top, 0], waiting[top, 1]
        mass, error, is_late = _panel(phase, low, width)
        if error <= _TOLERANCE * mass + _NEGLIGIBLE * total + 1e-300:
            total, top = total + mass, top - 1
            if top < 0:
                return max(total, 0.0)
        elif top + 1 == _DEEPEST:
            break
        else:
            waiting[top + is_late, 0], waiting[top + 1 - is_late, 0] = low + width / 2, low
            waiting[top, 1] = waiting[top + 1, 1] = width / 2
            top += 1
    return math.nan


@kernel
def arrivals(side: Side, is_pulse: bool, starts: Floats, lengths: Floats) -> Floats:
    """Each window's expected count, for a pulse of one molecule or for one molecule a second."""
    counts, waiting = np.zeros(starts.size), np.empty((_DEEPEST, 2))
    for phase in _phases(side, is_pulse):
        for piece in range(3):
            opens, closes = phase.cuts[piece], phase.cuts[piece + 1]
            for window in range(starts.size if opens < closes else 0):
                start = starts[window] - phase.begins
                first = max(start, opens)
                length = min(lengths[window] - (first - start), closes - first)
                counts[window] += _integral(phase, first, length, waiting)
    return counts
