"""The likelihood's profile along one unknown, and the intervals that it gives."""

import numpy as np
from scipy.special import chdtri, xlogy

from molsweep.estimators.ml.crossing import crossings
from molsweep.estimators.ml.likelihood import Likelihood, Tops, batches
from molsweep.estimators.ml.record import Record, RecordFit
from molsweep.estimators.ml.search import firsts, maxima, starts
from molsweep.estimators.ml.space import Space
from molsweep.numerics.status import Status
from molsweep.support.arrays import Floats, Ints


def profile(record: Record, counts: Ints, unknown: str, values: Floats) -> Floats:
    """The greatest log-likelihood with the unknown held at each value, over (seed, value)."""
    space = Space.of(record)
    axis, pooled = space.index(unknown), counts.shape[1] if space.start is None else 1
    held = space.axes[axis].coordinate(np.asarray(values, float))
    result = np.empty((len(counts), held.size))
    for rows, likelihood in batches(record, space, counts):
        seen = likelihood.counts.reshape(len(likelihood.counts), -1)
        perfect = (xlogy(seen, seen / pooled) - seen).sum(axis=1)
        misfits = likelihood.scan(space.box)
        tops = maxima(likelihood, misfits, 20.0)
        for i, at in enumerate(held):
            result[rows, i] = perfect - _least_at(likelihood, misfits, tops, axis, at)
    return result


def _least_at(likelihood: Likelihood, misfits: Floats, tops: Tops, axis: int, at: float) -> Floats:
    """From the maxima, and from the best nodes among those that lie nearest to the value."""
    if axis < likelihood.shaping:
        gaps = np.abs(likelihood.surface.grid.nodes[:, axis] - at)
        misfits = np.where(gaps <= np.quantile(gaps, 0.03), misfits, np.inf)
    else:
        box = likelihood.space.box
        box[axis] = at
        misfits = likelihood.scan(box)
    seed, start, misfit = starts(likelihood, misfits)
    keep = np.flatnonzero(np.isfinite(misfit))
    keep = keep[np.arange(keep.size) - np.searchsorted(seed[keep], seed[keep]) < 3]
    seed, start = np.append(tops.seed, seed[keep]), np.vstack([tops.point[:, :-2], start[keep]])
    found = likelihood.pinned(seed, start, axis, np.full(seed.size, at))
    least = np.full(len(misfits), np.inf)
    np.minimum.at(least, seed, found.misfit)
    return least


def intervals(record: Record, counts: Ints, fit: RecordFit, confidence: float) -> Floats:
    """Over (unknown, seed, end): the span of the values that the profile does not reject."""
    space, cut = Space.of(record), float(chdtri(1, 1 - confidence)) / 2
    result = np.full((*fit.estimate.shape, 2), np.nan)
    told = np.flatnonzero((fit.status != Status.UNIDENTIFIABLE).any(axis=1))
    for rows, likelihood in batches(record, space, counts) if told.size else ():
        misfits = likelihood.scan(space.box)
        tops = maxima(likelihood, misfits, cut)
        least = tops.misfit[firsts(tops.seed)]
        for i in told:
            axis = space.index(record.unknowns[i])
            for end, side in enumerate((-1, 1)):
                anchors = _with_outlier(likelihood, tops, misfits, least + cut, axis, side)
                reached = np.full(least.size, -np.inf)
                found = crossings(likelihood, anchors, least, cut, axis, side)
                np.maximum.at(reached, anchors.seed, side * found)
                result[i, rows, end] = space.axes[axis].value(side * reached)
    result[..., 0] = np.minimum(result[..., 0], fit.estimate)
    result[..., 1] = np.maximum(result[..., 1], fit.estimate)
    return result


def _with_outlier(
    likelihood: Likelihood, tops: Tops, misfits: Floats, limit: Floats, axis: int, side: int
) -> Tops:
    """Adds the farthest node that is not rejected, in case the region forks beyond the maxima."""
    if axis >= likelihood.shaping:
        return tops
    nodes = likelihood.surface.grid.nodes
    reach = np.where(misfits < limit[:, None], side * nodes[:, axis], -np.inf)
    beyond = reach.max(axis=1) > np.maximum.reduceat(side * tops.point[:, axis], firsts(tops.seed))
    seed = np.flatnonzero(beyond)
    start = nodes[reach[seed].argmax(axis=1)]
    found = likelihood.pinned(seed, start, axis, start[:, axis])
    return tops.joined(found.pick(np.flatnonzero(found.misfit < limit[seed])))
