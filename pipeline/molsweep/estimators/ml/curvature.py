"""The misfit's slope and curvature by the shaping coordinates, with the levels following them."""

from molsweep.estimators.ml.levels import LevelBox, Levels, noises_at
from molsweep.estimators.ml.objective import (
    FAINTEST,
    POISSON,
    SECOND,
    Observed,
    weight_of_squares,
)
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel

_LEAST_MEAN = 1e-12  # of an empty window, so that the round-off in its slope is given no weight


@inner_kernel
def differentiate(
    observed: Observed,
    shapes: Floats,
    fitted: tuple[Levels, LevelBox, float],
    column: Floats,
    joint: Floats,
) -> None:
    """Leaves the curvature in the top left of `joint`, and the slope in its last row.

    `fitted` ends with the misfit. `column` is to hold one mean's derivatives by the coordinates and
    the free levels. A likelihood's weights are halfway between Fisher's, which crawl where few
    molecules are counted, and the observed ones, which overshoot where a mean is far too high.
    """
    counts, exposure, (levels, box, misfit) = observed.counts, observed.exposure, fitted
    size, scale, noises = shapes.shape[0] - 1, levels[0], noises_at(levels, box)
    weight = weight_of_squares(observed, misfit)
    # Each free level has a row after the coordinates'. One that is not free is written over.
    first = size + int(box.low[0] < levels[0] < box.high[0])
    last = first + int(box.low[1] < levels[1] < box.high[1])
    free = last + int(box.low[2] < levels[2] < box.high[2])
    joint[:] = 0.0
    for rx in range(counts.shape[0]):
        noise, shares = (noises[1], box.second) if rx == SECOND else (noises[0], box.others)
        for i in range(counts.shape[1]):
            count, mean = counts[rx, i], scale * shapes[0, rx, i] + noise * exposure[i]
            if observed.objective == POISSON:
                inverse = 1 / (mean + (FAINTEST if count else _LEAST_MEAN))
                excess, weight = 1 - count * inverse, (1 + count * inverse) * inverse / 2
            else:
                excess = weight * (mean - count)
            for j in range(size):
                column[j] = scale * shapes[j + 1, rx, i]
                joint[-1, j] += excess * column[j]
            column[size] = shapes[0, rx, i]
            column[first] = shares[1] * exposure[i]
            column[last] = shares[2] * exposure[i]
            for j in range(free):
                weighed = weight * column[j]
                for other in range(j + 1):
                    joint[j, other] += weighed * column[other]
    for j in range(free):
        for other in range(j):
            joint[other, j] = joint[j, other]
    _eliminate(joint, size, free)


@inner_kernel
def _eliminate(joint: Floats, size: int, free: int) -> None:
    """The Schur complement of the rows from `size` up to `free`."""
    for level in range(free - 1, size - 1, -1):
        for j in range(level if joint[level, level] > 0 else 0):
            factor = joint[j, level] / (joint[level, level] * (1 + 1e-12))
            for other in range(level):
                joint[j, other] -= factor * joint[level, other]
