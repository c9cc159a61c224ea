"""Fits records."""

import numpy as np

from molsweep.estimators.ml.identifiability import identifiable
from molsweep.estimators.ml.likelihood import batches
from molsweep.estimators.ml.record import Record, RecordFit
from molsweep.estimators.ml.search import maxima
from molsweep.estimators.ml.space import Space
from molsweep.estimators.ml.steady import joint_fit
from molsweep.estimators.ml.verdict import judged
from molsweep.numerics.status import RIVAL_WITHIN, Status
from molsweep.support.arrays import Floats, Ints


def fit(record: Record, counts: Ints) -> RecordFit:
    """The global maximum for each seed of counts over (seed, window, rx)."""
    space = Space.of(record)
    if not space.is_joints:
        return _searched(record, space, counts)
    found = joint_fit(record, counts)
    if (seeds := np.flatnonzero(found.status[0] == Status.AMBIGUOUS)).size:
        again = _searched(record, space, counts[seeds])
        gaps = np.abs([again.estimate, again.rival] - found.estimate[:, seeds])
        found.rival[:, seeds] = np.where(gaps[0] > gaps[1], again.estimate, again.rival)
    return found


def peaks(record: Record, means: Floats, margin: float) -> Floats:
    """The maxima near the best, as rows of the unknowns and then ξ, were the counts `means`."""
    space = Space.of(record)
    ((_, likelihood),) = batches(record, space, means[None])
    tops = maxima(likelihood, likelihood.scan(space.box), margin)
    return np.vstack([space.values(tops.point, record.unknowns), tops.xi / likelihood.pooled]).T


def _searched(record: Record, space: Space, counts: Ints) -> RecordFit:
    seeds, S, _ = counts.shape
    shape = len(record.unknowns), seeds
    estimate, rival, maximum = np.full((3, *shape), np.nan)
    xi, log_likelihood = np.full((2, seeds), np.nan)
    status = np.full(shape, Status.UNIDENTIFIABLE, np.int8)
    is_told = identifiable(record, space, S)
    told = np.array([space.index(name) for name in record.unknowns])[is_told]
    for rows, likelihood in batches(record, space, counts) if told.size else ():
        tops = maxima(likelihood, likelihood.scan(space.box), RIVAL_WITHIN)
        best, second, statuses = judged(likelihood, tops, told)
        maximum[:, rows] = space.values(best.point, record.unknowns)
        rival[:, rows] = space.values(second, record.unknowns)
        status[is_told, rows], xi[rows] = statuses[:, told].T, best.xi / likelihood.pooled
        log_likelihood[rows] = likelihood.perfect() - best.misfit
    is_failed = np.isinf(log_likelihood)
    maximum[:, is_failed], xi[is_failed], log_likelihood[is_failed] = np.nan, np.nan, np.nan
    estimate[is_told], rival[status != Status.AMBIGUOUS] = maximum[is_told], np.nan
    return RecordFit(estimate, status, xi, log_likelihood, rival, maximum)
