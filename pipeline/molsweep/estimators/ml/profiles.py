"""The likelihood's profile along one unknown, and the intervals that it gives."""

from collections.abc import Iterator
from functools import reduce
from itertools import product

import numpy as np

from molsweep.estimators.ml.crossing import crossings, information
from molsweep.estimators.ml.likelihood import Likelihood, Maxima, batches
from molsweep.estimators.ml.objective import Objective
from molsweep.estimators.ml.search import local_maxima, starts
from molsweep.estimators.ml.verdict import rivalry
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Ints

_SIDES = -1, 1


def profile(
    problem: Problem,
    counts: Ints | Floats,
    unknown: str,
    values: Floats,
    objective: Objective = Objective.POISSON,
) -> Floats:
    """The greatest log-likelihood with the unknown held at each value, over (seed, value)."""
    result = np.empty((len(counts), len(values)))
    for rows, likelihood in batches(problem, counts, objective, tabulated=False):
        axis, maxima = likelihood.space.index(unknown), local_maxima(likelihood, 20.0)
        for i, at in enumerate(likelihood.space.axes[axis].coordinate(np.asarray(values, float))):
            result[rows, i] = likelihood.perfect() - _least_at(likelihood, maxima, axis, at)
    return result


def _least_at(likelihood: Likelihood, maxima: Maxima, axis: int, at: float) -> Floats:
    """From the maxima, and from the best nodes among those that lie nearest to the value."""
    if axis < likelihood.shaping:
        gaps = np.abs(likelihood.surface.grid.nodes[:, axis] - at)
        misfits = np.where(gaps <= np.quantile(gaps, 0.03), likelihood.misfits, np.inf)
    else:
        box = likelihood.space.box
        box[axis] = at
        misfits = likelihood.scan(box)
    seed, start, misfit = starts(likelihood, misfits)
    keep = np.flatnonzero(np.isfinite(misfit))
    keep = keep[np.arange(keep.size) - np.searchsorted(seed[keep], seed[keep]) < 3]
    seed = np.append(maxima.seed, seed[keep])
    start = np.vstack([maxima.point[:, :-2], start[keep]])
    found = likelihood.pinned(seed, start, axis, np.full(seed.size, at))
    least = np.full(len(misfits), np.inf)
    np.minimum.at(least, seed, found.misfit)
    return least


def interval_ends(
    likelihood: Likelihood, best: Maxima, others: Maxima, usual: Floats, deeper: Floats
) -> Floats:
    """Over (seed, coordinate, end): the span of the points that the profile does not reject.

    The cuts are over (seed, coordinate), and NaN where there is to be no interval. As for `joint`,
    the deeper one holds where a second maximum is within its reach, or has merged with the first.
    """
    is_contested = best.is_at_turn.copy()
    is_contested[others.seed[rivalry(likelihood, best, others, deeper).any(axis=1)]] = True
    cut = np.where(is_contested[:, None], deeper, usual)
    maxima = best.joined(others)
    lag = maxima.misfit - np.nan_to_num(best.misfit)[maxima.seed]
    maxima = maxima.pick(np.flatnonzero((lag[:, None] < cut[maxima.seed]).any(axis=1)))
    reached = np.full((*cut.shape, 2), -np.inf)
    walks = list(_walks(likelihood, maxima, best.misfit[:, None] + cut))
    if walks:
        starting, *parts = zip(*walks, strict=True)
        anchors = reduce(Maxima.joined, starting)
        fisher, axis, side = map(np.concatenate, parts)
        levels = best.misfit[anchors.seed], cut[anchors.seed, axis]
        found = crossings(likelihood, anchors, fisher, levels, axis, side)
        np.maximum.at(reached, (anchors.seed, axis, (side + 1) // 2), side * found)
    return np.where(np.isinf(reached), np.nan, reached * _SIDES)


def _walks(
    likelihood: Likelihood, maxima: Maxima, limits: Floats
) -> Iterator[tuple[Maxima, Floats, Ints, Ints]]:
    """The points to walk out from, with the information at each, its coordinate and its side."""
    if not maxima.seed.size:
        return
    fisher = information(likelihood, maxima)
    for axis, side in product(np.flatnonzero(np.isfinite(limits).any(axis=0)).tolist(), _SIDES):
        rows = np.flatnonzero(maxima.misfit < limits[maxima.seed, axis])
        anchors, matrices = maxima.pick(rows), fisher[rows]
        outermost = np.full(len(limits), -np.inf)
        np.maximum.at(outermost, anchors.seed, side * anchors.point[:, axis])
        if (more := _outliers(likelihood, limits[:, axis], outermost, axis, side)).seed.size:
            anchors = anchors.joined(more)
            matrices = np.vstack([matrices, information(likelihood, more)])
        yield anchors, matrices, np.full(len(matrices), axis), np.full(len(matrices), side)


def _outliers(
    likelihood: Likelihood, limit: Floats, reached: Floats, axis: int, side: int
) -> Maxima:
    """The farthest node that is not rejected, in case the region forks beyond the maxima."""
    nodes = likelihood.surface.grid.nodes
    along = nodes[:, axis] if axis < likelihood.shaping else np.full(len(nodes), -side * np.inf)
    seed = np.flatnonzero(likelihood.least < limit)
    reach = np.where(likelihood.misfits[seed] < limit[seed, None], side * along, -np.inf)
    is_beyond = reach.max(axis=1) > reached[seed]
    seed, node = seed[is_beyond], reach[is_beyond].argmax(axis=1)
    found = likelihood.pinned(seed, nodes[node], axis, along[node])
    return found.pick(np.flatnonzero(found.misfit < limit[seed]))
