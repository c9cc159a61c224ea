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
    observed: Observed, shapes: Floats, fitted: tuple[Levels, LevelBox, float], joint: Floats
) -> None:
    """Leaves the curvature in the top left of `joint`, and the slope in its last row.

    `fitted` ends with the misfit. The three levels' rows follow the coordinates'.
    """
    levels, box, misfit = fitted
    size, noises = shapes.shape[0] - 1, noises_at(levels, box)
    weight = 1.0 if observed.objective == POISSON else weight_of_squares(observed, misfit)
    has_scale = box.low[0] < levels[0] < box.high[0]
    joint[:] = 0.0
    for rx in range(shapes.shape[1]):
        noise, shares = (noises[1], box.second) if rx == SECOND else (noises[0], box.others)
        for j in range(size):
            _add_row(
                observed, shapes, (rx, j), (levels[0], noise, weight, has_scale), shares, joint
            )
    for level in range(2, -1, -1):
        if box.low[level] < levels[level] < box.high[level]:
            _eliminate(joint, size + level)
    for j in range(size):
        for other in range(j):
            joint[other, j] = joint[j, other]


@inner_kernel
def _add_row(
    observed: Observed,
    shapes: Floats,
    place: tuple[int, int],
    fitted: tuple[float, float, float, bool],
    shares: Levels,
    joint: Floats,
) -> None:
    """What one receiver adds to one coordinate's part of the lower triangle.

    The levels' own part comes with the first coordinate's. A likelihood's weights are halfway
    between Fisher's, which crawl where few molecules are counted, and the observed ones, which
    overshoot where a mean is far too high.
    """
    (rx, j), (scale, noise, weight, has_scale), size = place, fitted, shapes.shape[0] - 1
    # Sums in variables stay in registers, which is faster than adding to `joint`.
    slope = own = with_scale = with_noise = scale2 = noise2 = both = 0.0
    for i in range(shapes.shape[2]):
        count, s, e = observed.counts[rx, i], shapes[0, rx, i], observed.exposure[i]
        mean, change = scale * s + noise * e, scale * shapes[j + 1, rx, i]
        if observed.objective == POISSON:
            inverse = 1 / (mean + (FAINTEST if count else _LEAST_MEAN))
            excess, weight = 1 - count * inverse, (1 + count * inverse) * inverse / 2
        else:
            excess = weight * (mean - count)
        weighed = weight * change
        slope, own = slope + excess * change, own + weighed * change
        with_noise, noise2 = with_noise + weighed * e, noise2 + weight * e * e
        if has_scale:
            with_scale, scale2 = with_scale + weighed * s, scale2 + weight * s * s
            both += weight * s * e
        for other in range(j):
            joint[j, other] += weighed * (scale * shapes[other + 1, rx, i])
    if j:
        scale2 = noise2 = both = 0.0
    joint[-1, j] += slope
    joint[j, j] += own
    joint[size, j] += with_scale
    joint[size, size] += scale2
    for part in range(1, 3):
        joint[size + part, j] += shares[part] * with_noise
        joint[size + part, size] += shares[part] * both
        for other in range(1, part + 1):
            joint[size + part, size + other] += shares[part] * shares[other] * noise2


@inner_kernel
def _eliminate(joint: Floats, level: int) -> None:
    """The Schur complement of one row, in the lower triangle of the rows above it."""
    for j in range(level if joint[level, level] > 0 else 0):
        factor = joint[level, j] / (joint[level, level] * (1 + 1e-12))
        for other in range(j + 1):
            joint[j, other] -= factor * joint[level, other]
