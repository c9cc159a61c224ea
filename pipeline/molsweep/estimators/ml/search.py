"""The global search: every maximum of each record's likelihood that comes near its best."""

from dataclasses import replace

import numpy as np

from molsweep.estimators.ml.likelihood import Likelihood, Maxima
from molsweep.estimators.ml.scan import good_misfit, pick_starts
from molsweep.support.arrays import Floats, Ints

# By the number of shaping unknowns: how many peaks of the grid are climbed, and other nodes.
_STARTS = ((1, 1), (4, 1), (6, 3), (8, 4), (12, 8))
_BESIDE = np.array([-1, 1])
# Faint counts make a shallow likelihood with many low hills, some too narrow to hold a node.
_SHALLOW = 3.0  # nodes within this of the best are as good as it
_SHALLOW_SHARE = 0.05  # of the grid, from which the search is widened
_WIDER = 3  # times as many peaks are then climbed, and as many points that lie between the nodes
_FEW_WINDOWS = 256  # in no more than these, the grid follows a narrow pulse
_HOPE = 2.0  # times the fall that a first step foresees, which a nearby maximum could bring
_FLAT = 1e-3  # the curvature over one spacing of the grid, below which a climb may stop anywhere


def local_maxima(likelihood: Likelihood, margin: Floats | float) -> Maxima:
    """The distinct ones within `margin` of each seed's best, by seed and then by misfit."""
    misfits, margin = likelihood.misfits, np.full(likelihood.seeds, margin)
    seed, start, misfit = starts(likelihood, misfits)
    if likelihood.shaping > 1:
        seed, start, misfit = _promising(likelihood, (seed, start, misfit), margin)
        more_seeds, more_starts = _more_starts(likelihood, misfits)
        seed, start = np.append(seed, more_seeds), np.vstack([start, more_starts])
        misfit = np.append(misfit, likelihood.least[more_seeds])
    if likelihood.surface.grid.may_miss and likelihood.batch.exposure.size > _FEW_WINDOWS:
        leads = local_maxima(likelihood.coarser(), margin)
        seed, start = np.append(seed, leads.seed), np.vstack([start, leads.point[:, :-2]])
        misfit = np.append(misfit, likelihood.least[leads.seed])
    if likelihood.tolerance and likelihood.shaping > 1:  # coarse patches are far fewer
        rough, box = _roughness(misfit), likelihood.boxes(len(seed))
        wider = margin[seed] + 4
        maxima = likelihood.climb(seed, start, box, margin=wider, enough=1e-5, tolerance=rough)
        seed, start, *_ = _leading(likelihood, maxima, wider + rough * (rough + 4))
    maxima = likelihood.climb(seed, start, likelihood.boxes(len(seed)), margin=margin[seed] + 2)
    maxima = _leading(likelihood, maxima, margin[seed])
    maxima = maxima.joined(_plateau_ends(likelihood, maxima))
    return _leading(likelihood, maxima, margin[maxima.seed])


def polished(likelihood: Likelihood, best: Maxima) -> Maxima:
    """To more digits than the counts justify, so that `ls` agrees with other programs."""
    likelihood = replace(likelihood, is_exact=likelihood.shaping > 1)
    found = likelihood.climb(best.seed, best.point, likelihood.boxes(len(best.seed)), enough=1e-13)
    is_found = np.isfinite(found.misfit)
    return best._replace(
        point=np.where(is_found[:, None], found.point, best.point),
        xi=np.where(is_found, found.xi, best.xi),
    )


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


def _roughness(misfit: Floats) -> Floats:
    """The error of a table that is good enough to climb on from there."""
    return np.asarray(3e-3 * np.sqrt(np.clip(misfit, 0, 1e30)))


def _promising(
    likelihood: Likelihood, starts: tuple[Ints, Floats, Floats], margin: Floats
) -> tuple[Ints, Floats, Floats]:
    """Climb from the best node. If that fits well, drop the starts with no rival close by."""
    (seed, start, misfit), good = starts, good_misfit(likelihood.batch)
    if likelihood.surface.grid.may_miss or good < 0:
        return starts
    first, least = firsts(seed), np.full(likelihood.seeds, np.inf)
    rough = _roughness(misfit[first]) if likelihood.tolerance else 0.0
    box = likelihood.boxes(first.size)
    best = likelihood.climb(seed[first], start[first], box, enough=1e-2, tolerance=rough)
    start[first], least[best.seed] = best.point[:, :-2], best.misfit
    rows = np.setdiff1d(np.flatnonzero(least[seed] < good), first)
    here, fall = likelihood.first_steps(seed[rows], start[rows])
    is_hopeless = here - _HOPE * fall > (least + margin + 4)[seed[rows]]
    kept = np.delete(np.arange(seed.size), rows[is_hopeless])
    return seed[kept], start[kept], misfit[kept]


def _more_starts(likelihood: Likelihood, misfits: Floats) -> tuple[Ints, Floats]:
    """Seeds and points, where the likelihood is shallow. A single axis has nodes enough."""
    grid, peaks = likelihood.surface.grid, _STARTS[min(likelihood.shaping, 4)][0]
    least = likelihood.least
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


def _leading(likelihood: Likelihood, maxima: Maxima, margin: Floats) -> Maxima:
    """Sorted, less those that lag and those that repeat a better one."""
    least = np.full(likelihood.seeds, np.inf)
    np.minimum.at(least, maxima.seed, maxima.misfit)
    order = np.lexsort((maxima.misfit, maxima.seed))
    maxima = maxima.pick(order[(maxima.misfit <= least[maxima.seed] + margin)[order]])
    shaping, spacing = maxima.point[:, :-2], likelihood.surface.grid.spacing(maxima.point)
    is_new = np.ones(len(shaping), bool)
    for back in range(1, np.bincount(maxima.seed).max()):
        rows = back + np.flatnonzero(is_new[back:] & (maxima.seed[back:] == maxima.seed[:-back]))
        gap = shaping[rows] - shaping[rows - back]
        rise = (gap * (maxima.curvature[rows - back] * gap[:, None]).sum(axis=2)).sum(axis=1)
        is_new[rows] = (rise > 1e-2) | (np.abs(gap) > 0.03 * spacing[rows]).any(axis=1)
    return maxima.pick(np.flatnonzero(is_new))


def _plateau_ends(likelihood: Likelihood, maxima: Maxima) -> Maxima:
    """A climb stops on a plateau, though the likelihood may rise to the range's very end."""
    best = maxima.pick(firsts(maxima.seed))
    spacing, box = likelihood.surface.grid.spacing(best.point), likelihood.space.box[:-2]
    is_flat = np.diagonal(best.curvature, axis1=1, axis2=2) * spacing**2 < _FLAT
    gaps = np.abs(best.point[:, :-2, None] - box).min(axis=2) / spacing
    rows, axis = (np.repeat(x, 2) for x in np.nonzero(is_flat | ((gaps > 0) & (gaps < 1e-4))))
    ends = box[axis, np.arange(rows.size) % 2]
    found = likelihood.pinned(best.seed[rows], best.point[rows], axis, ends)
    return likelihood.climb(found.seed, found.point, likelihood.boxes(rows.size))
