"""Fits the scale and the noise to a signal of given shape. This problem has one maximum.

The noise is the sum of two parts, neither negative. Where ξ is fitted, one has the lowest noise
ratio and the other the highest. Where ξ is known, the first is fixed at the lowest ratio and the
other adds to the second receiver alone. So an unknown noise ratio is linear too.
"""

import math
from typing import NamedTuple

from molsweep.estimators.ml.objective import FAINTEST, POISSON, SECOND, Observed
from molsweep.estimators.ml.quadratic import CURVATURE, HIGH, LOW, SLOPE, STEP, minimise
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel

Levels = tuple[float, float, float]
"""The scale, and the two parts of the noise."""
Sums = tuple[float, float, float, float, float]
"""A misfit's slopes by scale and noise, then its curvatures by each and by both."""


class LevelBox(NamedTuple):
    low: Levels
    high: Levels
    others: Levels
    """What a unit of each level adds to the noise of any receiver but the second."""
    second: Levels


@inner_kernel
def level_box(scales: tuple[float, float], ratios: tuple[float, float], xi: float) -> LevelBox:
    """From the ranges of the scale and the noise ratio. `xi` is NaN if it is to be fitted."""
    lowest, highest = ratios
    if math.isnan(xi):
        high = scales[1], math.inf, math.inf if lowest < highest else 0.0
        return LevelBox((scales[0], 0.0, 0.0), high, (0.0, 1.0, 1.0), (0.0, lowest, highest))
    high = scales[1], xi, xi * (highest - lowest)
    return LevelBox((scales[0], xi, 0.0), high, (0.0, 1.0, 0.0), (0.0, lowest, 1.0))


@inner_kernel
def noises_at(levels: Levels, box: LevelBox) -> tuple[float, float]:
    """The other receivers', which is ξ, and the second's."""
    _, first, last = levels
    return first + last * box.others[2], first * box.second[1] + last * box.second[2]


@inner_kernel
def _inside(value: float, box: LevelBox, level: int) -> float:
    return min(max(value, box.low[level]), box.high[level])


@inner_kernel
def _reached(levels: Levels, box: LevelBox, problem: Floats, level: int) -> float:
    if problem[STEP, level] == problem[LOW, level]:
        return box.low[level]
    if problem[STEP, level] == problem[HIGH, level]:
        return box.high[level]
    return _inside(levels[level] + problem[STEP, level], box, level)


@inner_kernel
def _step_in_three(
    one: Sums, two: Sums, levels: Levels, box: LevelBox, problem: Floats
) -> tuple[Levels, float]:
    problem[SLOPE, 0], problem[CURVATURE, 0] = one[0] + two[0], one[2] + two[2]
    for i in range(3):
        problem[LOW, i], problem[HIGH, i] = box.low[i] - levels[i], box.high[i] - levels[i]
    for i in range(1, 3):
        others, second = box.others[i], box.second[i]
        problem[SLOPE, i] = others * one[1] + second * two[1]
        problem[CURVATURE, i] = problem[CURVATURE + i, 0] = others * one[4] + second * two[4]
        for j in range(1, 3):
            both = others * box.others[j] * one[3] + second * box.second[j] * two[3]
            problem[CURVATURE + i, j] = both
    fall = minimise(problem)
    scale, first = _reached(levels, box, problem, 0), _reached(levels, box, problem, 1)
    return (scale, first, _reached(levels, box, problem, 2)), fall


@inner_kernel
def step_in_two(one: Sums, two: Sums, levels: Levels, box: LevelBox) -> tuple[Levels, float]:
    """`newton_step` for a known noise ratio. In two dimensions, three clamped steps are exact."""
    ratio = box.second[1]
    by_scale, scale2 = one[0] + two[0], one[2] + two[2] + FAINTEST
    by_noise, noise2 = one[1] + ratio * two[1], one[3] + ratio**2 * two[3] + FAINTEST
    both, (scale, noise, _) = one[4] + ratio * two[4], levels
    if box.low[0] < box.high[0]:
        own = max(scale2 - both * (both / noise2), 1e-13 * scale2)
        scale = _inside(scale - (by_scale - both / noise2 * by_noise) / own, box, 0)
    noise = _inside(noise - (by_noise + both * (scale - levels[0])) / noise2, box, 1)
    more = noise - levels[1]
    if box.low[0] < box.high[0]:
        scale = _inside(levels[0] - (by_scale + both * more) / scale2, box, 0)
    up = scale - levels[0]
    rise = up * (by_scale + scale2 * up / 2 + both * more) + more * (by_noise + noise2 * more / 2)
    return (scale, noise, 0.0), -rise


@inner_kernel
def newton_step(
    one: Sums, two: Sums, levels: Levels, box: LevelBox, problem: Floats
) -> tuple[Levels, float]:
    """The levels that the quadratic model likes best, and the fall in misfit that it foresees.

    `two` holds the second receiver's sums, and `one` the others'.
    """
    if box.high[2] > 0:
        return _step_in_three(one, two, levels, box, problem)
    return step_in_two(one, two, levels, box)


@inner_kernel
def _sums(
    observed: Observed, signal: Floats, levels: Levels, box: LevelBox, is_squares: bool
) -> tuple[Sums, Sums]:
    """Those by the scale are left at 0 if it is fixed.

    As squares, Poisson counts are raised by 1 and weighted by their inverses, which leaves the
    levels unbiased. An empty window stays empty, with weight 1.
    """
    counts, exposure, noises = observed.counts, observed.exposure, noises_at(levels, box)
    one = two = 0.0, 0.0, 0.0, 0.0, 0.0
    has_scale = box.low[0] < box.high[0]
    for rx in range(counts.shape[0]):
        by_scale, by_noise, scale2, noise2, both = two if rx == SECOND else one
        noise = noises[1] if rx == SECOND else noises[0]
        for i in range(counts.shape[1]):
            count, s, e = counts[rx, i], signal[rx, i], exposure[i]
            mean = levels[0] * s + noise * e
            if not is_squares:
                inverse = 1 / (mean + FAINTEST)
                weight, excess = count * inverse * inverse, 1 - count * inverse
            elif observed.objective == POISSON:
                weight = 1 / (count + 1)
                excess = weight * (mean - count - min(count, 1.0))
            else:
                weight, excess = 1.0, mean - count
            by_noise, noise2 = by_noise + excess * e, noise2 + weight * e * e
            if has_scale:
                by_scale, scale2 = by_scale + excess * s, scale2 + weight * s * s
                both += weight * s * e
        if rx == SECOND:
            two = by_scale, by_noise, scale2, noise2, both
        else:
            one = by_scale, by_noise, scale2, noise2, both
    return one, two


@inner_kernel
def _safe_share(
    observed: Observed, signal: Floats, box: LevelBox, now: Levels, aim: Levels
) -> float:
    """The share of a step that leaves each counted window an eighth of its mean, or more."""
    counts, exposure, share = observed.counts, observed.exposure, 1.0
    for rx in range(counts.shape[0]):
        which = int(rx == SECOND)
        noise, later = noises_at(now, box)[which], noises_at(aim, box)[which]
        if 8 * later >= noise and 8 * aim[0] >= now[0]:
            continue
        for i in range(counts.shape[1]):
            mean = now[0] * signal[rx, i] + noise * exposure[i]
            fall = mean - (aim[0] * signal[rx, i] + later * exposure[i])
            if counts[rx, i] > 0 and share * fall > 0.875 * mean:
                share = 0.875 * mean / fall
    return share


@inner_kernel
def _lifted(observed: Observed, signal: Floats, levels: Levels, box: LevelBox) -> Levels:
    """With half a count or more in each free level, since Newton's method is slow to leave 0."""
    scale, least = levels[0], 0.5 / (observed.exposure.size * observed.exposure[0])
    if box.low[0] < box.high[0] and box.low[1] == box.high[1]:
        total = FAINTEST
        for rx in range(signal.shape[0]):
            for i in range(signal.shape[1]):
                total += signal[rx, i]
        scale = _inside(max(scale, 0.5 / total), box, 0)
    return scale, _inside(max(levels[1], least), box, 1), _inside(max(levels[2], least), box, 2)


@inner_kernel
def fit_levels(
    observed: Observed, signal: Floats, box: LevelBox, enough: float, problem: Floats
) -> Levels:
    """Least squares, and for the likelihood Newton's method from there."""
    if box.low == box.high:
        return box.low
    one, two = _sums(observed, signal, box.low, box, True)
    levels = newton_step(one, two, box.low, box, problem)[0]
    if observed.objective != POISSON:
        return levels
    return likeliest_levels(observed, signal, box, levels, enough, problem)


@inner_kernel
def likeliest_levels(
    observed: Observed, signal: Floats, box: LevelBox, start: Levels, enough: float, problem: Floats
) -> Levels:
    """Newton's method, until a step gains under `enough`."""
    levels = _lifted(observed, signal, start, box)
    for _ in range(80 if box.low != box.high else 0):
        one, two = _sums(observed, signal, levels, box, False)
        aim, fall = newton_step(one, two, levels, box, problem)
        share = _safe_share(observed, signal, box, levels, aim)
        if share < 1:
            scale, first, last = levels
            aim = (
                scale + share * (aim[0] - scale),
                first + share * (aim[1] - first),
                last + share * (aim[2] - last),
            )
        levels = aim
        if not fall > enough:
            break
    return levels
