"""The laws of the largest of independent Poisson counts, and of the window in which it falls."""

import math

import numpy as np

from molsweep.support.arrays import Floats, Ints

_DEVIATIONS = 9.0
_MOST_LEVELS = 1500  # beyond these the laws are smooth, and every nth level stands for n
_EXPANSION_FROM = 5e4  # where SciPy's series for the far tail is cut short
_VALUES_AT_ONCE = 2_000_000


def largest_count(means: Floats, copies: int = 1) -> tuple[Floats, Floats]:
    """Its levels and their chances, where each mean is that of `copies` windows."""
    levels, means = _levels(means), means[_can_lead(means)]
    at_most, below = (
        np.concatenate([np.exp(copies * _log_cdf(x, means).sum(axis=1)) for x in _parts(g, means)])
        for g in (levels, levels - 1)
    )
    chances = np.maximum(at_most - below, 0)
    return levels, chances / chances.sum()


def leading_window(means: Floats) -> Floats:
    """The chance that each window is the first with the largest count."""
    chances, contenders = np.zeros(means.size), _can_lead(means)
    rivals = means[contenders]
    for levels in _parts(_levels(means), rivals):
        at_most, below = np.exp(_log_cdf(levels, rivals)), np.exp(_log_cdf(levels - 1, rivals))
        ones = np.ones((levels.size, 1))
        earlier = np.cumprod(np.hstack([ones, below[:, :-1]]), axis=1)
        later = np.cumprod(np.hstack([ones, at_most[:, :0:-1]]), axis=1)[:, ::-1]
        chances[contenders] += ((at_most - below) * earlier * later).sum(axis=0)
    return np.asarray(np.maximum(chances, 0) / chances.sum())


def _reach(means: Floats) -> Floats:
    return np.asarray(means + (_DEVIATIONS + 2) * np.sqrt(means) + 30)


def _lowest(means: Floats) -> int:
    return max(0, math.floor(means.max() - _DEVIATIONS * math.sqrt(means.max())))


def _can_lead(means: Floats) -> Ints:
    return np.flatnonzero(_reach(means) >= _lowest(means))


def _levels(means: Floats) -> Floats:
    low, high = _lowest(means), math.ceil(_reach(means).max())
    return np.arange(low, high + 1, math.ceil((high - low) / _MOST_LEVELS), dtype=float)


def _parts(levels: Floats, means: Floats) -> list[Floats]:
    return np.array_split(levels, min(levels.size, 1 + levels.size * means.size // _VALUES_AT_ONCE))


def _large_tail(least: Floats, means: Floats) -> Floats:
    """The chance of a count of `least` or more, by Temme's uniform expansion (DLMF 8.12)."""
    from scipy.special import ndtr

    excess = (means - least) / least
    eta = np.sign(excess) * np.sqrt(2 * (excess - np.log1p(excess)))
    density = np.exp(-least * eta**2 / 2) / np.sqrt(2 * np.pi * least)
    series = -1 / 3 + eta / 12 - 2 * eta**2 / 135 - 1 / (540 * least)
    return np.asarray(np.clip(ndtr(eta * np.sqrt(least)) - density * series, 0, 1))


def _log_cdf(levels: Floats, means: Floats) -> Floats:
    """Over (level, window)."""
    from scipy.special import pdtrc

    if levels[0] > _EXPANSION_FROM:
        above = _large_tail(levels[:, None] + 1, np.maximum(means, 1))
    else:
        above = np.where(levels[:, None] < 0, 1.0, pdtrc(np.maximum(levels, 0)[:, None], means))
    with np.errstate(divide="ignore"):
        return np.asarray(np.log1p(-above))
