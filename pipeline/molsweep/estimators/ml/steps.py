"""One step of each of many climbs: Gauss–Newton within a trust region, with the levels refitted."""

import math
from typing import NamedTuple

import numpy as np

from molsweep.estimators.ml.levels import FAINTEST, Levels, Room, fit_levels, misfit_at, noise_at
from molsweep.estimators.ml.quadratic import (
    CURVATURE,
    HIGH,
    LOW,
    SLOPE,
    STEP,
    minimise,
    new_problem,
)
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel


class Climbs(NamedTuple):
    """The first axis of each array is the climb."""

    seed: Ints
    box: Floats
    """Over (climb, coordinate, end)."""
    point: Floats
    xi: Floats
    misfit: Floats
    slope: Floats
    """This and `curvature` are the misfit's, by the shaping coordinates."""
    curvature: Floats
    trial: Floats
    foreseen: Floats
    """The fall in misfit that the trial should bring."""
    radius: Floats
    """The longest step that is trusted, in spacings of the grid."""


@kernel
def _differentiate(
    counts: Floats, shapes: Floats, levels: Levels, room: Room, slope: Floats, joint: Floats
) -> None:
    """The misfit's slope and curvature by the three levels and then the shaping coordinates.

    The weights are halfway between Fisher's and the observed ones: the first crawl where few
    molecules are counted, and the second where a mean is far too high.
    """
    size = slope.size
    slope[:], joint[:] = 0.0, 0.0
    for rx in range(2):
        noise = noise_at(levels, room, rx) + FAINTEST
        by = joint[size]
        by[1], by[2] = (room[2], room[3]) if rx else (1.0, 1.0)
        for i in range(counts.shape[1]):
            inverse = 1 / (levels[0] * shapes[0, rx, i] + noise + 1e-12)
            ratio = counts[rx, i] * inverse
            weight = (1 + ratio) * inverse / 2
            by[0] = shapes[0, rx, i]
            for j in range(3, size):
                by[j] = levels[0] * shapes[j - 2, rx, i]
                slope[j] += (1 - ratio) * by[j]
            for j in range(size):
                for other in range(j + 1):
                    joint[j, other] += weight * by[j] * by[other]


@kernel
def _eliminate_levels(joint: Floats, levels: Levels, room: Room) -> None:
    """Leave the curvature that remains when the free levels follow the shape."""
    size = joint.shape[1]
    for level in range(3):
        is_free = levels[level] > 0 if level else room[0] < levels[0] < room[1]
        if is_free and joint[level, level] > 0:
            for j in range(level + 1, size):
                factor = joint[j, level] / (joint[level, level] * (1 + 1e-12))
                for other in range(level + 1, j + 1):
                    joint[j, other] -= factor * joint[other, level]


@kernel
def _accept(climbs: Climbs, row: int, slope: Floats, joint: Floats, is_near: bool) -> None:
    """Move to the trial. Near the top, the curvature is made to agree with the slope's change."""
    size = climbs.trial.shape[1]
    curvature, pull, change = climbs.curvature[row], joint[0], joint[1]
    expected = found = 0.0
    for j in range(size):
        pull[j], change[j] = 0.0, slope[3 + j] - climbs.slope[row, j]
        for other in range(size):
            curvature[j, other] = joint[3 + max(j, other), 3 + min(j, other)]
            pull[j] += curvature[j, other] * (climbs.trial[row, other] - climbs.point[row, other])
        step = climbs.trial[row, j] - climbs.point[row, j]
        expected, found = expected + step * pull[j], found + step * change[j]
    for j in range(size):
        climbs.point[row, j], climbs.slope[row, j] = climbs.trial[row, j], slope[3 + j]
        for other in range(size if is_near and 0 < expected < 1e3 * found else 0):
            curvature[j, other] += change[j] * change[other] / found
            curvature[j, other] -= pull[j] * pull[other] / expected


@kernel
def _note_levels(climbs: Climbs, row: int, levels: Levels, room: Room) -> None:
    scale, low, high = levels
    ratio = room[2] if low else room[3] if high else min(max(1.0, room[2]), room[3])
    if low and high:
        ratio = noise_at(levels, room, 1) / (low + high)
    climbs.point[row, -2], climbs.point[row, -1], climbs.xi[row] = scale, ratio, low + high


@kernel
def _propose(climbs: Climbs, row: int, spacing: Floats, problem: Floats) -> bool:
    """Set the next trial, and say whether the trust region cut its step short."""
    size = spacing.size
    for j in range(size):
        reach, here = climbs.radius[row] * spacing[j], climbs.point[row, j]
        problem[SLOPE, j] = climbs.slope[row, j]
        problem[LOW, j] = max(climbs.box[row, j, 0] - here, -reach)
        problem[HIGH, j] = min(climbs.box[row, j, 1] - here, reach)
        for other in range(size):
            problem[CURVATURE + j, other] = climbs.curvature[row, j, other]
    climbs.foreseen[row], is_short = minimise(problem), False
    for j in range(size):
        step, here = problem[STEP, j], climbs.point[row, j]
        low, high = climbs.box[row, j, 0], climbs.box[row, j, 1]
        inside = min(max(here + step, low), high)
        climbs.trial[row, j] = (
            low if step <= low - here else high if step >= high - here else inside
        )
        is_short |= abs(step) >= climbs.radius[row] * spacing[j]
    return is_short


@kernel
def _resize(climbs: Climbs, row: int, fall: float, spacing: Floats) -> None:
    """Trust more after a step that did as foreseen, and less after one that did not."""
    length = 0.0
    for j in range(spacing.size):
        length = max(length, abs(climbs.trial[row, j] - climbs.point[row, j]) / spacing[j])
    if not fall > climbs.foreseen[row] / 4:
        climbs.radius[row] = min(length, climbs.radius[row]) / 3
    elif fall > climbs.foreseen[row] * 0.7:
        climbs.radius[row] = min(max(climbs.radius[row], 2 * length), 4.0)


@kernel
def advance(
    climbs: Climbs,
    rows: Ints,
    counts: Floats,
    shapes: Floats,
    spacing: Floats,
    least: Floats,
    margin: float,
    enough: float,
) -> Ints:
    """Judge each row's trial, whose signal and slopes are in `shapes`. Returns those that go on.

    A climb ends when it can gain less than `enough`, or when its top is in sight and falls short
    of its seed's `least` misfit by more than `margin`.
    """
    size = climbs.trial.shape[1]
    for_levels, for_shape = new_problem(3), new_problem(size)
    slope, joint = np.empty(size + 3), np.empty((size + 4, size + 3))
    going, count = np.empty_like(rows), 0
    for i in range(rows.size):
        row = rows[i]
        seed, box, signal = climbs.seed[row], climbs.box[row], shapes[i, 0]
        room = box[size, 0], box[size, 1], box[size + 1, 0], box[size + 1, 1]
        levels = fit_levels(counts[seed], signal, room, 1e-6, for_levels)
        misfit = misfit_at(counts[seed], signal, levels, room)
        fall = climbs.misfit[row] - misfit
        if climbs.misfit[row] < math.inf:
            _resize(climbs, row, fall, spacing[i])
        if fall > 0:
            _differentiate(counts[seed], shapes[i], levels, room, slope, joint)
            _eliminate_levels(joint, levels, room)
            _accept(climbs, row, slope, joint, fall < 1)
            _note_levels(climbs, row, levels, room)
            climbs.misfit[row], least[seed] = misfit, min(least[seed], misfit)
        is_short = _propose(climbs, row, spacing[i], for_shape)
        hope = climbs.misfit[row] - 10 * climbs.foreseen[row]
        if climbs.foreseen[row] > enough and (is_short or hope < least[seed] + margin):
            going[count], count = row, count + 1
    return going[:count]
