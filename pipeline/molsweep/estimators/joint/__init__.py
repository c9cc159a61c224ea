"""`joint`: maximum likelihood from two receivers' totals, over the unknown and ξ ≥ 0."""

import math

import numpy as np

from molsweep.channel.parameters import Bounds
from molsweep.estimators.joint.exact import DEVIATIONS, exact_errors
from molsweep.estimators.joint.maxima import (
    Scan,
    has_rival,
    is_alone,
    likeliest,
    list_maxima,
    scan_of,
)
from molsweep.estimators.known import Known, known_of
from molsweep.estimators.likelihood import KNOWN, Noise
from molsweep.estimators.problem import Problem
from molsweep.estimators.totals import DE, FromTotals
from molsweep.numerics.response import readings
from molsweep.numerics.roots import AMBIGUOUS, Curve
from molsweep.numerics.status import RIVAL_WITHIN, Fit
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.kernels import kernel


class Joint(FromTotals):
    version = 2

    def known(self, problem: Problem) -> Known:
        return known_of(problem, problem.pair)

    def noise(self, known: Known) -> Noise:
        return Noise.NOT_NEGATIVE if known.xi is None else Noise.KNOWN

    def curve(self, known: Known) -> Curve:
        """With ξ known its only knots are the ends, and it is flat only if both means are."""
        curve = super().curve(known)
        if known.xi is None:
            return curve
        is_seen = any(known.curve(weights).knots.size for weights in ((1, 0), (0, 1)))
        return curve._replace(knots=np.array([0, curve.values.size - 1])[: 2 * is_seen])

    def fit_totals(self, known: Known, totals1: Ints, totals2: Ints, S: Ints) -> Fit:
        ratio = known.pair_ratio
        difference = totals2 - totals1 if ratio == 1 else totals2 - ratio * totals1
        windows = np.broadcast_to(S[:, None], totals1.shape)
        means = [totals / windows for totals in (totals1, totals2, difference)]
        return self._fit(known, np.stack([*means, RIVAL_WITHIN / windows]))

    def fit_means(self, known: Known, mean1: Floats, mean2: Floats) -> Fit:
        """As from endless windows, where only a perfect tie is ambiguous."""
        difference = mean2 - known.pair_ratio * mean1
        return self._fit(known, np.stack([mean1, mean2, difference, 0 * mean1], dtype=float))

    def roots(self, known: Known, mean1: Floats, mean2: Floats) -> Floats:
        if known.xi is not None:
            return self.fit_means(known, mean1, mean2).estimate[:, None]
        roots = super().roots(known, mean1, mean2)
        roots[known.pair_means(roots)[0] > mean1[:, None] * (1 + 1e-12)] = np.nan
        return np.sort(roots, axis=1)

    def errors(self, known: Known, truth: float, ends: Bounds, totals: Floats, S: Ints) -> Floats:
        curve, scan, noise = self.curve(known), scan_of(known), int(self.noise(known))
        errors, aim = DE.errors(known, truth, ends, totals, S), (float(truth), *ends)
        for row, windows in enumerate(S.tolist() if curve.knots.size else []):
            if noise == KNOWN or not _always_de(known, totals[row], windows):
                cell = aim, float(totals[row, 0]), float(totals[row, 1]), windows, noise
                errors[row] = exact_errors(curve, DE.curve(known), scan, cell)
        return errors

    def influence(self, known: Known, estimate: Floats) -> Floats:
        if known.xi is None:
            return super().influence(known, estimate)
        inside = np.clip(np.nan_to_num(estimate), *scan_of(known)[0, [0, -1]])
        return readings(known.model, inside)[2:]

    def _fit(self, known: Known, rows: Floats) -> Fit:
        flat, noise = np.ascontiguousarray(rows.reshape(4, -1)), int(self.noise(known))
        estimate, status, xi = _fit_all(self.curve(known), scan_of(known), noise, flat)
        shape = rows.shape[1:]
        return Fit(
            estimate.reshape(shape), status.reshape(shape), xi.reshape(shape) + (known.xi or 0)
        )


JOINT = Joint()


@kernel
def _fit_all(curve: Curve, scan: Scan, noise: int, rows: Floats) -> tuple[Floats, Flags, Floats]:
    """`rows` has the two means, their difference, and the misfit within which a rival counts."""
    size = rows.shape[1]
    estimate, status, xi = np.empty(size), np.empty(size, np.int8), np.empty(size)
    maxima = np.empty((2 * curve.knots.size + scan.shape[1], 2))
    for i in range(size):
        means = rows[0, i], rows[1, i], rows[2, i]
        best = likeliest(curve, scan, noise, means)
        estimate[i], status[i], xi[i], _ = best
        if not is_alone(curve, scan, noise, means, best):
            count = list_maxima(curve, scan, noise, means, maxima)
            status[i] = AMBIGUOUS if has_rival(curve, maxima, count, rows[3, i]) else status[i]
    return estimate, status, xi


def _always_de(known: Known, totals: Floats, S: int) -> bool:
    """Whether DE's implied ξ is positive for all but a negligible share of the counts."""
    reach = DEVIATIONS * math.sqrt(totals.sum()) + DEVIATIONS**2 / 5 + 1
    differences = totals[1] - totals[0] + np.linspace(-reach, reach, 33)
    signals = known.pair_means(known.solve(differences / S, DE.curve(known)).estimate)
    return bool(S * signals.sum(axis=0).max() < totals.sum() - reach)
