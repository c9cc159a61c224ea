"""How well two signals explain two mean counts, with the noise fitted."""

import math
from enum import IntEnum

import numpy as np

from molsweep.numerics.roots import Curve
from molsweep.numerics.skellam import half_deviance
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel, kernel


class Noise(IntEnum):
    """What an estimator allows ξ to be."""

    NONE = 0
    ANY_SIGN = 1
    NOT_NEGATIVE = 2
    KNOWN = 3
    """The means hold it already."""


NONE, ANY_SIGN, NOT_NEGATIVE, KNOWN = map(int, Noise)


@kernel
def likeliest_noise(
    mean1: float, mean2: float, signal1: float, signal2: float, ratio: float
) -> float:
    """The ξ, of either sign, that solves mean1/(Ñ1 + ξ) + r·mean2/(Ñ2 + r·ξ) = 1 + r."""
    if ratio == 0:
        return mean1 - signal1
    signal2, both = signal2 / ratio, 1 + ratio
    if signal1 > signal2:
        mean1, mean2, signal1, signal2 = mean2, mean1, signal2, signal1
    gap = signal2 - signal1
    slack = mean1 + mean2 - both * gap
    root = math.sqrt(slack * slack + 4 * both * mean1 * gap)
    lower = (slack + root) / (2 * both) if slack >= 0 else 2 * mean1 * gap / (root - slack)
    return lower - signal1


@inner_kernel
def allowed_noise(
    curve: Curve, noise: int, mean1: float, mean2: float, signal1: float, signal2: float
) -> float:
    """The likeliest ξ that an estimator may add to these signals."""
    if noise == KNOWN:
        return 0.0
    xi = likeliest_noise(mean1, mean2, signal1, signal2, -curve.weight1)
    return max(xi, 0.0) if noise == NOT_NEGATIVE else xi


@inner_kernel
def misfit(
    curve: Curve, noise: int, mean1: float, mean2: float, signal1: float, signal2: float
) -> float:
    """The log-likelihood a window by which these signals fall short of a perfect fit."""
    if noise == NONE:
        return half_deviance(mean1, signal1) if curve.weight1 else half_deviance(mean2, signal2)
    ratio = -curve.weight1
    xi = allowed_noise(curve, noise, mean1, mean2, signal1, signal2)
    return half_deviance(mean1, signal1 + xi) + half_deviance(mean2, signal2 + ratio * xi)


@kernel
def _likeliest_noises(rows: Floats, ratio: float) -> Floats:
    noises = np.empty(len(rows))
    for i in range(len(rows)):
        noises[i] = likeliest_noise(rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], ratio)
    return noises


def implied_noise(
    mean1: Floats, mean2: Floats, signal1: Floats, signal2: Floats, ratio: float = 1.0
) -> Floats:
    """`likeliest_noise` over arrays that broadcast."""
    rows = np.stack(np.broadcast_arrays(mean1, mean2, signal1, signal2), axis=-1, dtype=float)
    return _likeliest_noises(rows.reshape(-1, 4), float(ratio)).reshape(rows.shape[:-1])


@kernel
def misfits(curve: Curve, noise: int, mean1: float, mean2: float, signals: Floats) -> Floats:
    """`misfit` for signals over (2, trial)."""
    found = np.empty(signals.shape[1])
    for i in range(found.size):
        found[i] = misfit(curve, noise, mean1, mean2, signals[0, i], signals[1, i])
    return found
