"""Chooses among a record's maxima, and gives each coordinate of the best a status."""

import numpy as np

from molsweep.estimators.ml.likelihood import Likelihood, Tops
from molsweep.estimators.ml.search import firsts
from molsweep.estimators.ml.space import Mask
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints

_TIE = 1e-7
_DIP = 1e-4  # the least fall in log-likelihood that parts two maxima
_ALONG = np.array([0.01, 0.05, 0.2, 0.5, 0.8])  # where it is sought, from the lesser to the best


def judged(likelihood: Likelihood, tops: Tops, told: Ints) -> tuple[Tops, Floats, Flags]:
    """Each seed's best top, its rival's point or NaN, and its statuses over (seed, coordinate).

    A rival must differ in one of the `told` coordinates, which are the identifiable ones.
    """
    tops = _preferred_first(likelihood, tops)
    first, (low, high) = firsts(tops.seed), likelihood.space.box.T
    best, others = tops.pick(first), tops.pick(np.delete(np.arange(len(tops.seed)), first))
    is_clipped = (best.point == low) | (best.point == high)
    is_clipped[:, :-2] |= _borders_refusal(likelihood, best)
    is_clipped[:, 0] |= best.is_at_turn  # no value explains the counts, and this comes nearest
    status = np.where(is_clipped, Status.CLIPPED, Status.OK).astype(np.int8)

    differs = _differs(likelihood, best.pick(others.seed), others)
    rivals = np.flatnonzero(differs[:, told].any(axis=1))
    rivals = rivals[_is_separate(likelihood, best.pick(others.seed[rivals]), others.pick(rivals))]
    rows, axes = np.nonzero(differs[rivals])
    status[others.seed[rivals[rows]], axes] = Status.AMBIGUOUS
    status[best.xi == 0, -1] = Status.AMBIGUOUS  # without noise, every noise ratio fits
    status[best.is_unfinished] = Status.AMBIGUOUS  # other values fit as well or better
    status[np.isinf(best.misfit)] = Status.FAILED

    rival, strongest = np.full_like(best.point, np.nan), rivals[firsts(others.seed[rivals])]
    rival[others.seed[strongest]] = others.point[strongest]
    return best, rival, status


def _ends_reached(likelihood: Likelihood, tops: Tops) -> Ints:
    return np.asarray((tops.point[:, :-2, None] == likelihood.space.box[:-2]).sum(axis=(1, 2)))


def _preferred_first(likelihood: Likelihood, tops: Tops) -> Tops:
    """Among ties, the end of a plateau comes first, and then the smallest."""
    behind = tops.misfit - np.nan_to_num(tops.misfit[firsts(tops.seed)])[tops.seed]
    lag = np.where(behind > _TIE, behind, 0)
    keys = (*tops.point.T[::-1], -_ends_reached(likelihood, tops), lag, tops.seed)
    return tops.pick(np.lexsort(keys))


def _borders_refusal(likelihood: Likelihood, best: Tops) -> Mask:
    """Over (seed, shaping coordinate): whether the model refuses values just beside the best."""
    grid, (low, high) = likelihood.surface.grid, likelihood.space.box[:-2].T
    borders = np.zeros((len(best.seed), likelihood.shaping), bool)
    for j in range(likelihood.shaping if grid.has_holes else 0):
        for side in (-1, 1):
            beside = best.point[:, :-2].copy()
            beside[:, j] += side * 0.01 * grid.spacing(beside)[:, j]
            borders[:, j] |= np.isnan(likelihood.shapes_at(beside.clip(low, high))[:, 0, 0, 0])
    return borders


def _differs(likelihood: Likelihood, best: Tops, others: Tops) -> Mask:
    """Over (top, coordinate)."""
    sizes = np.abs(best.point) + np.abs(others.point)
    sizes[:, :-2] = likelihood.surface.grid.spacing(best.point)
    return np.asarray(np.abs(best.point - others.point) > 1e-5 * sizes)


def _is_separate(likelihood: Likelihood, best: Tops, others: Tops) -> Mask:
    """Whether a dip parts two tops, or they tie along a ridge that is not a plateau's end."""
    path = others.point[:, None] + _ALONG[:, None] * (best.point - others.point)[:, None]
    path = path.reshape(-1, best.point.shape[1])
    box = likelihood.boxes(len(path))
    box[:, :-2] = path[:, :-2, None]
    between = likelihood.climb(np.repeat(best.seed, _ALONG.size), path, box).misfit
    dip = max(_DIP, 3 * likelihood.surface.tolerance)
    has_dip = between.reshape(-1, _ALONG.size).max(axis=1) > others.misfit + dip
    is_level = others.misfit < best.misfit + 10 * _TIE
    is_end = _ends_reached(likelihood, best) > _ends_reached(likelihood, others)
    return np.asarray(has_dip | (is_level & ~is_end))
