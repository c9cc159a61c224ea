"""What a built-in estimator provides, and the common form of the paper's three."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from molsweep.estimators.known import Known, Weights
from molsweep.numerics.roots import Curve, solve_totals
from molsweep.numerics.status import Fit
from molsweep.numerics.summation import estimate_rule
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel


class Estimator(Protocol):
    """An estimator that depends on the counts through the two receivers' totals alone."""

    @property
    def weights(self) -> Weights:
        """The combination of (Ñ1, Ñ2) on which it rests."""

    def fit(self, known: Known, totals1: Ints, totals2: Ints, S: Ints) -> Fit:
        """Estimates over (row, seed), from totals over S[row] windows."""

    def fit_means(self, known: Known, mean1: Floats, mean2: Floats) -> Fit:
        """Estimates from mean counts a window."""

    def exact(self, known: Known, truth: float, totals: Floats, S: Ints) -> Floats:
        """Bias and MSE over (row, 2), from expected totals over (row, rx)."""

    def deviance(self, mean1: Floats, mean2: Floats, signal1: Floats, signal2: Floats) -> Floats:
        """Twice the log-likelihood a window by which these signals fall short of a perfect fit."""


def poisson_deviance(count: Floats, mean: Floats) -> Floats:
    mean = np.maximum(mean, 1e-200)
    excess = np.maximum(count, 1e-200) / mean
    return np.asarray(2 * (count * np.log(excess) - (count - mean)))


@kernel
def _exact_errors(curve: Curve, truth: float, plus: Floats, minus: Floats, S: Ints) -> Floats:
    errors = np.zeros((S.size, 2))
    for row in range(S.size):
        widest = 3 * math.sqrt(plus[row] + minus[row])
        for _, weight, estimate in estimate_rule(curve, plus[row], minus[row], S[row], 9.5, widest):
            errors[row, 0] += weight * (estimate - truth)
            errors[row, 1] += weight * (estimate - truth) ** 2
    return errors


@dataclass(frozen=True)
class MomentEstimator:
    """Matches weights·(Ñ1, Ñ2) to the same combination of the mean counts."""

    weights: Weights

    def fit(self, known: Known, totals1: Ints, totals2: Ints, S: Ints) -> Fit:
        totals = int(self.weights[0]) * totals1 + int(self.weights[1]) * totals2
        return Fit(*solve_totals(known.curve(self.weights), np.ascontiguousarray(totals), S))

    def fit_means(self, known: Known, mean1: Floats, mean2: Floats) -> Fit:
        return known.invert(self.weights[0] * mean1 + self.weights[1] * mean2, self.weights)

    def exact(self, known: Known, truth: float, totals: Floats, S: Ints) -> Floats:
        weights = np.array(self.weights)
        plus, minus = totals[:, weights > 0].sum(axis=1), totals[:, weights < 0].sum(axis=1)
        return _exact_errors(known.curve(self.weights), truth, plus, minus, S)
