"""Inverts Laplace transforms of the form exp(−(κ − κ₀)·d)·W(κ)/sᵐ, where κ = √(κ₀² + s).

W must be analytic and vary slowly for Re κ > 0. A line Re κ = c is a parabola in s, along which
the integrand is a Gaussian, so the midpoint rule converges geometrically. The line is laid near
the saddle point c = d/2t. Little cancels there, so both tails keep their relative accuracy, and a
nearly pure delay is no harder than anything else. The pole at s = 0 may lie on either side of the
line, since its effect on the rule is known exactly.

Lines come from a fixed ladder, on which each serves a fourfold range of times. So many times share
the values of W, and no result depends on which others are asked for.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

# These are in units where a line's latest time is 1. The rule's error is about exp(−c·period).
_PERIOD = 20.0  # 2π over the step between nodes
_LEFTMOST = 2.0  # further right, the terms would grow as exp(c²) and cancel
_EARLY = 2.0  # where d/2√t is larger, a line further right is nearer the saddle
_SPACING = 4.0
NODES = 38
_HEIGHTS = np.arange(NODES) + 0.5
_STEP_ERROR = 4e-15  # the rule's error and round-off, as a share of the terms' sizes
_UNDERFLOW = 27.0  # exp(−27²)
_BRIEF = 1 / 256  # of its start; the two ends of a shorter interval would cancel

SLACK = np.exp((_HEIGHTS * math.pi / _PERIOD) ** 2)
"""How much less accurate W may be at each node of a line, for the little weight that it has."""

Complexes = NDArray[np.complex128]
Line = complex
"""Where a line crosses the real axis, and as the imaginary part the step between its nodes."""


class Transform(NamedTuple):
    distance: float
    """d"""
    pole: float
    """κ₀"""
    at_pole: float
    """W(κ₀)"""
    slope: float
    """W′(κ₀)"""


def nodes(line: Line) -> Complexes:
    return np.asarray(line.real + 1j * line.imag * _HEIGHTS)


def increments(
    transform: Transform,
    sample: Callable[[Line], tuple[Complexes, Floats]],
    power: int,
    starts: Floats,
    lengths: Floats,
) -> tuple[Floats, Floats]:
    """How much the inverse grows over each interval, and an estimate of that number's error.

    `sample` gives W at a line's nodes, and its errors. `power` is m, which is 0, 1 or 2. The
    inverse is 0 at time 0. With a power of 1, a length may be infinite.
    """
    needed = _lines(transform, starts, lengths)
    lines = np.unique(needed[needed != 0])
    values = np.empty((lines.size, _HEIGHTS.size), complex)
    errors = np.empty(values.shape)
    for row, line in enumerate(lines.tolist()):
        values[row], errors[row] = sample(line)
    weigh(transform.pole, power, lines, values, errors)
    rows = np.searchsorted(lines, needed)
    return summed(transform, power, (starts, lengths), (needed, rows), (values, errors))


@kernel
def line_for(transform: Transform, time: float, abscissa: float) -> Line:
    """The line that serves a time, or 0 if the inverse is 0 or at its limit by then.

    It keeps clear of any poles that W has from 0 to `abscissa`.
    """
    root = math.sqrt(time)
    lead = transform.distance - 2 * transform.pole * time
    if not 0 < time < math.inf or lead > 2 * _UNDERFLOW * root:
        return 0j
    unit = math.ldexp(1.0, -math.frexp(root)[1])
    crossing = _LEFTMOST
    if transform.distance > 2 * _EARLY * root:
        saddle = transform.distance / (2 * time * unit)
        crossing = _EARLY + _SPACING * (np.floor((saddle - _EARLY) / _SPACING) + 0.5)
    return complex(max(crossing * unit, abscissa + _LEFTMOST * unit), 2 * math.pi / _PERIOD * unit)


@kernel
def _lines(transform: Transform, starts: Floats, lengths: Floats) -> Complexes:
    """The lines for each interval's start and end."""
    needed = np.empty((starts.size, 2), np.complex128)
    for i in range(starts.size):
        needed[i, 0] = line_for(transform, starts[i], 0.0)
        needed[i, 1] = line_for(transform, starts[i] + lengths[i], 0.0)
    return needed


@kernel
def weigh(pole: float, power: int, lines: Complexes, values: Complexes, errors: Floats) -> None:
    """Multiply W and its error by all else in the rule's terms that does not depend on time."""
    for row in range(lines.size):
        for j in range(_HEIGHTS.size):
            kappa = complex(lines[row].real, lines[row].imag * _HEIGHTS[j])
            weight = 2 * kappa * lines[row].imag / math.pi
            for _ in range(power):
                weight /= (kappa - pole) * (kappa + pole)
            # The last term stands for those that are left out.
            share = _STEP_ERROR if j < _HEIGHTS.size - 1 else 1.0
            errors[row, j] = abs(weight) * (errors[row, j] + share * abs(values[row, j]))
            values[row, j] *= weight


@kernel
def _expm1(z: complex) -> complex:
    real = math.expm1(z.real) * math.cos(z.imag) - 2 * math.sin(z.imag / 2) ** 2
    return complex(real, math.exp(z.real) * math.sin(z.imag))


@kernel
def _midpoint_rule(
    transform: Transform, line: Line, terms: tuple[Complexes, Floats], time: float, brief: float
) -> tuple[float, float]:
    """The rule's sum at `time` and its error, or their growth over a length `brief` above 0."""
    distance, pole, step = transform.distance, transform.pole, line.imag
    kappa = complex(line.real, step / 2)
    # The exponent is quadratic in the node's number, so two products give each next exponential.
    wave = cmath.exp((kappa - pole) * ((kappa + pole) * time - distance))
    ratio = cmath.exp(1j * step * (2 * kappa * time - distance) - step * step * time)
    damping = math.exp(-2 * step * step * time)
    total = error = 0.0
    for j in range(_HEIGHTS.size):
        kappa = complex(line.real, step * _HEIGHTS[j])
        factor = wave * _expm1((kappa - pole) * (kappa + pole) * brief) if brief else wave
        total += (factor * terms[0][j]).real
        error += (abs(factor.real) + abs(factor.imag)) * terms[1][j]
        wave *= ratio
        ratio *= damping
    return total, error


@kernel
def _missed(transform: Transform, line: Line, time: float) -> tuple[float, float, float]:
    """The share of the pole's residue that the rule misses, and its derivative by κ₀.

    The share is split into 0 or 1 and a small rest, which keeps its digits that way.
    """
    period, pole = 2 * math.pi / line.imag, transform.pole
    whole = 1.0 if line.real < pole else 0.0
    is_far = abs(transform.distance - 2 * pole * time) > period
    if (is_far and abs(line.real - pole) * period > 40) or pole * period < 1:
        return whole, 0.0, 0.0  # the pole is too far from the saddle and the line to matter
    rest = 1 / (1 + math.exp(period * abs(line.real - pole)))
    return whole, -rest if whole else rest, period * rest * (1 - rest)


@kernel
def _inverse(
    transform: Transform, power: int, line: Line, terms: tuple[Complexes, Floats], time: float
) -> tuple[float, float, float]:
    """The inverse at one time, as a part that lasts and a part that passes, and the error."""
    passing, error = _midpoint_rule(transform, line, terms, time, 0.0)
    whole, rest, steepness = _missed(transform, line, time)
    if power == 0 or not (whole or rest):
        return 0.0, passing, error
    distance, pole, residue, slope = transform
    if power == 2:
        passing += residue * steepness / (2 * pole)
        residue = residue * time + (slope - distance * residue) / (2 * pole)
    return whole * residue, passing + rest * residue, error


@kernel
def summed(
    transform: Transform,
    power: int,
    intervals: tuple[Floats, Floats],
    choices: tuple[Complexes, Ints],
    terms: tuple[Complexes, Floats],
) -> tuple[Floats, Floats]:
    """`increments`, given the line of each interval's ends, its row, and the weighed terms."""
    (starts, lengths), (lines, rows) = intervals, choices
    growth, errors = np.zeros(starts.size), np.zeros(starts.size)
    for i in range(starts.size):
        start, length = starts[i], lengths[i]
        lasting, passing = transform.at_pole if length == math.inf else 0.0, 0.0
        for end in range(2):
            if lines[i, end] == 0:
                continue
            line, own = lines[i, end], (terms[0][rows[i, end]], terms[1][rows[i, end]])
            if end == 0 and 0 < length < _BRIEF * start:
                passing, errors[i] = _midpoint_rule(transform, line, own, start, length)
                whole, rest, _ = _missed(transform, line, start)
                lasting = (whole + rest) * transform.at_pole * length if power == 2 else 0.0
                break
            parts = _inverse(transform, power, line, own, start + length if end else start)
            lasting += parts[0] if end else -parts[0]
            passing += parts[1] if end else -parts[1]
            errors[i] += parts[2]
        growth[i] = lasting + passing
    return growth, errors
