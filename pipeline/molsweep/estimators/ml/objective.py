"""What a search minimises: the misfit between one record and some means, in log-likelihood."""

import math
from enum import IntEnum
from typing import NamedTuple

from molsweep.numerics.skellam import half_deviance
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel

FAINTEST = 1e-100  # added to each mean, so that a count where none can be is merely very unlikely
_MOST_PLAIN = 1e3  # up to this count, cancellation costs a deviance no more than about 1e-13
SECOND = 1
"""The receiver whose noise is `noise_ratio` times the others'."""


class Objective(IntEnum):
    POISSON = 0
    """`ml`: half the Poisson deviance."""
    SQUARES = 1
    """`ls` on counts: half the sum of squares, over a typical count's variance."""
    READINGS = 2
    """`ls` on any n values, with an offset for each receiver: n/2 · ln(mean square)."""


POISSON, SQUARES, READINGS = map(int, Objective)


class Observed(NamedTuple):
    """One record, whose means are scale·signal + a receiver's noise·exposure."""

    counts: Floats
    """Over (rx, window)."""
    exposure: Floats
    """How many times ξ each window holds."""
    objective: int
    variance: float
    """A typical count's, or for READINGS the least that the residuals are taken to have."""


@inner_kernel
def misfit_of_squares(observed: Observed, squares: float) -> float:
    if observed.objective == SQUARES:
        return squares / (2 * observed.variance)
    size = observed.counts.size
    return size / 2 * math.log(max(squares, 0.0) / size + observed.variance)


@inner_kernel
def weight_of_squares(observed: Observed, misfit: float) -> float:
    """One over the variance that a least-squares misfit implies."""
    if observed.objective == SQUARES:
        return 1 / observed.variance
    return math.exp(-2 * misfit / observed.counts.size)


@inner_kernel
def misfit_at(
    observed: Observed, signal: Floats, scale: float, noises: tuple[float, float]
) -> float:
    """`noises` are the other receivers' and the second's. It is inf for a NaN signal."""
    counts, exposure, total = observed.counts, observed.exposure, 0.0
    for rx in range(counts.shape[0]):
        noise = noises[1] if rx == SECOND else noises[0]
        for i in range(counts.shape[1]):
            count, mean = counts[rx, i], scale * signal[rx, i] + noise * exposure[i]
            if observed.objective != POISSON:
                total += (count - mean) ** 2
            elif 1 <= count <= _MOST_PLAIN:
                # Doubled, as log takes a slower path near 1.
                logarithm = math.log(2 * (mean + FAINTEST) / count) - math.log(2.0)
                total += mean - count - count * logarithm
            else:
                total += half_deviance(count, mean + FAINTEST)
    if not total < math.inf:
        return math.inf
    return total if observed.objective == POISSON else misfit_of_squares(observed, total)
