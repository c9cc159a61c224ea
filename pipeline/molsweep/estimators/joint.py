"""`joint`: maximum likelihood from both receivers, over the unknown and a common ξ ≥ 0.

A root of DE whose implied ξ is not negative fits both means perfectly, so it is the answer. Failing
that, the maximum has ξ = 0, or lies at an end of the range or a turning point of Ñ2 − Ñ1.
"""

import math

import numpy as np

from molsweep.estimators.difference import DE, implied_noise, likeliest_noise
from molsweep.estimators.estimator import poisson_deviance
from molsweep.estimators.known import DIFFERENCE, Known
from molsweep.numerics.response import Response, respond
from molsweep.numerics.roots import AMBIGUOUS, CLIPPED, OK, UNIDENTIFIABLE, Curve, root_on
from molsweep.numerics.skellam import (
    RULE_NODES,
    RULES,
    SMALLEST_RULE,
    SMOOTH_FROM,
    chance,
    half_deviance,
    panel_power,
    support,
)
from molsweep.numerics.status import Fit
from molsweep.numerics.summation import estimate_rule
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.kernels import kernel

_DEVIATIONS = 7.5
_WHOLE_SUM_UNTIL = 100.0  # the standard deviation of T2 − T1 up to which every value is summed

Scan = Floats
"""Rows of value, Ñ1, Ñ2 and the two log-derivatives, across the inside of the range."""


@kernel
def _noiseless_peak(
    model: Response, mean1: float, mean2: float, bracket: tuple[float, float, float, float]
) -> float:
    """Where the score at ξ = 0 falls through zero, by the Illinois method."""
    low, high, at_low, at_high = bracket
    x, width, side = low, high - low, 0
    for _ in range(100):
        previous, x = x, low + (high - low) * at_low / (at_low - at_high)
        if abs(x - previous) <= 1e-10 * width:
            break
        signal1, signal2, log1, log2 = respond(model, x)
        score = (mean1 - signal1) * log1 + (mean2 - signal2) * log2
        if score > 0:
            low, at_low, at_high, side = x, score, at_high / 2 if side > 0 else at_high, 1
        else:
            high, at_high, at_low, side = x, score, at_low / 2 if side < 0 else at_low, -1
    return x


@kernel
def _best(
    curve: Curve, scan: Scan, mean1: float, mean2: float, difference: float
) -> tuple[float, int, float, int]:
    """The estimate, its status, its ξ, and a number for the kind of maximum that it is."""
    if curve.knots.size == 0:
        return math.nan, UNIDENTIFIABLE, math.nan, 0
    estimate, status, xi, kind = math.nan, CLIPPED, math.nan, 0
    for piece in range(curve.knots.size - 1):
        root = root_on(curve, piece, difference)
        if not math.isnan(root):
            noise = mean1 - respond(curve.model, root)[0]
            if noise >= -1e-13 * (mean1 + mean2):
                if status == OK:
                    return estimate, AMBIGUOUS, xi, kind
                estimate, status, xi, kind = root, OK, max(noise, 0.0), piece
    if status == OK:
        return estimate, status, xi, kind

    least, at_low, peaks = math.inf, 0.0, 0
    for i in range(scan.shape[1]):
        score = (mean1 - scan[1, i]) * scan[3, i] + (mean2 - scan[2, i]) * scan[4, i]
        if at_low > 0 >= score:
            bracket = (scan[0, i - 1], scan[0, i], at_low, score)
            peak = _noiseless_peak(curve.model, mean1, mean2, bracket)
            signal1, signal2, _, _ = respond(curve.model, peak)
            misfit = half_deviance(mean1, signal1) + half_deviance(mean2, signal2)
            peaks += 1
            if misfit < least:
                least, estimate, status, xi, kind = misfit, peak, OK, 0.0, 100 + peaks
        at_low = score
    for knot in curve.knots:
        signal1, signal2 = curve.signals[0, knot], curve.signals[1, knot]
        noise = max(likeliest_noise(mean1, mean2, signal1, signal2), 0.0)
        misfit = half_deviance(mean1, signal1 + noise) + half_deviance(mean2, signal2 + noise)
        is_better = misfit < least
        if noise > 0 and xi > 0:  # the gaps then decide, even where the misfits tie in round-off
            gap, held = curve.means[knot], curve.means[-1 - kind]
            if difference >= max(gap, held) or difference <= min(gap, held):
                is_better = gap > held if difference >= max(gap, held) else gap < held
        if is_better:
            least, estimate, status = misfit, curve.values[knot], CLIPPED
            xi, kind = noise, -1 - knot
    return estimate, status, xi, kind


@kernel
def _fit_all(curve: Curve, scan: Scan, means: Floats) -> tuple[Floats, Flags, Floats]:
    size = means.shape[1]
    estimate, status, xi = np.empty(size), np.empty(size, np.int8), np.empty(size)
    for i in range(size):
        estimate[i], status[i], xi[i], _ = _best(curve, scan, means[0, i], means[1, i], means[2, i])
    return estimate, status, xi


@kernel
def _given_difference(
    curve: Curve, scan: Scan, truth: float, totals: Floats, S: int, difference: float
) -> tuple[float, float]:
    """Bias and MSE given T2 − T1, summing over the smaller total.

    A panel is halved until one kind of maximum holds across it, since only then is it smooth.
    """
    lift1, lift2 = max(-difference, 0.0), max(difference, 0.0)
    size = math.sqrt(difference**2 + 4 * totals[0] * totals[1])
    centre = (size - abs(difference)) / 2
    spread = math.sqrt(totals[0] * totals[1] / size) if size else 0.0
    first = max(0, int(centre - _DEVIATIONS * spread))
    last = int(centre + _DEVIATIONS * spread) + 10
    sums, panel, no_breaks = np.zeros(3), np.zeros(3), np.empty(0)
    widest = 4 * spread
    while first <= last:
        power = panel_power(first, widest, SMOOTH_FROM, no_breaks)
        power = power if power > SMALLEST_RULE else 0
        panel[:] = 0
        kind, is_smooth = 0, True
        for node in range(-2, RULE_NODES) if power else range(-2, -1):
            edge = (node + 2) * (2.0**power - 1)
            smaller = first + (RULES[power, 0, node] if node >= 0 else edge)
            total1, total2 = smaller + lift1, smaller + lift2
            estimate, _, _, here = _best(curve, scan, total1 / S, total2 / S, difference / S)
            kind = here if node == -2 else kind
            if here != kind:
                is_smooth = False
                break
            if node >= 0 or not power:
                weight = chance(total1, totals[0], 0.0) * chance(total2, totals[1], 0.0)
                weight *= RULES[power, 1, node] if power else 1.0
                panel[0] += weight
                panel[1] += weight * (estimate - truth)
                panel[2] += weight * (estimate - truth) ** 2
        if is_smooth:
            sums += panel
            first += 1 << power
            widest = min(4 * spread, 2 * widest if power else widest + 1)
        else:
            widest = 2.0 ** (power - 1)
    return (sums[1] / sums[0], sums[2] / sums[0]) if sums[0] else (0.0, 0.0)


@kernel
def _exact_errors(curve: Curve, scan: Scan, truth: float, totals: Floats, S: int) -> Floats:
    spread = math.sqrt(totals[0] + totals[1])
    widest = spread / 2 if spread > _WHOLE_SUM_UNTIL else 1.0
    errors = np.zeros(2)
    for total, weight, _ in estimate_rule(curve, totals[1], totals[0], S, _DEVIATIONS, widest):
        if weight > 1e-18:
            bias, mse = _given_difference(curve, scan, truth, totals, S, total)
            errors[0] += weight * bias
            errors[1] += weight * mse
    return errors


def _scan(known: Known) -> Scan:
    values, rows = known.table
    picks = np.unique(np.append(np.arange(1, values.size - 1, 3), values.size - 2))
    return np.ascontiguousarray(np.vstack([values, rows])[:, picks])


def _always_de(known: Known, totals: Floats, S: int) -> bool:
    """Whether DE's implied ξ is positive for all but a negligible share of the counts."""
    first, last = support(totals[1], totals[0], _DEVIATIONS)
    signal1, signal2 = known.signal(known.invert(np.linspace(first, last, 33) / S).estimate)
    fewest = support(totals.sum(), 0.0, _DEVIATIONS)[0]
    return bool(S * (signal1 + signal2).max() < fewest)


class Joint:
    weights = DIFFERENCE

    def fit(self, known: Known, totals1: Ints, totals2: Ints, S: Ints) -> Fit:
        return self._fit(known, np.stack([totals1, totals2, totals2 - totals1]) / S[:, None])

    def fit_means(self, known: Known, mean1: Floats, mean2: Floats) -> Fit:
        return self._fit(known, np.stack([mean1, mean2, mean2 - mean1], dtype=float))

    def exact(self, known: Known, truth: float, totals: Floats, S: Ints) -> Floats:
        curve, scan = known.curve(self.weights), _scan(known)
        errors = DE.exact(known, truth, totals, S)
        for row, windows in enumerate(S.tolist() if curve.knots.size else []):
            if not _always_de(known, totals[row], windows):
                errors[row] = _exact_errors(curve, scan, truth, totals[row].copy(), windows)
        return errors

    def deviance(self, mean1: Floats, mean2: Floats, signal1: Floats, signal2: Floats) -> Floats:
        xi = np.maximum(implied_noise(mean1, mean2, signal1, signal2), 0)
        return poisson_deviance(mean1, signal1 + xi) + poisson_deviance(mean2, signal2 + xi)

    def _fit(self, known: Known, means: Floats) -> Fit:
        flat = np.ascontiguousarray(means.reshape(3, -1))
        estimate, status, xi = _fit_all(known.curve(self.weights), _scan(known), flat)
        shape = means.shape[1:]
        return Fit(estimate.reshape(shape), status.reshape(shape), xi.reshape(shape))


JOINT = Joint()
