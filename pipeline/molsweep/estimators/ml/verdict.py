"""Chooses among a record's maxima, and gives each coordinate of the best a status."""

import numpy as np

from molsweep.estimators.ml.crossing import information, local_shape
from molsweep.estimators.ml.likelihood import Likelihood, Maxima
from molsweep.estimators.ml.search import firsts
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints, Mask

_TIE = 1e-7
_SAME = 0.02  # standard deviations
_DIP = 1e-4  # the least fall in log-likelihood that parts two maxima
_ALONG = np.array([0.01, 0.05, 0.2, 0.5, 0.8])  # where it is sought, from the lesser to the best


def best_and_others(likelihood: Likelihood, maxima: Maxima) -> tuple[Maxima, Maxima]:
    """Each seed's best, and its other maxima that a dip or a ridge parts from that one."""
    maxima = _preferred_first(likelihood, maxima)
    first = firsts(maxima.seed)
    best, others = maxima.pick(first), maxima.pick(np.delete(np.arange(len(maxima.seed)), first))
    return best, others.pick(
        np.flatnonzero(_is_separate(likelihood, best.pick(others.seed), others))
    )


def rivalry(likelihood: Likelihood, best: Maxima, others: Maxima, cut: Floats) -> Mask:
    """Over (other, coordinate): whether it has another value there, and is not rejected.

    `cut` is over (seed, coordinate), and NaN where a coordinate is not identifiable.
    """
    is_near = (others.misfit - best.misfit[others.seed])[:, None] <= cut[others.seed]
    return np.asarray(is_near & _differs(likelihood, best.pick(others.seed), others))


def judged(
    likelihood: Likelihood, best: Maxima, others: Maxima, cut: Floats
) -> tuple[Floats, Flags]:
    """Each seed's rival's point or NaN, and its statuses, both over (seed, coordinate)."""
    low, high = likelihood.space.box.T
    is_clipped = (best.point == low) | (best.point == high)
    is_clipped[:, :-2] |= _borders_refusal(likelihood, best)
    is_clipped[:, 0] |= best.is_at_turn  # no value explains the counts, and this comes nearest
    status = np.where(is_clipped, Status.CLIPPED, Status.OK).astype(np.int8)

    is_rival = rivalry(likelihood, best, others, cut)
    rivals, (rows, axes) = np.flatnonzero(is_rival.any(axis=1)), np.nonzero(is_rival)
    status[others.seed[rows], axes] = Status.AMBIGUOUS
    status[best.xi == 0, -1] = Status.AMBIGUOUS  # without noise, every noise ratio fits
    status[best.is_unfinished] = Status.AMBIGUOUS  # other values fit as well or better
    status[np.isinf(best.misfit)] = Status.FAILED

    rival, strongest = np.full_like(best.point, np.nan), rivals[firsts(others.seed[rivals])]
    rival[others.seed[strongest]] = others.point[strongest]
    return rival, status


def _ends_reached(likelihood: Likelihood, maxima: Maxima) -> Ints:
    return np.asarray((maxima.point[:, :-2, None] == likelihood.space.box[:-2]).sum(axis=(1, 2)))


def _preferred_first(likelihood: Likelihood, maxima: Maxima) -> Maxima:
    """Among ties, the end of a plateau comes first, and then the smallest."""
    behind = maxima.misfit - np.nan_to_num(maxima.misfit[firsts(maxima.seed)])[maxima.seed]
    lag = np.where(behind > _TIE, behind, 0)
    keys = (*maxima.point.T[::-1], -_ends_reached(likelihood, maxima), lag, maxima.seed)
    return maxima.pick(np.lexsort(keys))


def _borders_refusal(likelihood: Likelihood, best: Maxima) -> Mask:
    """Over (seed, shaping coordinate): whether the model refuses values just beside the best."""
    grid, (low, high) = likelihood.surface.grid, likelihood.space.box[:-2].T
    borders = np.zeros((len(best.seed), likelihood.shaping), bool)
    for j in range(likelihood.shaping if np.isinf(likelihood.misfits).any() else 0):
        for side in (-1, 1):
            beside = best.point[:, :-2].copy()
            beside[:, j] += side * 0.01 * grid.spacing(beside)[:, j]
            for rows in likelihood.chunks(len(beside)):
                shapes = likelihood.shapes_at(beside[rows].clip(low, high))
                borders[rows, j] |= np.isnan(shapes[:, 0, 0, 0])
    return borders


def _differs(likelihood: Likelihood, best: Maxima, others: Maxima) -> Mask:
    """Over (maximum, coordinate): by more than the search's own error could make them."""
    if not len(best.seed):
        return np.zeros(best.point.shape, bool)
    fisher, axes = information(likelihood, best), np.indices(best.point.shape)[1].T
    deviations = np.transpose([local_shape(likelihood, best, fisher, j)[1] for j in axes])
    sizes = np.abs(best.point) + np.abs(others.point)
    sizes[:, :-2] = likelihood.surface.grid.spacing(best.point)
    least = np.clip(_SAME * np.nan_to_num(deviations), 1e-5 * sizes, 1e-2 * sizes)
    return np.asarray(np.abs(best.point - others.point) > least)


def _is_separate(likelihood: Likelihood, best: Maxima, others: Maxima) -> Mask:
    """Whether a dip parts two maxima, or they tie along a ridge that is not a plateau's end."""
    path = others.point[:, None] + _ALONG[:, None] * (best.point - others.point)[:, None]
    path = path.reshape(-1, best.point.shape[1])
    box = likelihood.boxes(len(path))
    box[:, :-2] = path[:, :-2, None]
    between = likelihood.climb(np.repeat(best.seed, _ALONG.size), path, box).misfit
    dip = max(_DIP, 3 * likelihood.tolerance)
    has_dip = between.reshape(-1, _ALONG.size).max(axis=1) > others.misfit + dip
    is_level = others.misfit < best.misfit + 10 * _TIE
    is_end = _ends_reached(likelihood, best) > _ends_reached(likelihood, others)
    return np.asarray(has_dip | (is_level & ~is_end))
