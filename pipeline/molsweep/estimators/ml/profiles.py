"""The likelihood's profile along one unknown, and the intervals that it gives."""

import itertools

import numpy as np

from molsweep.estimators.ml.crossing import crossings
from molsweep.estimators.ml.likelihood import Likelihood, Tops, batches
from molsweep.estimators.ml.record import Record, RecordFit
from molsweep.estimators.ml.search import firsts, maxima, starts
from molsweep.estimators.ml.space import Space
from molsweep.estimators.ml.steady import joint_intervals
from molsweep.estimators.ml.verdict import judged
from molsweep.numerics.cuts import cuts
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

    As for `joint`, the cut is deeper where a second maximum is within reach.
    """
    space, (usual, deeper) = Space.of(record), cuts(confidence)
    if space.is_joints:
        return joint_intervals(record, counts, confidence)
    result = np.full((*fit.estimate.shape, 2), np.nan)
    told, seeds = (np.flatnonzero(np.isfinite(fit.estimate).any(axis=x)) for x in (1, 0))
    axes = np.array([space.index(name) for name in record.unknowns])[told]
    for rows, likelihood in batches(record, space, counts[seeds]) if seeds.size else ():
        misfits = likelihood.scan(space.box)
        tops = maxima(likelihood, misfits, deeper)
        best, rival, _ = judged(likelihood, tops, axes)
        cut = np.where(np.isfinite(rival[:, 0]) | best.is_at_turn, deeper, usual)
        tops = tops.pick(np.flatnonzero(tops.misfit < (best.misfit + cut)[tops.seed]))
        for (i, axis), end in itertools.product(zip(told, axes, strict=True), range(2)):
            reached = _farthest(likelihood, misfits, tops, cut, axis, 2 * end - 1)
            result[i, seeds[rows], end] = space.axes[axis].value(reached)
    result[..., 0] = np.minimum(result[..., 0], fit.estimate)
    result[..., 1] = np.maximum(result[..., 1], fit.estimate)
    return result


def _farthest(
    likelihood: Likelihood, misfits: Floats, tops: Tops, cut: Floats, axis: int, side: int
) -> Floats:
    """For each seed, the last coordinate on one side that is not rejected."""
    first = firsts(tops.seed)
    least = tops.misfit[first]
    outermost = side * np.maximum.reduceat(side * tops.point[:, axis], first)
    anchors = tops.joined(_outliers(likelihood, misfits, least + cut, outermost, axis, side))
    found = crossings(likelihood, anchors, least[anchors.seed], cut[anchors.seed], axis, side)
    reached = np.full(least.size, -np.inf)
    np.maximum.at(reached, anchors.seed, side * found)
    return np.asarray(side * reached)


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
