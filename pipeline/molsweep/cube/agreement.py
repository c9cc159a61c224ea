"""Tests a user's simulator against the model that the estimators assume.

For each S there is a p-value for the means of the first S windows, and one for their spread. Each
allows for the receivers and windows that it covers. `level` allows for the rest of the sweep.
"""

import numpy as np
from scipy import special

from molsweep.simulation.engine import Experiment
from molsweep.simulation.own.options import AGREEMENT_TABLES
from molsweep.support.arrays import Floats, Ints

FALSE_ALARMS = 0.02
"""The most sweeps, as a share, in which a simulator that follows the model gets a note."""
_LEAST_MEAN = 1.0  # below this, a variance's law has a heavier tail than three cumulants give
_FEWEST_SEEDS = 5
_TINY = 1e-300


def level(points: int, lengths: int) -> float:
    """The p-value below which a cell differs, in a sweep of so many points and values of S."""
    return FALSE_ALARMS / (2 * points * lengths)


def model_variance(experiment: Experiment, S: Ints) -> Floats:
    """Of each receiver's total in the first S[row] windows, over (row, rx)."""
    model, means = experiment.channel, experiment.expected_totals(S)
    if model.is_independent:
        return means
    each = np.eye(len(model.receivers))
    excess = (
        model.excess(
            model.values, experiment.times.first(n), np.tile(each, (n, 1, 1)), experiment.is_steady
        )
        for n in S.tolist()
    )
    return np.asarray(means + [np.diag(matrix) for matrix in excess])


def agreement(
    windows: Floats, totals: Floats, expected: Floats, variance: Floats, S: Ints
) -> dict[str, Floats]:
    """The tables, each over (point, S). A ratio is that of the receiver which agrees least.

    `windows` and `totals` are sums over seeds of the signal, and of its first S windows together,
    over (sum, point, window or S, rx). The model gives the first's means and the second's variance.
    """
    with np.errstate(all="ignore"):
        (n, each, each_scatter), (_, total, scatter) = _moments(windows), _moments(totals)
        seeds, mean = n[:, :1], expected.cumsum(axis=1)[:, S - 1]
        # The model's own counts may be correlated.
        stretch = np.where(mean > 0, variance / mean, 1)
        is_poisson = (np.abs(stretch - 1) < 1e-9).all(axis=1, keepdims=True)

        of_totals = _index(seeds, total, scatter / stretch)
        pooled = _index(n, each, each_scatter).cumsum(axis=2)[:, :, S - 1] * is_poisson
        spread_p = np.array([_spread_p(*of_totals), _spread_p(*pooled)])
        spread = np.array([of_totals[0] / of_totals[1], pooled[0] / pooled[1]])

        worst = np.minimum.accumulate(_mean_p(each, n * expected), axis=1)[:, S - 1]
        mean_p = np.array([_mean_p(total / stretch, seeds * mean / stretch), worst * S[:, None]])
        ratio = np.broadcast_to(total / (seeds * mean), mean_p.shape)
    found = (*_least(mean_p, ratio), *_least(spread_p, spread))
    is_known = (seeds[..., 0] > 0) & np.isfinite(mean).all(axis=-1)
    return {
        name: np.where(is_known, x, np.nan) for name, x in zip(AGREEMENT_TABLES, found, strict=True)
    }


def _moments(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """The number of seeds, their total, and their squares about their own mean."""
    n, centre, gaps, squares = sums
    return n, centre + gaps, np.maximum(squares - gaps * gaps / n, 0)


def _mean_p(total: Floats, expected: Floats) -> Floats:
    """Exact and two-sided, for a Poisson total."""
    mean = np.maximum(expected, _TINY)
    as_many = np.where(total > 0, special.gammainc(total, mean), 1)
    return np.asarray(np.minimum(2 * np.minimum(as_many, special.gammaincc(total + 1, mean)), 1))


def _index(n: Floats, total: Floats, scatter: Floats) -> Floats:
    """Fisher's index of dispersion, and its first three cumulants given a Poisson total."""
    free, mean = n - 1, total / n
    second = 2 * free * (1 - 1 / total)
    third = 4 * free * (1 - 1 / total) * (n + 2 * total - 6) / total
    terms = np.array(np.broadcast_arrays(scatter / mean, free, second, third))
    return np.where((mean >= _LEAST_MEAN) & (n >= _FEWEST_SEEDS), terms, 0)


def _spread_p(index: Floats, first: Floats, second: Floats, third: Floats) -> Floats:
    """Two-sided. Above by the gamma law with these cumulants, and below by that with two."""
    scale = third / (2 * second)
    above = special.gammaincc(
        second / scale**2, np.maximum(index - first + second / scale, 0) / scale
    )
    # Whole numbers make a small index lumpy, so it is given the benefit of one step.
    below = special.gammainc(first**2 / second, (index + 1) * first / second)
    return np.where(first > 0, np.minimum(2 * np.minimum(above, below), 1), 1)


def _least(p: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    """From arrays over (test, point, S, rx), the ratio at the least p-value, and that one's."""
    p, ratio = (np.moveaxis(x, 0, -1).reshape(*x.shape[1:3], -1) for x in (p, ratio))
    at = p.argmin(axis=-1)[..., None]
    least, ratio = (np.take_along_axis(x, at, -1)[..., 0] for x in (p, ratio))
    return ratio, np.minimum(least * p.shape[-1], 1)
