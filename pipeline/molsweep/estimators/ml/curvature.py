"""The misfit's slope and curvature by the shaping coordinates, with the levels following them."""

from molsweep.estimators.ml.levels import Levels, Room, noise_at
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

_LEAST_MEAN = 1e-12


@kernel
def _dot(columns: Floats, i: int, j: int, weights: int) -> float:
    first = second = 0.0
    for window in range(columns.shape[2]):
        first += columns[i, 0, window] * columns[j, 0, window] * columns[weights, 0, window]
        second += columns[i, 1, window] * columns[j, 1, window] * columns[weights, 1, window]
    return first + second


@kernel
def differentiate(
    counts: Floats, shapes: Floats, levels: Levels, room: Room, columns: Floats, joint: Floats
) -> None:
    """Leaves the curvature in the top left of `joint`, and the slope in its last row.

    `columns` is room for the means' derivatives by the coordinates and the free levels, and for
    three more. The weights are halfway between Fisher's, which crawl where few molecules are
    counted, and the observed ones, which overshoot where a mean is far too high.
    """
    size, scale = shapes.shape[0] - 1, levels[0]
    ones, excess, weights = size + 3, size + 4, size + 5
    for rx in range(2):
        noise = noise_at(levels, room, rx) + _LEAST_MEAN
        for i in range(counts.shape[1]):
            inverse = 1 / (scale * shapes[0, rx, i] + noise)
            columns[ones, rx, i], columns[excess, rx, i] = 1.0, 1 - counts[rx, i] * inverse
            columns[weights, rx, i] = (1 + counts[rx, i] * inverse) * inverse / 2
        for j in range(size):
            for i in range(counts.shape[1]):
                columns[j, rx, i] = scale * shapes[j + 1, rx, i]
    free = size
    for level in range(3):
        if levels[level] > 0 if level else room[0] < scale < room[1]:
            for i in range(counts.shape[1]):
                columns[free, 0, i] = 1.0 if level else shapes[0, 0, i]
                columns[free, 1, i] = room[level + 1] if level else shapes[0, 1, i]
            free += 1
    for j in range(free):
        joint[-1, j] = _dot(columns, j, excess, ones) if j < size else 0.0
        for other in range(j + 1):
            joint[j, other] = joint[other, j] = _dot(columns, j, other, weights)
    _eliminate(joint, size, free)


@kernel
def _eliminate(joint: Floats, size: int, free: int) -> None:
    """The Schur complement of the rows from `size` up to `free`."""
    for level in range(free - 1, size - 1, -1):
        for j in range(level if joint[level, level] > 0 else 0):
            factor = joint[j, level] / (joint[level, level] * (1 + 1e-12))
            for other in range(level):
                joint[j, other] -= factor * joint[level, other]
