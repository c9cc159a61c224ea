"""`joint`: maximum likelihood from both receivers' totals, over the unknown and ξ ≥ 0."""

import math

import numpy as np

from molsweep.estimators.difference import DE
from molsweep.estimators.estimator import Estimator
from molsweep.estimators.joint.exact import DEVIATIONS, exact_errors
from molsweep.estimators.joint.maxima import (
    Scan,
    has_rival,
    is_alone,
    likeliest,
    list_maxima,
    scan_of,
)
from molsweep.estimators.known import DIFFERENCE, Known
from molsweep.estimators.likelihood import Noise
from molsweep.numerics.roots import AMBIGUOUS, Curve
from molsweep.numerics.status import RIVAL_WITHIN, Fit
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.kernels import kernel


class Joint(Estimator):
    def fit(self, known: Known, totals1: Ints, totals2: Ints, S: Ints) -> Fit:
        ratio = known.noise_ratio
        difference = totals2 - totals1 if ratio == 1 else totals2 - ratio * totals1
        windows = np.broadcast_to(S[:, None], totals1.shape)
        means = [totals / windows for totals in (totals1, totals2, difference)]
        return self._fit(known, np.stack([*means, RIVAL_WITHIN / windows]))

    def fit_means(self, known: Known, mean1: Floats, mean2: Floats) -> Fit:
        """As from endless windows, where only a perfect tie is ambiguous."""
        difference = mean2 - known.noise_ratio * mean1
        return self._fit(known, np.stack([mean1, mean2, difference, 0 * mean1], dtype=float))

    def exact(self, known: Known, truth: float, totals: Floats, S: Ints) -> Floats:
        curve, scan = self.curve(known), scan_of(known)
        errors = DE.exact(known, truth, totals, S)
        for row, windows in enumerate(S.tolist() if curve.knots.size else []):
            if not _always_de(known, totals[row], windows):
                cell = float(truth), float(totals[row, 0]), float(totals[row, 1]), windows
                errors[row] = exact_errors(curve, scan, cell)
        return errors

    def _fit(self, known: Known, rows: Floats) -> Fit:
        flat = np.ascontiguousarray(rows.reshape(4, -1))
        estimate, status, xi = _fit_all(self.curve(known), scan_of(known), flat)
        shape = rows.shape[1:]
        return Fit(estimate.reshape(shape), status.reshape(shape), xi.reshape(shape))


JOINT = Joint(DIFFERENCE, Noise.NOT_NEGATIVE)


@kernel
def _fit_all(curve: Curve, scan: Scan, rows: Floats) -> tuple[Floats, Flags, Floats]:
    """`rows` has the two means, their difference, and the misfit within which a rival counts."""
    size = rows.shape[1]
    estimate, status, xi = np.empty(size), np.empty(size, np.int8), np.empty(size)
    maxima = np.empty((2 * curve.knots.size + scan.shape[1], 2))
    for i in range(size):
        means = rows[0, i], rows[1, i], rows[2, i]
        best = likeliest(curve, scan, means)
        estimate[i], status[i], xi[i], _ = best
        count = 0 if is_alone(curve, scan, means, best) else list_maxima(curve, scan, means, maxima)
        if has_rival(curve, maxima, count, rows[3, i]):
            status[i] = AMBIGUOUS
    return estimate, status, xi


def _always_de(known: Known, totals: Floats, S: int) -> bool:
    """Whether DE's implied ξ is positive for all but a negligible share of the counts."""
    reach = DEVIATIONS * math.sqrt(totals.sum()) + DEVIATIONS**2 / 5 + 1
    differences = totals[1] - totals[0] + np.linspace(-reach, reach, 33)
    signal1, signal2 = known.signal(known.invert(differences / S).estimate)
    return bool(S * (signal1 + signal2).max() < totals.sum() - reach)
