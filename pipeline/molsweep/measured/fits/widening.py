"""Widens a default search range for as long as it cuts an estimate or its interval short."""

import numpy as np

from molsweep.measured.fits.problem import Answer, Fitter, Problem
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.errors import InputError

_FACTORS = (10, 10, 100, 100)
_BLIND_TRIES = 2  # where no end is to blame, but a fit could lie beyond one


def widened_fit(fitter: Fitter, problem: Problem, counts: Ints) -> Answer:
    """Each seed keeps the narrowest range that no wider one improves on.

    Some intervals are open however wide the range, as when the signal levels off. They stay cut.
    """
    answer = fitter.fit(problem, problem.ranges, counts)
    latest, seeds = answer.of(np.arange(len(counts))), np.arange(len(counts))
    for attempt, factor in enumerate(_FACTORS):
        sides = _sides_to_widen(problem, latest.of(seeds), is_blindly=attempt < _BLIND_TRIES)
        wider = _wider(latest.ranges[seeds], problem.limits, sides, factor)
        is_open = sides.any(axis=(1, 2))
        seeds, wider, refused = seeds[is_open], wider[is_open], []
        for ranges in np.unique(wider, axis=0):
            group = seeds[(wider == ranges).all(axis=(1, 2))]
            try:
                found = fitter.fit(problem, ranges, counts[group])
            except InputError:  # the model does not hold that far
                refused.extend(group)
                continue
            latest.put(group, found)
            better = np.flatnonzero(_improves(found, answer.of(group), problem.limits))
            answer.put(group[better], found.of(better))
        seeds = np.setdiff1d(seeds, refused).astype(np.int64)
    return answer


def _sides_to_widen(problem: Problem, answer: Answer, *, is_blindly: bool) -> Flags:
    """Over (seed, unknown, end)."""
    is_default = np.array([name not in problem.bounds for name in problem.unknowns])
    cut = answer.cut_ends(problem.limits)
    is_lost = _is_lost(answer) & ~cut.any(axis=2) & is_blindly & problem.has_one_parameter
    is_free = is_default[:, None] & (answer.ranges != problem.limits)
    return np.asarray((cut | is_lost[..., None]) & is_free)


def _is_lost(answer: Answer) -> Flags:
    return np.asarray((answer.status == Status.CLIPPED) | (answer.status == Status.UNIDENTIFIABLE))


def _wider(ranges: Floats, limits: Floats, sides: Flags, factor: float) -> Floats:
    """Nearer to a finite limit by the factor, or else that much further from 0."""
    is_finite = np.isfinite(limits)
    anchors = np.where(is_finite, limits, 0)
    size = np.abs(ranges).max(axis=-1, keepdims=True)
    outwards = np.where(is_finite, anchors + (ranges - anchors) / factor, [-1, 1] * size * factor)
    return np.where(sides, outwards, ranges)


def _improves(new: Answer, old: Answer, limits: Floats) -> Flags:
    """Whether fewer ends are cut, or an estimate is freed that lay well beyond the old range."""
    new_cuts, old_cuts = (each.cut_ends(limits).sum(axis=(1, 2)) for each in (new, old))
    is_freed = _is_lost(old) & ~_is_lost(new)
    # On a plateau round-off can make a root, but the interval's other end then stays where it was.
    has_moved = ~np.isclose(new.ends, old.ends, rtol=0.01, atol=0) & ~new.cut_ends(limits)
    is_found = (is_freed & has_moved.any(axis=2)).any(axis=1)
    is_sighted = (np.isfinite(new.estimate) >= np.isfinite(old.estimate)).all(axis=1)
    return np.asarray(((new_cuts < old_cuts) | is_found) & is_sighted)
