"""The likelihood's profile along one unknown, and the intervals that it gives."""

import itertools

import numpy as np
from scipy.special import chdtri

from molsweep.estimators.ml.crossing import crossings
from molsweep.estimators.ml.likelihood import Likelihood, Tops, batches
from molsweep.estimators.ml.record import Record, RecordFit
from molsweep.estimators.ml.search import firsts, maxima, starts
from molsweep.estimators.ml.space import Space
from molsweep.estimators.ml.steady import joint_intervals
from molsweep.support.arrays import Floats, Ints


def profile(record: Record, counts: Ints, unknown: str, values: Floats) -> Floats:
    """The greatest log-likelihood with the unknown held at each value, over (seed, value)."""
    space = Space.of(record)
    axis = space.index(unknown)
    held = space.axes[axis].coordinate(np.asarray(values, float))
    result = np.empty((len(counts), held.size))
    for rows, likelihood in batches(record, space, counts):
        misfits = likelihood.scan(space.box)
        tops = maxima(likelihood, misfits, 20.0)
        for i, at in enumerate(held):
            result[rows, i] = likelihood.perfect() - _least_at(likelihood, misfits, tops, axis, at)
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
    """Over (unknown, seed, end): the span of the values that the profile does not reject.

    As for `joint`, each end is measured from the outermost maximum that is not rejected.
    """
    space, cut = Space.of(record), float(chdtri(1, 1 - confidence)) / 2
    if space.is_joints:
        return joint_intervals(record, counts, confidence)
    result = np.full((*fit.estimate.shape, 2), np.nan)
    told, seeds = (np.flatnonzero(np.isfinite(fit.estimate).any(axis=x)) for x in (1, 0))
    for rows, likelihood in batches(record, space, counts[seeds]) if seeds.size else ():
        misfits = likelihood.scan(space.box)
        tops = maxima(likelihood, misfits, cut)
        for i, end in itertools.product(told, range(2)):
            axis = space.index(record.unknowns[i])
            reached = _farthest(likelihood, misfits, tops, cut, axis, 2 * end - 1)
            result[i, seeds[rows], end] = space.axes[axis].value(reached)
    result[..., 0] = np.minimum(result[..., 0], fit.estimate)
    result[..., 1] = np.maximum(result[..., 1], fit.estimate)
    return result


def _farthest(
    likelihood: Likelihood, misfits: Floats, tops: Tops, cut: float, axis: int, side: int
) -> Floats:
    """For each seed, the last coordinate on one side that is not rejected."""
    first = firsts(tops.seed)
    least, outermost = (
        tops.misfit[first],
        np.lexsort((-side * tops.point[:, axis], tops.seed))[first],
    )
    outliers = _outliers(likelihood, misfits, least + cut, tops.point[outermost, axis], axis, side)
    anchors = tops.joined(outliers)
    base = least[anchors.seed]
    base[outermost] = tops.misfit[outermost]
    reached = np.full(least.size, -np.inf)
    np.maximum.at(
        reached, anchors.seed, side * crossings(likelihood, anchors, base, cut, axis, side)
    )
    return side * reached


def _outliers(
    likelihood: Likelihood, misfits: Floats, limit: Floats, outermost: Floats, axis: int, side: int
) -> Tops:
    """The farthest node that is not rejected, in case the region forks beyond the maxima."""
    nodes = likelihood.surface.grid.nodes
    along = nodes[:, axis] if axis < likelihood.shaping else np.full(len(nodes), -side * np.inf)
    reach = np.where(misfits < limit[:, None], side * along, -np.inf)
    seed = np.flatnonzero(reach.max(axis=1) > side * outermost)
    node = reach[seed].argmax(axis=1)
    found = likelihood.pinned(seed, nodes[node], axis, along[node])
    return found.pick(np.flatnonzero(found.misfit < limit[seed]))
