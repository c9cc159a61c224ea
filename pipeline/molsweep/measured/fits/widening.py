"""Widens a default search range for as long as it cuts an estimate or its interval short."""

from contextlib import suppress

import numpy as np

from molsweep.estimators.answer import Answer, Request
from molsweep.estimators.interface import Estimator
from molsweep.estimators.problem import Problem
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.errors import InputError
from molsweep.theory.ranges import wider_ranges

_FACTORS = (10, 10, 100, 100)
_GENTLER = (3, 1.5)  # where the model does not hold that far
_BLIND_TRIES = 2  # where no end is to blame, but a fit could lie beyond one
_LEVEL = 1e-6  # a likelihood that changes by less has levelled off


def widened_fit(estimator: Estimator, problem: Problem, counts: Ints, request: Request) -> Answer:
    """Each seed keeps the narrowest range that no wider one improves on.

    Some intervals are open however wide the range, as when the signal levels off. They stay cut.
    Once a guess has proved poor its range is no guide, so the search goes on for a rival value.
    """
    if not estimator.answers(problem):
        return Answer.blank(problem, len(counts))
    answer = estimator.fit(problem, counts, request)
    latest, is_refused = answer.of(np.arange(len(counts))), np.zeros(len(counts), bool)
    for attempt, factor in enumerate(_FACTORS):
        was_poor = (answer.ranges != problem.range_ends).any(axis=2)
        sides = _sides_to_widen(problem, latest, was_poor, is_blindly=attempt < _BLIND_TRIES)
        seeds = np.flatnonzero(sides.any(axis=(1, 2)) & ~is_refused)
        steps = np.concatenate([latest.ranges, sides], axis=-1)[seeds]
        for step in np.unique(steps, axis=0):
            group = seeds[(steps == step).all(axis=(1, 2))]
            inflation = None if request.inflation is None else request.inflation[group]
            task = counts[group], request._replace(inflation=inflation)
            found = _wider_fit(estimator, problem, task, step[:, :2], step[:, 2:] > 0, factor)
            is_refused[group] = found is None
            if found is not None:
                latest.put(group, found)
                better = _improved(estimator, problem, counts[group], found, answer.of(group))
                answer.put(group[better], found.of(better))
    return answer


def _sides_to_widen(
    problem: Problem, answer: Answer, was_poor: Flags, *, is_blindly: bool
) -> Flags:
    """Over (seed, unknown, end)."""
    is_default = np.array([name not in problem.bounds for name in problem.unknowns])
    cut = answer.cut_ends(problem)
    is_lost = _is_lost(answer) & ~cut.any(axis=2) & is_blindly & problem.has_one_parameter
    is_free = is_default[:, None] & (answer.ranges != problem.limit_ends)
    return np.asarray((cut | (is_lost | was_poor)[..., None]) & is_free)


def _is_lost(answer: Answer) -> Flags:
    return np.asarray((answer.status == Status.CLIPPED) | (answer.status == Status.UNIDENTIFIABLE))


def _wider_fit(
    estimator: Estimator,
    problem: Problem,
    task: tuple[Ints, Request],
    ranges: Floats,
    sides: Flags,
    factor: float,
) -> Answer | None:
    for each in (factor, *_GENTLER):
        with suppress(InputError):
            wider = np.where(sides, wider_ranges(ranges, problem.limit_ends, each), ranges)
            return estimator.fit(problem.within(wider), *task)
    return None


def _improved(
    estimator: Estimator, problem: Problem, counts: Ints, new: Answer, old: Answer
) -> Ints:
    """The seeds in which fewer ends are cut, or a lost estimate or a rival is found."""
    cuts, old_cuts = new.cut_ends(problem), old.cut_ends(problem)
    is_better = cuts.sum(axis=(1, 2)) < old_cuts.sum(axis=(1, 2))
    grows = np.diff(new.ends)[..., 0] > 1.01 * np.diff(old.ends)[..., 0]
    is_better |= (grows & ~cuts.any(axis=2)).any(axis=1)
    is_found = _is_lost(old) & ~_is_lost(new)
    is_better |= (
        np.isnan(old.estimate) & np.isfinite(new.ends).all(axis=2) & ~cuts.any(axis=2)
    ).any(axis=1)
    for seed, n in np.argwhere(is_found & ~is_better[:, None]):
        # Round-off can make a root on the plateau that runs to an open end.
        values = np.array([new.estimate[seed, n], *new.ranges[seed, n][cuts[seed, n]]])
        misfits = estimator.deviance(
            problem.within(new.ranges[seed]), counts[seed, None], problem.unknowns[n], values
        )
        is_better[seed] |= (misfits[1:] > misfits[0] + _LEVEL).all()
    return np.flatnonzero(
        is_better & (np.isnan(new.estimate) <= np.isnan(old.estimate)).all(axis=1)
    )
