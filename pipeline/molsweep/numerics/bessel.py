"""The modified spherical Bessel functions iₙ and kₙ as ratios, which never overflow."""

import cmath
import math

import numpy as np

from molsweep.numerics.laplace import Complexes
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel


@kernel
def outgoing_ratios(x: complex, count: int) -> Complexes:
    """x·kₙ₊₁(x)/kₙ(x) for each n below `count`."""
    ratios = np.empty(count, np.complex128)
    ratios[0] = 1 + x
    for n in range(1, count):
        ratios[n] = 2 * n + 1 + x * x / ratios[n - 1]
    return ratios


@kernel
def regular_ratios(x: complex, count: int) -> Complexes:
    """x·iₙ₊₁(x)/iₙ(x), by the recurrence in whichever direction is stable."""
    ratios = np.empty(count, np.complex128)
    if abs(x) > count * count:
        echo = cmath.exp(-2 * x)
        ratios[0] = x * (1 + echo) / (1 - echo) - 1
        for n in range(1, count):
            ratios[n] = x * x / ratios[n - 1] - (2 * n + 1)
        return ratios
    ratio = 0j
    reach = min(2 * abs(x), abs(x) * math.sqrt(40 / x.real)) if x.real > 0 else 2 * abs(x)
    for n in range(count + 12 + int(reach), -1, -1):
        ratio = x * x / (2 * n + 3 + ratio)
        if n < count:
            ratios[n] = ratio
    return ratios


@kernel
def tilt_series(tilt: float, count: int) -> Floats:
    """The Legendre coefficients of exp(tilt·(1 − cos θ))."""
    ratios = regular_ratios(complex(abs(tilt), 0.0), count)
    series = np.zeros(count)
    term = math.expm1(2 * tilt) / (2 * tilt) if tilt else 1.0
    for n in range(count):
        series[n] = (2 * n + 1) * term
        term *= -ratios[n].real / tilt if tilt else 0.0
    return series
