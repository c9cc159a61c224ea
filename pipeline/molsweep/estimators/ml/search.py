"""The global search: every maximum of each record's likelihood that comes near its best."""

import numpy as np

from molsweep.estimators.ml.likelihood import Likelihood, Tops
from molsweep.estimators.ml.scan import pick_starts
from molsweep.support.arrays import Floats, Ints

# By the number of shaping unknowns: how many peaks of the grid are climbed, and other nodes.
_STARTS = ((1, 1), (4, 1), (6, 3), (8, 4), (12, 8))
_BESIDE = np.array([-1, 1])
# Faint counts make a shallow likelihood with many low hills, some too narrow to hold a node.
_SHALLOW = 3.0  # nodes within this of the best are as good as it
_SHALLOW_SHARE = 0.05  # of the grid, from which the search is widened
_WIDER = 3  # times as many peaks are then climbed, and as many points that lie between the nodes
_FLAT = 1e-3  # the curvature over one spacing of the grid, below which a climb may stop anywhere


def maxima(likelihood: Likelihood, misfits: Floats, margin: float) -> Tops:
    """The distinct tops within `margin` of each seed's best, by seed and then by misfit."""
    seed, start, misfit = starts(likelihood, misfits)
    if likelihood.shaping > 1:
        more_seeds, more_starts = _more_starts(likelihood, misfits)
        seed, start = np.append(seed, more_seeds), np.vstack([start, more_starts])
        misfit = np.append(misfit, misfits.min(axis=1)[more_seeds])
    if likelihood.surface.tolerance and likelihood.shaping > 1:  # coarse patches are far fewer
        rough, box = 3e-3 * np.sqrt(np.clip(misfit, 0, 1e30)), likelihood.boxes(len(seed))
        tops = likelihood.climb(seed, start, box, margin=margin + 4, enough=1e-5, tolerance=rough)
        seed, start, *_ = _leading(likelihood, tops, margin + 4 + rough * (rough + 4))
    tops = likelihood.climb(seed, start, likelihood.boxes(len(seed)), margin=margin + 2)
    tops = _leading(likelihood, tops, margin)
    return _leading(likelihood, tops.joined(_plateau_ends(likelihood, tops)), margin)


def starts(likelihood: Likelihood, misfits: Floats) -> tuple[Ints, Floats, Floats]:
    """The seed, point and misfit of each node to climb from."""
    peaks, others = _STARTS[min(likelihood.shaping, 4)]
    grid = likelihood.surface.grid
    picked = pick_starts(misfits, grid.neighbours, peaks, others)
    if likelihood.shaping == 1:  # two roots can share a peak, so it is approached from both sides
        beside = picked[:, :1] + _BESIDE
        picked = np.hstack([picked[:, :peaks], np.where(beside < len(grid.nodes), beside, -1)])
    seed, node = np.nonzero(picked >= 0)[0], picked[picked >= 0]
    return seed, grid.nodes[node], misfits[seed, node]


def _more_starts(likelihood: Likelihood, misfits: Floats) -> tuple[Ints, Floats]:
    """Seeds and points, where the likelihood is shallow. A single axis has nodes enough."""
    grid, peaks = likelihood.surface.grid, _STARTS[min(likelihood.shaping, 4)][0]
    least = misfits.min(axis=1)
    shares = (misfits < least[:, None] + _SHALLOW).mean(axis=1)
    shallow = np.flatnonzero(shares > _SHALLOW_SHARE)
    picked = pick_starts(misfits[shallow], grid.neighbours, _WIDER * peaks, 1)[:, peaks:-1]
    between = grid.probes(_WIDER * peaks, inset=0.0)
    seed = np.append(shallow[np.nonzero(picked >= 0)[0]], np.repeat(shallow, len(between)))
    points = np.vstack([grid.nodes[picked[picked >= 0]], np.tile(between, (shallow.size, 1))])
    return seed, points


def firsts(seed: Ints) -> Ints:
    """Where each seed's rows begin."""
    return np.flatnonzero(np.diff(seed, prepend=-1))


def _leading(likelihood: Likelihood, tops: Tops, margin: Floats | float) -> Tops:
    """Sorted, less those that lag and those that repeat a better one."""
    least = np.full(len(likelihood.counts), np.inf)
    np.minimum.at(least, tops.seed, tops.misfit)
    order = np.lexsort((tops.misfit, tops.seed))
    tops = tops.pick(order[(tops.misfit <= least[tops.seed] + margin)[order]])
    shaping, spacing = tops.point[:, :-2], likelihood.surface.grid.spacing(tops.point)
    is_new = np.ones(len(shaping), bool)
    for back in range(1, np.bincount(tops.seed).max()):
        rows = back + np.flatnonzero(is_new[back:] & (tops.seed[back:] == tops.seed[:-back]))
        gap = shaping[rows] - shaping[rows - back]
        rise = (gap * (tops.curvature[rows - back] * gap[:, None]).sum(axis=2)).sum(axis=1)
        is_new[rows] = (rise > 1e-2) | (np.abs(gap) > 0.03 * spacing[rows]).any(axis=1)
    return tops.pick(np.flatnonzero(is_new))


def _plateau_ends(likelihood: Likelihood, tops: Tops) -> Tops:
    """A climb stops on a plateau, though the likelihood may rise to the range's very end."""
    best = tops.pick(firsts(tops.seed))
    spacing, box = likelihood.surface.grid.spacing(best.point), likelihood.space.box[:-2]
    is_flat = np.diagonal(best.curvature, axis1=1, axis2=2) * spacing**2 < _FLAT
    gaps = np.abs(best.point[:, :-2, None] - box).min(axis=2) / spacing
    rows, axis = (np.repeat(x, 2) for x in np.nonzero(is_flat | ((gaps > 0) & (gaps < 1e-4))))
    ends = box[axis, np.arange(rows.size) % 2]
    found = likelihood.pinned(best.seed[rows], best.point[rows], axis, ends)
    return likelihood.climb(found.seed, found.point, likelihood.boxes(rows.size))
