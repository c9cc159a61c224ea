"""Fits records."""

import numpy as np

from molsweep.estimators.ml.identifiability import identifiable
from molsweep.estimators.ml.likelihood import batches
from molsweep.estimators.ml.record import Record, RecordFit
from molsweep.estimators.ml.search import maxima
from molsweep.estimators.ml.space import Space
from molsweep.estimators.ml.verdict import judged
from molsweep.numerics.status import Status
from molsweep.support.arrays import Ints

RIVAL_WITHIN = 1.92


def fit(record: Record, counts: Ints) -> RecordFit:
    """The global maximum for each seed of counts over (seed, window, rx)."""
    space, (seeds, S, _) = Space.of(record), counts.shape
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
