"""Cramér–Rao bounds, for each way of using the counts."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model
from molsweep.numerics.skellam import chance, support
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel
from molsweep.theory.setting import Setting

BOUNDS = ("de", "joint", "known-xi", "ml")
"""And `rx1`, `rx2` and so on, for one receiver's total with ξ known."""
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


def information(means: Sequence[float], slopes: Sequence[float], ratio: float, bound: str) -> float:
    """The information on the unknown, from the means N_j with their noise, and V = N1 + N2.

    known-xi: γ1²/N1 + γ2²/N2.
    joint, where ξ is unknown but the noise means' ratio r is not: (γ2 − r·γ1)²/(N2 + r²·N1).
    de: Σ (∂p/∂ε)²/p over the Skellam law, which is Theorem 3 without its cut-off. It splits into
        (γ2 − γ1)²/V and a part from the law's shape, neither of which cancels.
    """
    if bound == "known-xi":
        return sum(g * (g / mean) for g, mean in zip(slopes, means, strict=True) if mean)
    (mean1, mean2), (gamma1, gamma2) = means, slopes
    ratio = ratio if bound == "joint" else 1.0
    slope, variance = gamma2 - ratio * gamma1, ratio * ratio * mean1 + mean2
    if slope == 0 or variance == 0:  # the mean is blind, and ξ hides what the variance shows
        return 0.0
    from_mean = slope * (slope / variance)
    if bound == "joint":
        return from_mean
    rate = mean1 / variance * gamma2 + mean2 / variance * gamma1
    return from_mean + _shape_information(mean1, mean2, rate)


def variance_bounds(setting: Setting, unknown: str, bound: str, xi: Floats, S: Ints) -> Floats:
    """The bound for independent Poisson counts, for `xi` and `S` of one shape.

    "var-ml" is the variance of `ml` instead. Those from totals are NaN for a set of unknowns, and
    where they need a second receiver that is missing.
    """
    experiment, is_single = setting.experiment, setting.unknowns == (unknown,) and unknown != RATIO
    count = len(experiment.channel.receivers)
    if bound == "var-ml" and setting.is_independent:
        bound = "ml"
    if bound == "ml" and is_single and count == 2 and setting.is_steady:
        bound = "known-xi" if setting.xi_known else "joint"  # the totals hold all that there is
    if bound in ("ml", "var-ml"):
        return _from_every_window(setting, unknown, bound, xi, S)
    if not is_single or (count == 1 and bound in ("de", "joint")):
        return np.full(S.shape, np.nan)
    if bound.startswith("rx"):
        return _from_totals(setting, [int(bound[2:]) - 1], "known-xi", xi, S)
    return _from_totals(setting, list(setting.pair[:count]), bound, xi, S)


def _from_totals(setting: Setting, used: list[int], bound: str, xi: Floats, S: Ints) -> Floats:
    """With no steady state, S windows count as S copies of their average."""
    experiment, (unknown,) = setting.experiment, setting.unknowns
    channel = experiment.channel.with_unknowns([unknown])
    shares = setting.background(1).shares(len(channel.receivers))[used]

    @cache
    def at_one(level: float, count: int) -> float:
        signals, slopes = _window(channel, unknown, experiment.start if count else 0.0, count)
        means = (signals[used] + level * shares).tolist()
        amount = information(means, slopes[used].tolist(), float(shares[-1]), bound)
        return 1 / amount if amount > 0 else math.inf

    counts = (0 * S if channel.settles else S).ravel().tolist()
    return np.asarray(np.reshape([*map(at_one, xi.ravel().tolist(), counts)], S.shape) / S)


def _from_every_window(setting: Setting, unknown: str, bound: str, xi: Floats, S: Ints) -> Floats:
    from molsweep.theory.information import ml_bounds, ml_variances

    variances, found = ml_bounds if bound == "ml" else ml_variances, np.empty(S.shape)
    experiment, unknowns = setting.experiment, setting.unknowns
    for level in np.unique(xi).tolist():
        rows = variances(experiment, unknowns, setting.background(level), S[xi == level])
        found[xi == level] = rows[unknowns.index(unknown)]
    return found


@lru_cache(maxsize=4096)
def _window(channel: Model, unknown: str, start: float, count: int) -> tuple[Floats, Floats]:
    """The signals and their slopes in the average of `count` windows, or for 0 in a steady one."""
    windows = channel.windows(start, count) if count else None
    return channel.average(windows, {})[0], np.array(channel.slopes(unknown, windows))
