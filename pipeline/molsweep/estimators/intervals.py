"""Likelihood-ratio confidence intervals for the estimators on the two totals.

An interval spans the values that the data do not reject, by χ² with one degree of freedom. That is
too lenient a law where `joint` has a second maximum: a rival can fit perfectly because it has ξ to
spare, while the truth, at ξ = 0, misses in two dimensions half the time. `cuts` allows for that.
"""

import math

import numpy as np

from molsweep.estimators.joint.maxima import Means, Scan, has_rival, list_maxima, scan_of
from molsweep.estimators.known import Known
from molsweep.estimators.likelihood import KNOWN, NOT_NEGATIVE, misfit
from molsweep.estimators.totals import FromTotals
from molsweep.numerics.cuts import cuts
from molsweep.numerics.response import respond
from molsweep.numerics.roots import Curve, narrowed, root_on
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel


def intervals(
    estimator: FromTotals,
    known: Known,
    totals1: Ints,
    totals2: Ints,
    S: int,
    confidence: float,
    inflation: Floats | None = None,
) -> Floats:
    """(low, high) along a last axis, for totals over S windows. They end where the range does.

    `inflation` multiplies each seed's cut.
    """
    curve = estimator.curve(known)
    if curve.knots.size == 0:
        return np.full((*np.shape(totals1), 2), np.nan)
    first, second = (np.ravel(totals).astype(float) for totals in (totals1, totals2))
    means = np.stack([first, second, curve.weight1 * first + curve.weight2 * second]) / S
    rows = np.vstack([means, np.ones(first.size) if inflation is None else inflation])
    cut, rival_cut = (each / S for each in cuts(confidence))
    noise = int(estimator.noise(known))
    scan = scan_of(known) if noise in (NOT_NEGATIVE, KNOWN) else np.empty((5, 0))
    ends = _all_ends(curve, scan, noise, rows, cut, rival_cut)
    return ends.reshape(*np.shape(totals1), 2)


@kernel
def _all_ends(
    curve: Curve, scan: Scan, noise: int, rows: Floats, cut: float, rival_cut: float
) -> Floats:
    ends = np.empty((rows.shape[1], 2))
    anchors = np.empty((2 * curve.knots.size + scan.shape[1], 2))
    for row in range(rows.shape[1]):
        means = rows[0, row], rows[1, row], rows[2, row]
        peaks = list_maxima(curve, scan, noise, means, anchors) if scan.size else 0
        count = peaks or _roots_and_knots(curve, noise, means, anchors)
        margin = rows[3, row] * rival_cut
        if noise == KNOWN or not (peaks and _is_contested(curve, means, anchors, peaks, margin)):
            margin = rows[3, row] * cut
        lowest, highest, limit = _outermost(anchors, count, margin)
        for side, anchor in enumerate((lowest, highest)):
            ends[row, side] = _end(curve, noise, means, anchors[anchor, 0], limit, 2 * side - 1)
    return ends


@inner_kernel
def _is_contested(curve: Curve, means: Means, maxima: Floats, count: int, margin: float) -> bool:
    """Whether a second maximum is within reach, or a turning point, where two can merge."""
    least = math.inf
    for i in range(count):
        least = min(least, maxima[i, 1])
    for i in range(1, curve.knots.size - 1):
        if _misfit_at(curve, NOT_NEGATIVE, means, curve.values[curve.knots[i]]) < least + margin:
            return True
    return has_rival(curve, maxima, count, margin)


@inner_kernel
def _roots_and_knots(curve: Curve, noise: int, means: Means, found: Floats) -> int:
    """As `list_maxima`, for a likelihood that depends on the curve's mean alone."""
    count = 0
    for i in range(curve.knots.size):
        found[count, 0] = curve.values[curve.knots[i]]
        found[count, 1] = _misfit_at(curve, noise, means, found[count, 0])
        count += 1
        root = root_on(curve, i - 1, means[2]) if i else math.nan
        if not math.isnan(root):
            found[count, 0], found[count, 1] = root, _misfit_at(curve, noise, means, root)
            count += 1
    return count


@inner_kernel
def _outermost(anchors: Floats, count: int, cut: float) -> tuple[int, int, float]:
    """The lowest and the highest of the anchors that are not rejected, and the misfit that is."""
    best = 0
    for i in range(count):
        best = i if anchors[i, 1] < anchors[best, 1] else best
    lowest = highest = best
    for i in range(count):
        if anchors[i, 1] <= anchors[best, 1] + cut:
            lowest = i if anchors[i, 0] < anchors[lowest, 0] else lowest
            highest = i if anchors[i, 0] > anchors[highest, 0] else highest
    return lowest, highest, anchors[best, 1] + cut


@inner_kernel
def _misfit_at(curve: Curve, noise: int, means: Means, value: float) -> float:
    signal1, signal2, _, _ = respond(curve.model, value)
    return misfit(curve, noise, means[0], means[1], signal1, signal2)


@inner_kernel
def _end(curve: Curve, noise: int, means: Means, anchor: float, limit: float, way: int) -> float:
    """Where the misfit reaches `limit`, going from `anchor` down (−1) or up (1) the range."""
    values, signals = curve.values, curve.signals
    inner, outer = -1 if way > 0 else values.size, values.size - 1 if way > 0 else 0
    if misfit(curve, noise, means[0], means[1], signals[0, outer], signals[1, outer]) <= limit:
        return float(values[outer])
    while abs(outer - inner) > 1:
        i = (inner + outer) // 2
        if way * (values[i] - anchor) <= 0 or (
            misfit(curve, noise, means[0], means[1], signals[0, i], signals[1, i]) <= limit
        ):
            inner = i
        else:
            outer = i
    is_past = 0 <= inner < values.size and way * (values[inner] - anchor) > 0
    return _crossing(
        curve, noise, means, values[inner] if is_past else anchor, values[outer], limit
    )


@inner_kernel
def _crossing(
    curve: Curve, noise: int, means: Means, inside: float, outside: float, limit: float
) -> float:
    """By the Illinois method on the misfit's square root, which is almost linear."""
    level = math.sqrt(limit)
    below = math.sqrt(max(_misfit_at(curve, noise, means, inside), 0.0)) - level
    above = math.sqrt(_misfit_at(curve, noise, means, outside)) - level
    x, side = inside, 0
    for _ in range(200):
        share = below / (below - above)
        x = inside + (outside - inside) * (share if 0 < share < 1 else 0.5)
        excess = math.sqrt(max(_misfit_at(curve, noise, means, x), 0.0)) - level
        if abs(excess) <= 1e-11 * level or x in (inside, outside):
            break
        inside, below, outside, above, side = narrowed(
            (inside, below, outside, above, side), x, excess
        )
    return x
