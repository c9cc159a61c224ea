"""The means at an estimate, their slopes, and the estimate's covariance."""

from typing import NamedTuple

import numpy as np

from molsweep.estimators.ml.likelihood import LEAST_MEAN, Likelihood, batches
from molsweep.estimators.ml.objective import Objective
from molsweep.estimators.ml.sensitivity import Tangent, covariance, influence
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Ints

_UNSEEN = 2.0  # molecules in a record, so that one with no counts is not taken to have no variance
_LEAST_INFLATION = 1e-4  # below it, a cut would be lost in the search's own error


class Linearised(NamedTuple):
    """Each array is over seed first, and NaN where nothing was fitted.

    The parameters are the unknowns, and then ξ unless it is known, or each receiver's offset.
    """

    means: Floats
    """Over (seed, window, rx), with the noise or the offsets."""
    slopes: Floats
    """Over (seed, parameter, window, rx)."""
    covariance: Floats
    """Readings' errors are taken to be independent. What cannot be told has variance inf."""
    offsets: Floats
    """Over (seed, rx). They are 0 for counts."""


def linearised(
    problem: Problem,
    counts: Ints | Floats,
    values: Floats,
    xi: Floats,
    objective: Objective = Objective.POISSON,
    tabulated: bool = True,
) -> Linearised:
    """At a fit's `maximum` and `xi`. `tabulated` is the fit's, so that its tables serve again."""
    is_readings = objective == Objective.READINGS or not problem.has_counts
    extra = 0 if problem.background.is_known else problem.receivers if is_readings else 1
    (seeds, *cells), size = counts.shape, len(values) + extra
    shapes = cells, (size, *cells), (size, size), cells[1:]
    result = Linearised(*(np.full((seeds, *shape), np.nan) for shape in shapes))
    fitted = np.flatnonzero(np.isfinite(values).all(axis=0))
    for rows, likelihood in batches(problem, counts[fitted], objective, tabulated):
        for chunk in (fitted[rows[x]] for x in likelihood.chunks(rows.size)):
            found = _linearised(problem, likelihood, counts[chunk], values[:, chunk], xi[chunk])
            for whole, part in zip(result, found, strict=True):
                whole[chunk] = part
    return result


def _linearised(
    problem: Problem, likelihood: Likelihood, counts: Ints | Floats, values: Floats, xi: Floats
) -> Linearised:
    space = likelihood.space
    points = space.points(values, problem.unknowns)
    means, slopes = _tangent(problem, likelihood, points, np.nan_to_num(xi))
    for i, name in enumerate(problem.unknowns):
        slopes[:, i] /= np.reshape(space.axes[space.index(name)].unit or values[i], (-1, 1, 1))
    tangent = Tangent(means / space.magnification, slopes / space.magnification)
    is_likelihood = space.objective == Objective.POISSON
    weights = tangent.weights(LEAST_MEAN) if is_likelihood else np.ones((1, 1, 1))
    influences, offsets = influence(tangent, weights, problem.model), np.zeros_like(means[:, 0])
    means, slopes = (x / space.pooled for x in tangent)
    if space.objective == Objective.READINGS:
        offsets = (counts - means).mean(axis=1) * space.has_offsets
        means = means + offsets[:, None]
        spare = counts[0].size - np.isfinite(influences[:, :, 0, 0]).sum(axis=1)
        squares = np.square(counts - means).sum(axis=(1, 2))
        variance = (squares / np.where(spare > 0, spare, np.nan))[:, None, None]
        spread = variance * np.einsum("piwr,pjwr->pij", influences, influences)
    else:
        spread = covariance(problem, values, tangent, influences)
    seed, lost = np.nonzero(np.isnan(np.diagonal(spread, axis1=1, axis2=2)))
    spread[seed, lost, lost] = np.inf
    return Linearised(means, slopes, spread, offsets / problem.repeats)


def needs_inflation(problem: Problem, objective: Objective) -> bool:
    """Whether the counts' real variance is known, and is not what the objective supposes."""
    if objective == Objective.POISSON:
        return not problem.is_independent
    return objective == Objective.SQUARES


def inflations(
    problem: Problem, likelihood: Likelihood, seed: Ints, points: Floats, xi: Floats
) -> Floats:
    """Over (point, unknown): the variance, over that which the misfit's curvature implies."""
    size = len(problem.unknowns)
    ratios = np.empty((len(points), size))
    for rows in likelihood.chunks(len(points)):
        tangent = _tangent(problem, likelihood, points[rows], xi[rows])
        weights = likelihood.weights(tangent, seed[rows], np.zeros(0))
        influences = influence(tangent, weights, problem.model)[:, :size]
        values = likelihood.space.values(points[rows], problem.unknowns)
        if likelihood.space.objective == Objective.SQUARES:
            tangent = tangent._replace(means=tangent.means + _UNSEEN / tangent.means[0].size)
        real = np.diagonal(covariance(problem, values, tangent, influences), axis1=1, axis2=2)
        ratios[rows] = real / np.square(influences / weights[:, None]).sum(axis=(2, 3))
    return np.maximum(np.nan_to_num(ratios, nan=1.0), _LEAST_INFLATION)


def _tangent(problem: Problem, likelihood: Likelihood, points: Floats, xi: Floats) -> Tangent:
    tangent, space = likelihood.tangent(points, xi), likelihood.space
    noise = range(len(space.axes), tangent.slopes.shape[1])
    return tangent.of([*map(space.index, problem.unknowns), *noise])
