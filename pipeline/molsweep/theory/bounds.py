"""Fisher information in one steady window, for each way of using the two counts."""

import math

import numpy as np

from molsweep.channel.interface import Channel
from molsweep.numerics.skellam import chance, support
from molsweep.support.kernels import kernel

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


def information(channel: Channel, unknown: str, xi: float, bound: str) -> float:
    """The information on the unknown, with N_j = Ñ_j + ξ and V = N1 + N2.

    known-xi: γ1²/N1 + γ2²/N2.
    joint, where ξ is unknown: (γ2 − γ1)²/V.
    de: Σ (∂p/∂ε)²/p over the Skellam law, which is Theorem 3 without its cut-off. It splits into
        the joint information and a part from the law's shape, neither of which cancels.
    """
    mean1, mean2 = (signal + xi for signal in channel.signal())
    gamma1, gamma2 = channel.sensitivity(unknown)
    if bound == "known-xi":
        return sum(g * (g / mean) for g, mean in ((gamma1, mean1), (gamma2, mean2)) if mean)
    if gamma1 == gamma2:  # the difference's mean is blind, and ξ hides what its variance shows
        return 0.0
    variance = mean1 + mean2
    from_mean = (gamma2 - gamma1) * ((gamma2 - gamma1) / variance)
    if bound == "joint":
        return from_mean
    rate = mean1 / variance * gamma2 + mean2 / variance * gamma1
    return from_mean + _shape_information(mean1, mean2, rate)


def variance_bound(channel: Channel, unknown: str, xi: float, bound: str) -> float:
    """The Cramér–Rao bound at S = 1."""
    amount = information(channel, unknown, xi, bound)
    return 1 / amount if amount > 0 else math.inf
