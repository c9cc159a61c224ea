"""Compiled root finding on a tabulated curve of expected signals."""

import math
from typing import NamedTuple

import numpy as np

from molsweep.numerics.response import Response, respond
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel

OK, CLIPPED = int(Status.OK), int(Status.CLIPPED)
AMBIGUOUS, UNIDENTIFIABLE = int(Status.AMBIGUOUS), int(Status.UNIDENTIFIABLE)


class Curve(NamedTuple):
    """weight1·Ñ1 + weight2·Ñ2 over the search range. It is monotonic from each knot to the next."""

    model: Response
    weight1: float
    weight2: float
    values: Floats
    signals: Floats
    means: Floats
    knots: Ints
    """Indices of the range's ends and of the turning points. A flat curve has none."""


Bracket = tuple[float, float, float, float, int]
"""A point below a root and the function there, the same above it, and which moved last."""


@inner_kernel
def narrowed(bracket: Bracket, x: float, value: float) -> Bracket:
    """A step of the Illinois method, which halves the value at an end that stays twice."""
    below, at_below, above, at_above, side = bracket
    if value < 0:
        return x, value, above, at_above / 2 if side > 0 else at_above, 1
    return below, at_below / 2 if side < 0 else at_below, x, value, -1


@inner_kernel
def _mean_and_slope(
    model: Response, weight1: float, weight2: float, x: float
) -> tuple[float, float]:
    signal1, signal2, log1, log2 = respond(model, x)
    part1, part2 = weight1 * signal1, weight2 * signal2
    return part1 + part2, (part1 * log1 if part1 else 0.0) + (part2 * log2 if part2 else 0.0)


@inner_kernel
def turning_point(
    model: Response, weight1: float, weight2: float, low: float, high: float
) -> float:
    rising = _mean_and_slope(model, weight1, weight2, low)[1] > 0
    for _ in range(60):
        middle = (low + high) / 2
        if (_mean_and_slope(model, weight1, weight2, middle)[1] > 0) == rising:
            low = middle
        else:
            high = middle
    return low


@inner_kernel
def root_on(curve: Curve, piece: int, mean: float) -> float:
    """Where a monotonic piece of the curve equals `mean`, or NaN. A knot's root counts once."""
    values, means = curve.values, curve.means
    first, last = curve.knots[piece], curve.knots[piece + 1]
    sign = 1.0 if means[last] > means[first] else -1.0
    if not sign * means[first] <= sign * mean <= sign * means[last]:
        return math.nan
    # A plateau is an asymptote that round-off has reached: there is no root on it.
    if mean == means[first]:
        return values[first] if piece == 0 and not _on_plateau(curve, first) else math.nan
    if mean == means[last]:
        return math.nan if _on_plateau(curve, last) else values[last]
    below, above = first, last
    while above - below > 1:
        middle = (below + above) // 2
        if sign * means[middle] < sign * mean:
            below = middle
        else:
            above = middle
    low, high = values[below], values[above]
    x = low + (high - low) * (mean - means[below]) / (means[above] - means[below])
    for _ in range(200):  # Newton's method, kept inside the bracket
        predicted, slope = _mean_and_slope(curve.model, curve.weight1, curve.weight2, x)
        if predicted == mean:
            break
        if sign * predicted < sign * mean:
            low = x
        else:
            high = x
        step = (mean - predicted) / slope
        if low <= x + step <= high:
            x += step
            if abs(step) <= 1e-8 * min(values[above] - values[below], abs(x)):
                break
        else:
            x = (low + high) / 2
        if high - low <= 4e-16 * abs(x):
            break
    return float(x)


@inner_kernel
def _on_plateau(curve: Curve, knot: int) -> bool:
    """Whether an end's mean is unchanged a millionth of the range inside it."""
    if 0 < knot < curve.values.size - 1:
        return False
    inside = curve.values[knot] + (-1 if knot else 1) * 1e-6 * (curve.values[-1] - curve.values[0])
    nearby = _mean_and_slope(curve.model, curve.weight1, curve.weight2, inside)[0]
    return bool(nearby == curve.means[knot])


@inner_kernel
def solve(curve: Curve, mean: float) -> tuple[float, int]:
    """The smallest root or, failing that, the value whose predicted mean is nearest."""
    if curve.knots.size == 0:
        return math.nan, UNIDENTIFIABLE
    estimate = math.nan
    for piece in range(curve.knots.size - 1):
        root = root_on(curve, piece, mean)
        if not math.isnan(root):
            if not math.isnan(estimate):
                return estimate, AMBIGUOUS
            estimate = root
    if not math.isnan(estimate):
        return estimate, OK
    # Compare the knots with each other: beside `mean` their differences may round away.
    highest = lowest = curve.knots[0]
    for knot in curve.knots:
        highest = knot if curve.means[knot] > curve.means[highest] else highest
        lowest = knot if curve.means[knot] < curve.means[lowest] else lowest
    nearer_top = mean - curve.means[lowest] > curve.means[highest] - mean
    return curve.values[highest if nearer_top or mean >= curve.means[highest] else lowest], CLIPPED


def all_roots(curve: Curve, mean: float) -> list[float]:
    roots = (root_on(curve, piece, mean) for piece in range(curve.knots.size - 1))
    return [root for root in roots if not math.isnan(root)]


@kernel
def solve_means(curve: Curve, means: Floats) -> tuple[Floats, Flags]:
    estimate, status = np.empty(means.size), np.empty(means.size, np.int8)
    for i in range(means.size):
        estimate[i], status[i] = solve(curve, means[i])
    return estimate, status


@kernel
def solve_totals(curve: Curve, totals: Ints, S: Ints) -> tuple[Floats, Flags]:
    """`solve` for totals over (S, seed), with one inversion for each distinct total of a row."""
    estimate, status = np.empty(totals.shape), np.empty(totals.shape, np.int8)
    slots = 4096
    first_seen = np.zeros(slots, np.int64)  # an entry left by another row is checked like any
    for row in range(totals.shape[0]):
        for seed in range(totals.shape[1]):
            total = totals[row, seed]
            twin = first_seen[total & (slots - 1)]
            if twin < seed and totals[row, twin] == total:
                estimate[row, seed], status[row, seed] = estimate[row, twin], status[row, twin]
            else:
                estimate[row, seed], status[row, seed] = solve(curve, total / S[row])
                first_seen[total & (slots - 1)] = seed
    return estimate, status
