"""Which unknowns a kind of record can tell at all, whatever its counts."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from molsweep.channel.derivatives import CENTRAL
from molsweep.estimators.ml.grid import Grid
from molsweep.estimators.ml.likelihood import LEAST_MEAN, Likelihood, tangent_of
from molsweep.estimators.ml.objective import Objective
from molsweep.estimators.ml.sensitivity import variances
from molsweep.estimators.ml.space import Space
from molsweep.estimators.ml.surface import surface_of
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Mask
from molsweep.support.errors import InputError

_PROBES = 8
_STEP = 0.02  # spacings of the grid


def identifiable(problem: Problem, likelihood: Likelihood) -> Mask:
    """For each unknown, whether the others and the noise fail to mimic it somewhere in range."""
    space, tabulated = likelihood.space.whatever_xi(), likelihood.surface.is_shared
    found, was_dark = _identifiable(problem.unknowns, space, tabulated)
    if was_dark and (at_guess := np.abs(problem.signals({})).max() * space.shapes.gain) > 1:
        names = " and ".join(problem.unknowns)
        raise InputError(
            f"The model gives a signal of up to {at_guess / space.shapes.gain:.3g} at the values "
            f"given, but in too small a part of the range of {names} for a search to find it. "
            "Narrow the range, in [bounds]."
        )
    return found


@lru_cache(maxsize=4096)
def _identifiable(unknowns: tuple[str, ...], space: Space, tabulated: bool) -> tuple[Mask, bool]:
    """And whether the signal was next to nothing wherever it was tried."""
    grid, size = surface_of(space.shapes, tabulated).grid, len(unknowns)
    found, brightest = np.zeros(size, bool), -1.0
    for probe in _probes(grid):
        shapes = _signal_and_slopes(space, grid, probe)
        if np.isfinite(shapes).all():
            point = np.array([[*probe, *space.box[-2:].mean(axis=1)]])
            tangent = tangent_of(space, shapes[None], point, np.ones(1))
            fitted = [*map(space.index, unknowns), *range(len(space.axes), len(tangent.slopes[0]))]
            is_counts = space.objective != Objective.READINGS
            weights = tangent.weights(LEAST_MEAN) if is_counts else np.ones((1, 1, 1))
            scores = tangent.of(fitted).scores(weights)[0]
            found |= np.isfinite(variances(scores, space.shapes.model)[:size])
            brightest = max(brightest, np.abs(shapes[0]).max())
        if found.all() and brightest > 1e-6:
            break
    if brightest < 0:
        raise InputError(
            f"The model cannot be computed over most of the ranges of {' and '.join(unknowns)}. "
            "Narrow them, in [bounds]."
        )
    return found, brightest <= 1e-6


def _probes(grid: Grid) -> Iterator[Floats]:
    yield from grid.probes(_PROBES)
    yield from grid.strongest(_PROBES // 2)


def _signal_and_slopes(space: Space, grid: Grid, point: Floats) -> Floats:
    """By differences that stay in range. A slope that is all round-off is made 0."""
    parts = [space.shapes.at(point[None])[0]]
    round_off = 3 * space.shapes.model.accuracy * np.abs(parts[0]).max() / _STEP
    for step in np.diag(grid.spacing(point[None])[0]):
        samples = space.shapes.at(point + np.outer(_STEP * CENTRAL.offsets, step))
        slope = CENTRAL.slope(samples, _STEP)
        parts.append(slope * (np.abs(slope).max() > round_off))
    return np.array(parts)
