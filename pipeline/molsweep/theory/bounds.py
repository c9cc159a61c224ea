"""Cramér–Rao bounds, for each way of using the two receivers' totals."""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from molsweep.channel.interface import Model
from molsweep.numerics.skellam import chance, support
from molsweep.simulation.engine import Experiment
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

Pair = tuple[float, float]
BOUNDS = ("de", "joint", "known-xi")
_SERIES_FROM = 2e4  # the variance from which two terms of the large-count series are good to 1e-9


@kernel
def _shape_information(mean1: float, mean2: float, rate: float) -> float:
    """rate²·Σ (p(n−1) − 2p(n) + p(n+1))²/p(n), over all of the Skellam mass."""
    variance = mean1 + mean2
    if variance > _SERIES_FROM:
        skew2 = ((mean2 - mean1) / variance) ** 2
        return 2 * (rate / variance) ** 2 * (1 + (7 * skew2 - 1) / (2 * variance))
    total = 0.0
    first, last = support(mean2, mean1, 11.0)
    for n in np.arange(float(first), last + 1):
        here = chance(n, mean2, mean1)
        if here > 0:
            sides = chance(n - 1, mean2, mean1) + chance(n + 1, mean2, mean1)
            total += (rate * (sides - 2 * here) / math.sqrt(here)) ** 2
    return total


def information(means: Pair, slopes: Pair, ratio: float, bound: str) -> float:
    """The information on the unknown, from the means N_j with their noise, and V = N1 + N2.

    known-xi: γ1²/N1 + γ2²/N2.
    joint, where ξ is unknown but the noise means' ratio r is not: (γ2 − r·γ1)²/(N2 + r²·N1).
    de: Σ (∂p/∂ε)²/p over the Skellam law, which is Theorem 3 without its cut-off. It splits into
        (γ2 − γ1)²/V and a part from the law's shape, neither of which cancels.
    """
    (mean1, mean2), (gamma1, gamma2) = means, slopes
    if bound == "known-xi":
        return sum(g * (g / mean) for g, mean in ((gamma1, mean1), (gamma2, mean2)) if mean)
    ratio = ratio if bound == "joint" else 1.0
    slope, variance = gamma2 - ratio * gamma1, ratio * ratio * mean1 + mean2
    if slope == 0 or variance == 0:  # the mean is blind, and ξ hides what the variance shows
        return 0.0
    from_mean = slope * (slope / variance)
    if bound == "joint":
        return from_mean
    rate = mean1 / variance * gamma2 + mean2 / variance * gamma1
    return from_mean + _shape_information(mean1, mean2, rate)


def variance_bounds(
    experiment: Experiment, unknown: str, bound: str, xi: Floats, S: Ints, ratio: float = 1.0
) -> Floats:
    """The Cramér–Rao bound, for `xi` and `S` of one shape.

    With no steady state, S windows count as S copies of their average.
    """
    channel = experiment.channel.freeing([unknown])

    @cache
    def at_one(level: float, count: int) -> float:
        start = experiment.start if count else 0.0
        (signal1, signal2), slopes = _window(channel, unknown, start, count)
        amount = information((signal1 + level, signal2 + ratio * level), slopes, ratio, bound)
        return 1 / amount if amount > 0 else math.inf

    counts = (0 * S if channel.settles else S).ravel().tolist()
    return np.asarray(np.reshape([*map(at_one, xi.ravel().tolist(), counts)], S.shape) / S)


@lru_cache(maxsize=4096)
def _window(channel: Model, unknown: str, start: float, count: int) -> tuple[Pair, Any]:
    """The signals and their slopes in the average of `count` windows, or for 0 in a steady one."""
    windows = channel.windows(start, count) if count else None
    signal1, signal2 = channel.average(windows, {})[0].tolist()
    return (signal1, signal2), channel.slopes(unknown, windows)
