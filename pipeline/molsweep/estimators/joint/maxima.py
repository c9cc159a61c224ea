"""The maxima of both receivers' likelihood over the unknown and ξ ≥ 0.

A root of DE whose implied ξ is not negative fits both means perfectly. Any other maximum has ξ = 0,
or lies at a knot: an end of the range, or a turning point of Ñ2 − Ñ1. A known ξ is part of the
means, so that only maxima of the kind at ξ = 0 remain.
"""

import math

import numpy as np

from molsweep.estimators.known import Known
from molsweep.estimators.likelihood import KNOWN, allowed_noise, likeliest_noise, misfit
from molsweep.numerics.response import Response, respond
from molsweep.numerics.roots import AMBIGUOUS, CLIPPED, OK, UNIDENTIFIABLE, Curve, narrowed, root_on
from molsweep.numerics.skellam import half_deviance
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel

Scan = Floats
"""Rows of value, Ñ1, Ñ2 and the two log-derivatives, across the inside of the range."""
Means = tuple[float, float, float]
"""The two mean counts, and their difference, which is more exact when taken of the totals."""
Best = tuple[float, int, float, int]
"""An estimate, its status, its ξ, and its kind.

The kind is the piece of the curve for a perfect fit, NOISELESS + n for the nth peak at ξ = 0, and
−1 less its index for a knot. The estimate is a smooth function of the means while its kind holds.
"""
NOISELESS = 100


def scan_of(known: Known) -> Scan:
    values, rows = known.table
    picks = np.unique(np.append(np.arange(1, values.size - 1, 3), values.size - 2))
    return np.ascontiguousarray(np.vstack([values, rows])[:, picks])


@inner_kernel
def likeliest(curve: Curve, scan: Scan, noise: int, means: Means) -> Best:
    if curve.knots.size == 0:
        return math.nan, UNIDENTIFIABLE, math.nan, 0
    if noise != KNOWN:
        best = _perfect_fit(curve, means)
        if best[1] != CLIPPED:
            return best
    best, least = _likeliest_peak(curve, scan, means)
    return _or_likelier_knot(curve, noise, means, best, least)


@inner_kernel
def list_maxima(curve: Curve, scan: Scan, noise: int, means: Means, found: Floats) -> int:
    """Fill rows of `found` with the value and the misfit of each local maximum. Gives how many."""
    mean1, mean2, _ = means
    count = 0
    for piece in range(0 if noise == KNOWN else curve.knots.size - 1):
        root, xi = _root_and_noise(curve, piece, means)
        if xi >= 0:
            found[count, 0], found[count, 1] = root, 0.0
            count += 1
    step = _next_peak(scan, means, 1)
    while step < scan.shape[1]:
        peak = _peak_before(curve.model, scan, means, step)
        signal1, signal2, _, _ = respond(curve.model, peak)
        if noise == KNOWN or likeliest_noise(mean1, mean2, signal1, signal2, -curve.weight1) < 0:
            found[count, 0] = peak
            found[count, 1] = half_deviance(mean1, signal1) + half_deviance(mean2, signal2)
            count += 1
        step = _next_peak(scan, means, step + 1)
    for i in range(curve.knots.size):
        if _is_maximum(curve, scan, noise, means, i):
            knot = curve.knots[i]
            signal1, signal2 = curve.signals[0, knot], curve.signals[1, knot]
            found[count, 0] = curve.values[knot]
            found[count, 1] = misfit(curve, noise, mean1, mean2, signal1, signal2)
            count += 1
    return count


@inner_kernel
def is_alone(curve: Curve, scan: Scan, noise: int, means: Means, best: Best) -> bool:
    """A quick test, which solves for nothing, that most records have no second maximum."""
    if curve.knots.size != 2:
        return curve.knots.size == 0
    count = int(best[3] == 0)
    for end in range(2):
        count += _is_maximum(curve, scan, noise, means, end)
    step = _next_peak(scan, means, 1)
    while step < scan.shape[1]:
        count += noise == KNOWN or not _is_noisy_before(curve, scan, means, step)
        step = _next_peak(scan, means, step + 1)
    return count < 2


@inner_kernel
def _is_noisy_before(curve: Curve, scan: Scan, means: Means, step: int) -> bool:
    """Whether the likeliest ξ is positive across a step, so that a peak at ξ = 0 is no maximum."""
    for i in (step - 1, step):
        if not likeliest_noise(means[0], means[1], scan[1, i], scan[2, i], -curve.weight1) > 0:
            return False
    return True


@inner_kernel
def has_rival(curve: Curve, maxima: Floats, count: int, margin: float) -> bool:
    """Whether another of the listed maxima has a misfit within `margin` of the least."""
    best = 0
    for i in range(count):
        best = i if maxima[i, 1] < maxima[best, 1] else best
    apart = 1e-6 * (curve.values[-1] - curve.values[0])  # round-off can list one maximum twice
    for i in range(count):
        if maxima[i, 1] < maxima[best, 1] + margin and abs(maxima[i, 0] - maxima[best, 0]) > apart:
            return True
    return False


@inner_kernel
def _root_and_noise(curve: Curve, piece: int, means: Means) -> tuple[float, float]:
    """DE's root on a piece, and its implied ξ, with 0 for one that only round-off makes less."""
    root = root_on(curve, piece, means[2])
    if math.isnan(root):
        return root, root
    xi = means[0] - respond(curve.model, root)[0]
    return root, max(xi, 0.0) if xi >= -1e-13 * (means[0] + means[1]) else xi


@inner_kernel
def _perfect_fit(curve: Curve, means: Means) -> Best:
    best = math.nan, CLIPPED, math.nan, 0
    for piece in range(curve.knots.size - 1):
        root, xi = _root_and_noise(curve, piece, means)
        if xi >= 0:
            if best[1] == OK:
                return best[0], AMBIGUOUS, best[2], best[3]
            best = root, OK, xi, piece
    return best


@inner_kernel
def _likeliest_peak(curve: Curve, scan: Scan, means: Means) -> tuple[Best, float]:
    best, least, peaks = (math.nan, CLIPPED, math.nan, 0), math.inf, 0
    step = _next_peak(scan, means, 1)
    while step < scan.shape[1]:
        peak = _peak_before(curve.model, scan, means, step)
        signal1, signal2, _, _ = respond(curve.model, peak)
        shortfall = half_deviance(means[0], signal1) + half_deviance(means[1], signal2)
        peaks += 1
        if shortfall < least:
            best, least = (peak, OK, 0.0, NOISELESS + peaks), shortfall
        step = _next_peak(scan, means, step + 1)
    return best, least


@inner_kernel
def _or_likelier_knot(curve: Curve, noise: int, means: Means, best: Best, least: float) -> Best:
    mean1, mean2, difference = means
    for knot in curve.knots:
        signal1, signal2 = curve.signals[0, knot], curve.signals[1, knot]
        xi = allowed_noise(curve, noise, mean1, mean2, signal1, signal2)
        shortfall = misfit(curve, noise, mean1, mean2, signal1, signal2)
        is_better = shortfall < least
        if xi > 0 and best[2] > 0:  # the gaps then decide, even where the misfits tie in round-off
            gap, held = curve.means[knot], curve.means[-1 - best[3]]
            if difference >= max(gap, held) or difference <= min(gap, held):
                is_better = gap > held if difference >= max(gap, held) else gap < held
        if is_better:
            best, least = (curve.values[knot], CLIPPED, xi, -1 - knot), shortfall
    return best


@inner_kernel
def _is_maximum(curve: Curve, scan: Scan, noise: int, means: Means, i: int) -> bool:
    """Whether the likelihood falls on each side of the ith knot that lies in the range."""
    knot, last = curve.knots[i], curve.knots.size - 1
    signal1, signal2 = curve.signals[0, knot], curve.signals[1, knot]
    if allowed_noise(curve, noise, means[0], means[1], signal1, signal2) > 0:
        neighbour = curve.means[curve.knots[i + 1 if i < last else i - 1]]
        return bool((means[2] - curve.means[knot]) * (neighbour - curve.means[knot]) < 0)
    if i == 0:
        return _score(scan, means, 0) < 0
    return i == last and _score(scan, means, scan.shape[1] - 1) > 0


@inner_kernel
def _score(scan: Scan, means: Means, i: int) -> float:
    """The slope of the log-likelihood at ξ = 0."""
    return float((means[0] - scan[1, i]) * scan[3, i] + (means[1] - scan[2, i]) * scan[4, i])


@inner_kernel
def _next_peak(scan: Scan, means: Means, first: int) -> int:
    """The first step of the scan, from `first` on, at which the score has fallen through zero."""
    # Slices from 0 and no early exit, so that LLVM vectorises the loop.
    signal1, signal2 = scan[1, first - 1 :], scan[2, first - 1 :]
    log1, log2 = scan[3, first - 1 :], scan[4, first - 1 :]
    found = none = int(scan.shape[1])
    for i in range(signal1.size - 1):
        before = (means[0] - signal1[i]) * log1[i] + (means[1] - signal2[i]) * log2[i]
        j = i + 1
        after = (means[0] - signal1[j]) * log1[j] + (means[1] - signal2[j]) * log2[j]
        found = min(found, first + i if (before > 0) & (after <= 0) else none)
    return found


@inner_kernel
def _peak_before(model: Response, scan: Scan, means: Means, step: int) -> float:
    """Where the score is zero just before this step of the scan, by the Illinois method."""
    low, high = scan[0, step - 1], scan[0, step]
    at_low, at_high = -_score(scan, means, step - 1), -_score(scan, means, step)
    x, side = low, 0
    tolerance = (1e-10 if means[0] + means[1] < 1e6 else 1e-15) * (high - low)
    for _ in range(100):
        previous, x = x, low + (high - low) * at_low / (at_low - at_high)
        if abs(x - previous) <= tolerance:
            break
        signal1, signal2, log1, log2 = respond(model, x)
        score = (means[0] - signal1) * log1 + (means[1] - signal2) * log2
        low, at_low, high, at_high, side = narrowed((low, at_low, high, at_high, side), x, -score)
    return float(x)
