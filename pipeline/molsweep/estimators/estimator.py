"""What an estimator on the two totals provides, and the common form of the paper's three."""

import math
from dataclasses import dataclass

import numpy as np

from molsweep.estimators.known import Known, Weights
from molsweep.estimators.likelihood import Noise, implied_noise, poisson_deviance
from molsweep.numerics.roots import Curve, solve_totals
from molsweep.numerics.status import Fit
from molsweep.numerics.summation import estimate_rule
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel


@dataclass(frozen=True)
class Estimator:
    """Matches weights·(Ñ1, Ñ2) to the same combination of the mean counts.

    On a channel with no steady state, `known` is that of one S, which every row must have.
    """

    weights: Weights
    """Where both receivers have the same noise mean."""
    noise: Noise

    def curve(self, known: Known) -> Curve:
        """The combination of (Ñ1, Ñ2) on which it rests, across the search range."""
        return known.curve(self.weights_for(known))

    def weights_for(self, known: Known) -> Weights:
        return self.weights if self.noise == Noise.NONE else (-known.noise_ratio, 1.0)

    def fit(self, known: Known, totals1: Ints, totals2: Ints, S: Ints) -> Fit:
        """Estimates over (row, seed), from totals over S[row] windows."""
        if self.weights_for(known) != self.weights:
            return self.fit_means(known, totals1 / S[:, None], totals2 / S[:, None])
        totals = int(self.weights[0]) * totals1 + int(self.weights[1]) * totals2
        return Fit(*solve_totals(self.curve(known), np.ascontiguousarray(totals), S))

    def fit_means(self, known: Known, mean1: Floats, mean2: Floats) -> Fit:
        """Estimates from mean counts a window."""
        weights = self.weights_for(known)
        return known.invert(weights[0] * mean1 + weights[1] * mean2, weights)

    def exact(self, known: Known, truth: float, totals: Floats, S: Ints) -> Floats:
        """Bias and MSE over (row, 2), from expected totals over (row, rx)."""
        if self.weights_for(known) != self.weights:
            raise NotImplementedError("A weighted difference of totals is not Skellam.")
        weights = np.array(self.weights)
        plus, minus = totals[:, weights > 0].sum(axis=1), totals[:, weights < 0].sum(axis=1)
        return _exact_errors(self.curve(known), truth, plus, minus, S)

    def deviance(
        self, mean1: Floats, mean2: Floats, signal1: Floats, signal2: Floats, ratio: float = 1.0
    ) -> Floats:
        """Twice the log-likelihood a window by which these signals fall short of a perfect fit."""
        if self.noise == Noise.NONE:
            return poisson_deviance(*((mean1, signal1) if self.weights[0] else (mean2, signal2)))
        xi = implied_noise(mean1, mean2, signal1, signal2, ratio)
        xi = np.maximum(xi, 0) if self.noise == Noise.NOT_NEGATIVE else xi
        return poisson_deviance(mean1, signal1 + xi) + poisson_deviance(mean2, signal2 + ratio * xi)


@kernel
def _exact_errors(curve: Curve, truth: float, plus: Floats, minus: Floats, S: Ints) -> Floats:
    errors = np.zeros((S.size, 2))
    for row in range(S.size):
        widest = 3 * math.sqrt(plus[row] + minus[row])
        for _, weight, estimate in estimate_rule(curve, plus[row], minus[row], S[row], 9.5, widest):
            errors[row, 0] += weight * (estimate - truth)
            errors[row, 1] += weight * (estimate - truth) ** 2
    return errors
