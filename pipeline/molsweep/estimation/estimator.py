"""What a built-in estimator provides, and the common form of the paper's three."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from molsweep.estimation.known import Known, Weights
from molsweep.estimation.roots import Curve, solve, solve_totals
from molsweep.estimation.skellam import summation_rule
from molsweep.estimation.status import Fit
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
        breaks = curve.means[curve.knots] * S[row]
        widest = 3 * math.sqrt(plus[row] + minus[row])
        totals, weights = summation_rule(plus[row], minus[row], breaks, 9.5, widest)
        for i in range(len(totals)):
            error = solve(curve, totals[i] / S[row])[0] - truth
            errors[row, 0] += weights[i] * error
            errors[row, 1] += weights[i] * error * error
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
