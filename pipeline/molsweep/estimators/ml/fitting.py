"""Fits records, and says how far each estimate can be trusted."""

from functools import lru_cache

import numpy as np
from scipy.special import xlogy

from molsweep.estimators.ml.likelihood import Likelihood, Tops, batches, surface_for
from molsweep.estimators.ml.record import RATIO, Record, RecordFit
from molsweep.estimators.ml.search import firsts, is_flat, maxima
from molsweep.estimators.ml.sensitivity import scores, variances
from molsweep.estimators.ml.space import Space, with_values
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints

RIVAL_WITHIN = 1.92
_TIE = 1e-7
_ALONG = np.array(
    [0.01, 0.05, 0.2, 0.5, 0.8]
)  # where a dip is sought, from a lesser top to the best
_PROBES = 8


def fit(record: Record, counts: Ints) -> RecordFit:
    """The global maximum for each seed of counts over (seed, window, rx)."""
    space, (seeds, S, _) = Space.of(record), counts.shape
    shape = len(record.unknowns), seeds
    estimate, rival, maximum = np.full((3, *shape), np.nan)
    xi, log_likelihood = np.full((2, seeds), np.nan)
    status = np.full(shape, Status.UNIDENTIFIABLE, np.int8)
    is_told = identifiable(record, space, S)
    columns, pooled = list(map(space.index, record.unknowns)), S if space.start is None else 1
    for rows, likelihood in batches(record, space, counts) if is_told.any() else ():
        tops = maxima(likelihood, likelihood.scan(space.box), RIVAL_WITHIN)
        best, second, verdict = _judged(likelihood, tops, np.array(columns)[is_told])
        maximum[:, rows] = space.values(best.point, record.unknowns)
        rival[:, rows] = space.values(second, record.unknowns)
        status[is_told, rows], xi[rows] = verdict[:, columns].T[is_told], best.xi / pooled
        seen = likelihood.counts.reshape(len(best.xi), -1)
        log_likelihood[rows] = (xlogy(seen, seen / pooled) - seen).sum(axis=1) - best.misfit
    estimate[is_told], rival[status != Status.AMBIGUOUS] = maximum[is_told], np.nan
    return RecordFit(estimate, status, xi, log_likelihood, rival, maximum)


def identifiable(record: Record, space: Space, S: int) -> Flags:
    """For each unknown, whether the others and the noise fail to mimic it somewhere in range."""
    if space.start is None:  # two steady counts can give ξ and one more
        if len(record.unknowns) > 1:
            return np.zeros(len(record.unknowns), bool)
        S = 1
    probes = surface_for(record, space, S).grid.probes(_PROBES)
    return _identifiable(space, record.unknowns, S, tuple(map(tuple, probes.tolist())))


@lru_cache(maxsize=4096)
def _identifiable(
    space: Space, unknowns: tuple[str, ...], S: int, probes: tuple[tuple[float, ...], ...]
) -> Flags:
    is_told, free = np.zeros(len(unknowns), bool), tuple(x for x in unknowns if x != RATIO)
    for probe in probes:
        point = np.array([[*probe, *space.box[-2:].mean(axis=1)]])
        channel = with_values(
            space.channel, dict(zip(free, space.values(point, free).flat, strict=True))
        )
        roots = scores(channel, unknowns, space.start, S, np.array([1.0, point[0, -1]]))
        is_told |= np.isfinite(variances(np.nan_to_num(roots), channel.accuracy)[:-1])
        if is_told.all():
            break
    return is_told


def _judged(likelihood: Likelihood, tops: Tops, told: Ints) -> tuple[Tops, Floats, Flags]:
    """Each seed's best top, its rival's point, and a status for each of its coordinates."""
    tops = _preferred_first(likelihood, tops)
    first = firsts(tops.seed)
    best, box = tops.pick(first), likelihood.space.box
    is_clipped = (best.point == box[:, 0]) | (best.point == box[:, 1])
    status = np.where(is_clipped, Status.CLIPPED, Status.OK).astype(np.int8)
    status[:, :-2][
        is_flat(likelihood, best) & (best.misfit > 1e-3)[:, None] & _is_blind(likelihood, best)
    ] = Status.CLIPPED
    second = np.full_like(best.point, np.nan)
    others = tops.pick(np.delete(np.arange(len(tops.seed)), first))
    differs = _differs(likelihood, best.pick(others.seed), others)
    rivals = np.flatnonzero(differs[:, told].any(axis=1))
    rivals = rivals[_is_separate(likelihood, best.pick(others.seed[rivals]), others.pick(rivals))]
    rows, axes = np.nonzero(differs[rivals])
    status[others.seed[rivals[rows]], axes] = Status.AMBIGUOUS
    nearest = rivals[firsts(others.seed[rivals])]
    second[others.seed[nearest]] = others.point[nearest]
    status[(best.xi == 0) & (box[-1, 0] < box[-1, 1]), -1] = Status.AMBIGUOUS  # no noise, no ratio
    status[np.isinf(best.misfit)] = Status.FAILED
    return best, second, status


def _is_blind(likelihood: Likelihood, best: Tops) -> Floats:
    spacing = likelihood.surface.grid.spacing(best.point)
    return np.asarray(np.diagonal(best.curvature, axis1=1, axis2=2) * spacing**2 < 1e-9)


def _at_ends(likelihood: Likelihood, tops: Tops) -> Ints:
    box = likelihood.space.box[:-2]
    return np.asarray((tops.point[:, :-2, None] == box).sum(axis=(1, 2)))


def _preferred_first(likelihood: Likelihood, tops: Tops) -> Tops:
    """Among ties, the end of a plateau comes first, and then the smallest."""
    behind = tops.misfit - tops.misfit[firsts(tops.seed)][tops.seed]
    lag = np.where(behind > _TIE, behind, 0)
    keys = (*tops.point.T[::-1], -_at_ends(likelihood, tops), lag, tops.seed)
    return tops.pick(np.lexsort(keys))


def _differs(likelihood: Likelihood, best: Tops, others: Tops) -> Floats:
    """Over (top, coordinate)."""
    sizes = np.abs(best.point) + np.abs(others.point)
    sizes[:, :-2] = likelihood.surface.grid.spacing(best.point)
    return np.asarray(np.abs(best.point - others.point) > 1e-5 * sizes)


def _is_separate(likelihood: Likelihood, best: Tops, others: Tops) -> Floats:
    """Whether a dip parts two tops, or they tie along a ridge that is not a plateau's end."""
    path = others.point[:, None] + _ALONG[:, None] * (best.point - others.point)[:, None]
    path = path.reshape(-1, best.point.shape[1])
    box = likelihood.boxes(len(path))
    box[:, :-2] = path[:, :-2, None]
    between = likelihood.climb(np.repeat(best.seed, _ALONG.size), path, box).misfit
    has_dip = between.reshape(-1, _ALONG.size).max(axis=1) > others.misfit + 1e-4
    is_tie = others.misfit < best.misfit + 10 * _TIE
    return np.asarray(
        has_dip | (is_tie & (_at_ends(likelihood, best) <= _at_ends(likelihood, others)))
    )
