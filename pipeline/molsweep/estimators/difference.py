"""`de`: the paper's difference estimation. It solves Ñ2 − Ñ1 = mean(g2 − g1), where ξ cancels."""

import math

import numpy as np

from molsweep.estimators.estimator import MomentEstimator, poisson_deviance
from molsweep.estimators.known import DIFFERENCE
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel


@kernel
def likeliest_noise(mean1: float, mean2: float, signal1: float, signal2: float) -> float:
    """The ξ, of either sign, that solves mean1/(Ñ1 + ξ) + mean2/(Ñ2 + ξ) = 2."""
    if signal1 > signal2:
        mean1, mean2, signal1, signal2 = mean2, mean1, signal2, signal1
    gap = signal2 - signal1
    slack = mean1 + mean2 - 2 * gap
    root = math.sqrt(slack * slack + 8 * mean1 * gap)
    return ((slack + root) / 4 if slack >= 0 else 2 * mean1 * gap / (root - slack)) - signal1


@kernel
def _likeliest_noises(rows: Floats) -> Floats:
    return np.array([likeliest_noise(row[0], row[1], row[2], row[3]) for row in rows])


def implied_noise(mean1: Floats, mean2: Floats, signal1: Floats, signal2: Floats) -> Floats:
    """`likeliest_noise` over arrays that broadcast."""
    rows = np.stack(np.broadcast_arrays(mean1, mean2, signal1, signal2), axis=-1, dtype=float)
    return _likeliest_noises(rows.reshape(-1, 4)).reshape(rows.shape[:-1])


class Difference(MomentEstimator):
    def deviance(self, mean1: Floats, mean2: Floats, signal1: Floats, signal2: Floats) -> Floats:
        xi = implied_noise(mean1, mean2, signal1, signal2)
        return poisson_deviance(mean1, signal1 + xi) + poisson_deviance(mean2, signal2 + xi)


DE = Difference(DIFFERENCE)
