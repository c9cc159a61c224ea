"""One step of each of many climbs: Gauss–Newton within a trust region, with the levels refitted."""

import math

import numpy as np

from molsweep.estimators.ml.curvature import differentiate
from molsweep.estimators.ml.levels import (
    LevelBox,
    Levels,
    fit_levels,
    level_box,
    likeliest_levels,
    noises_at,
)
from molsweep.estimators.ml.objective import POISSON, Observed, misfit_at
from molsweep.estimators.ml.quadratic import CURVATURE, HIGH, LOW, SLOPE, STEP, minimise
from molsweep.estimators.ml.scan import Batch, good_misfit
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel

# The rows of a climb's state. The curvature's rows come last.
POINT, TRIAL, BOX_LOW, BOX_HIGH, GRADIENT, HESSIAN = range(6)
_PATIENCE = 100  # steps at its recent pace, within which a climb must catch up
_SHORT_STEP = 1.0  # a fall in misfit, within which the last levels are a better start than squares
PROGRESS = np.dtype(
    [
        ("seed", np.int64),
        ("misfit", float),
        ("xi", float),
        ("first_part", float),  # of the noise, as `Levels` holds it
        ("last_part", float),
        ("foreseen", float),  # the fall in misfit that the trial should bring
        ("pace", float),  # the recent fall in misfit for a step
        ("step_limit", float),  # the longest step that is trusted, in spacings of the grid
        ("tolerance", float),  # of the table that it is climbing
        ("enough", float),  # it ends when it can gain less than this
        ("margin", float),  # or, unless this is inf, in sight of a maximum that lags or is taken
        ("is_at_turn", bool),  # whether the means stood still along its last step
    ],
    align=True,
)
Climbs = tuple[Floats, np.ndarray, Ints]
"""Their states, their progress, and the row that is doing best for each seed."""


@inner_kernel
def _accept(state: Floats, joint: Floats, is_near: bool) -> bool:
    """Move to the trial. Near a maximum, the curvature is made to agree with the slope's change.

    Says whether next to none of that change came from the means' slopes.
    """
    size = state.shape[1] - 2
    pull, change = size, size + 1  # rows of `joint` that are done with
    expected = found = 0.0
    for j in range(size):
        joint[pull, j], joint[change, j] = 0.0, joint[-1, j] - state[GRADIENT, j]
        for other in range(size):
            joint[pull, j] += joint[j, other] * (state[TRIAL, other] - state[POINT, other])
        step = state[TRIAL, j] - state[POINT, j]
        expected, found = expected + step * joint[pull, j], found + step * joint[change, j]
    for j in range(size):
        state[POINT, j], state[GRADIENT, j] = state[TRIAL, j], joint[-1, j]
        for other in range(size):
            state[HESSIAN + j, other] = joint[j, other]
            if is_near and 0 < expected < 1e3 * found:
                state[HESSIAN + j, other] += joint[change, j] * joint[change, other] / found
                state[HESSIAN + j, other] -= joint[pull, j] * joint[pull, other] / expected
    return is_near and expected < 1e-4 * found


@inner_kernel
def _ratio(levels: Levels, box: LevelBox, lowest: float, highest: float) -> float:
    xi, second = noises_at(levels, box)
    if not xi:
        return min(max(1.0, lowest), highest)
    if not levels[2]:
        return lowest
    return second / xi if levels[1] and levels[2] < box.high[2] else highest


@inner_kernel
def _propose(state: Floats, limit: float, spacing: Floats, problem: Floats) -> tuple[float, bool]:
    """Set the next trial. Returns the fall foreseen, and whether its limit cut the step short."""
    size = spacing.size
    for j in range(size):
        reach, here = limit * spacing[j], state[POINT, j]
        problem[SLOPE, j] = state[GRADIENT, j]
        problem[LOW, j] = max(state[BOX_LOW, j] - here, -reach)
        problem[HIGH, j] = min(state[BOX_HIGH, j] - here, reach)
        for other in range(size):
            problem[CURVATURE + j, other] = state[HESSIAN + j, other]
    foreseen, is_short = minimise(problem), False
    for j in range(size):
        step, here = problem[STEP, j], state[POINT, j]
        low, high = state[BOX_LOW, j], state[BOX_HIGH, j]
        inside = min(max(here + step, low), high)
        state[TRIAL, j] = low if step <= low - here else high if step >= high - here else inside
        is_short |= abs(step) >= limit * spacing[j]
    return foreseen, is_short


@inner_kernel
def _resized(state: Floats, limit: float, success: float, spacing: Floats) -> float:
    """Trust more after a step that did as foreseen, and less after one that did not."""
    length = 0.0
    for j in range(spacing.size):
        length = max(length, abs(state[TRIAL, j] - state[POINT, j]) / spacing[j])
    if not success > 0.25:
        return min(length, limit) / 3
    return min(max(limit, 2 * length), 4.0) if success > 0.7 else limit


@inner_kernel
def _follows(state: Floats, leader: Floats, spacing: Floats, foreseen: float) -> bool:
    """Whether two climbs are making for the same maximum."""
    rise = 0.0
    for j in range(spacing.size):
        gap = state[TRIAL, j] - leader[TRIAL, j]
        if abs(gap) > 0.1 * spacing[j]:
            return False
        for other in range(spacing.size):
            rise += gap * leader[HESSIAN + j, other] * (state[TRIAL, other] - leader[TRIAL, other])
    return rise < 0.5 + 0.02 * foreseen


@kernel
def advance(
    climbs: Climbs,
    rows: Ints,
    batch: Batch,
    xi: float,
    shapes: Floats,
    spacings: Floats,
) -> Ints:
    """Judge each row's trial, whose signal and slopes are in `shapes`. Returns those that go on."""
    size = spacings.shape[1]
    for_levels, for_shape = np.zeros((CURVATURE + 6, 3)), np.zeros((CURVATURE + 2 * size, size))
    going, work = rows.copy(), (for_levels, for_shape, np.empty((size + 4, size + 3)))
    return going[: _advance(climbs, going, batch, xi, (shapes, spacings), work)]


@inner_kernel
def _advance(
    climbs: Climbs,
    rows: Ints,
    batch: Batch,
    xi: float,
    trials: tuple[Floats, Floats],
    work: tuple[Floats, Floats, Floats],
) -> int:
    """Moves the rows that go on to the front, and counts them."""
    (states, progress, leaders), (shapes, spacings) = climbs, trials
    (for_levels, for_shape, joint), count = work, 0
    for i in range(rows.size):
        climb, state, spacing = progress[rows[i]], states[rows[i]], spacings[i]
        seed, signal = climb["seed"], shapes[i, 0]
        observed = Observed(
            batch.counts[seed], batch.exposure, batch.objective, batch.variances[seed]
        )
        ratios = state[BOX_LOW, -1], state[BOX_HIGH, -1]
        box = level_box((state[BOX_LOW, -2], state[BOX_HIGH, -2]), ratios, xi)
        if batch.objective == POISSON and 0 < climb["foreseen"] < _SHORT_STEP:
            before = state[POINT, -2], climb["first_part"], climb["last_part"]
            levels = likeliest_levels(observed, signal, box, before, 1e-6, for_levels)
        else:
            levels = fit_levels(observed, signal, box, 1e-6, for_levels)
        noises, leader = noises_at(levels, box), leaders[seed]
        misfit = misfit_at(observed, signal, levels[0], noises)
        fall, limit = climb["misfit"] - misfit, climb["step_limit"]
        if climb["misfit"] < math.inf:
            climb["pace"] = 0.6 * climb["pace"] + 0.4 * max(fall, 0.0)
            climb["step_limit"] = limit = _resized(state, limit, fall / climb["foreseen"], spacing)
        else:
            climb["pace"] = 0.1 * abs(misfit)
        # The slope is a surer guide than a fall as small as the jumps between a table's patches.
        if fall > 0 or max(climb["foreseen"], -fall) < climb["tolerance"] > -fall:
            differentiate(observed, shapes[i], (levels, box, misfit), joint)
            climb["is_at_turn"] = _accept(state, joint, fall < 1)
            state[POINT, -2], state[POINT, -1] = levels[0], _ratio(levels, box, *ratios)
            climb["misfit"], climb["xi"] = misfit, noises[0]
            climb["first_part"], climb["last_part"] = levels[1], levels[2]
            if misfit < progress[leader]["misfit"]:
                leaders[seed] = leader = rows[i]
        climb["foreseen"], is_short = _propose(state, limit, spacing, for_shape)
        is_done, foreseen = not climb["foreseen"] > climb["enough"], climb["foreseen"]
        if climb["margin"] < math.inf and leader != rows[i] and not is_done:
            least = progress[leader]["misfit"]
            lag = climb["misfit"] - least - climb["margin"]
            # Behind a fit that is good, a climb that crawls could at best become its rival.
            is_done = least < good_misfit(batch) and lag > _PATIENCE * climb["pace"]
            if not (is_done or is_short):
                is_done = lag > 10 * foreseen or _follows(state, states[leader], spacing, foreseen)
            if is_done:
                climb["misfit"] = math.inf
        if not is_done:
            rows[count], count = rows[i], count + 1
    return count
