"""Fits the scale and the noise to a signal of given shape. This problem has one maximum.

The means are scale·signal + low·(1, lowest ratio) + high·(1, highest ratio) at the two receivers,
with low, high ≥ 0. So an unknown noise ratio is linear too.
"""

import math

from molsweep.estimators.ml.quadratic import CURVATURE, HIGH, LOW, SLOPE, STEP, minimise
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

FAINTEST = 1e-100  # added to each mean, so that a count where none can be is merely very unlikely

Levels = tuple[float, float, float]
"""The scale, and the noise at the lowest and at the highest ratio."""
Room = tuple[float, float, float, float]
"""The lowest and highest scale, then the lowest and highest noise ratio."""
Sums = tuple[float, float, float, float, float]
"""One receiver's misfit: its slopes by scale and noise, then its curvatures by each and by both."""


@kernel
def noise_at(levels: Levels, room: Room, rx: int) -> float:
    return levels[1] * room[2] + levels[2] * room[3] if rx else levels[1] + levels[2]


@kernel
def _general_step(
    one: Sums, two: Sums, levels: Levels, room: Room, problem: Floats
) -> tuple[Levels, float]:
    problem[SLOPE, 0], problem[CURVATURE, 0] = one[0] + two[0], one[2] + two[2]
    problem[LOW, 0], problem[HIGH, 0] = room[0] - levels[0], room[1] - levels[0]
    for i in range(1, 3):
        ratio = room[i + 1]
        problem[SLOPE, i] = one[1] + ratio * two[1]
        problem[LOW, i] = -levels[i]
        problem[HIGH, i] = math.inf if i == 1 or room[2] < room[3] else 0.0
        problem[CURVATURE, i] = problem[CURVATURE + i, 0] = one[4] + ratio * two[4]
        for j in range(1, 3):
            problem[CURVATURE + i, j] = one[3] + ratio * room[j + 1] * two[3]
    fall = minimise(problem)
    scale = min(max(levels[0] + problem[STEP, 0], room[0]), room[1])
    for end in range(2):
        scale = room[end] if problem[STEP, 0] == problem[LOW + end, 0] else scale
    low, high = levels[1] + problem[STEP, 1], levels[2] + problem[STEP, 2]
    return (scale, max(low, 0.0), max(high, 0.0)), fall


@kernel
def newton_step(
    one: Sums, two: Sums, levels: Levels, room: Room, problem: Floats
) -> tuple[Levels, float]:
    """The levels that the quadratic model likes best, and the fall in misfit that it foresees."""
    if room[0] < room[1] or room[2] < room[3]:
        return _general_step(one, two, levels, room, problem)
    slope, curvature = one[1] + room[2] * two[1], one[3] + room[2] ** 2 * two[3] + FAINTEST
    step = max(-slope / curvature, -levels[1])
    return (levels[0], levels[1] + step, 0.0), -step * (slope + curvature * step / 2)


@kernel
def _gaussian_sums(counts: Floats, signal: Floats, rx: int, scale: float) -> Sums:
    """Of least squares with weights 1/(count + 1), at no noise."""
    by_scale = by_noise = scale2 = noise2 = both = 0.0
    for i in range(counts.shape[1]):
        s, weight = signal[rx, i], 1 / (counts[rx, i] + 1)
        excess = weight * (scale * s - counts[rx, i])
        by_scale, by_noise = by_scale + excess * s, by_noise + excess
        scale2, noise2, both = scale2 + weight * s * s, noise2 + weight, both + weight * s
    return by_scale, by_noise, scale2, noise2, both


@kernel
def _poisson_sums(counts: Floats, signal: Floats, rx: int, scale: float, noise: float) -> Sums:
    by_scale = by_noise = scale2 = noise2 = both = 0.0
    for i in range(counts.shape[1]):
        s = signal[rx, i]
        inverse = 1 / (scale * s + noise + FAINTEST)
        ratio = counts[rx, i] * inverse
        weight = ratio * inverse
        by_scale, by_noise = by_scale + (1 - ratio) * s, by_noise + (1 - ratio)
        scale2, noise2, both = scale2 + weight * s * s, noise2 + weight, both + weight * s
    return by_scale, by_noise, scale2, noise2, both


@kernel
def _safe_share(counts: Floats, signal: Floats, room: Room, now: Levels, aim: Levels) -> float:
    """The share of a step that leaves each counted window an eighth of its mean, or more."""
    share = 1.0
    for rx in range(2):
        noise, later = noise_at(now, room, rx), noise_at(aim, room, rx)
        if 8 * later >= noise and 8 * aim[0] >= now[0]:
            continue
        for i in range(counts.shape[1]):
            mean = now[0] * signal[rx, i] + noise
            fall = mean - (aim[0] * signal[rx, i] + later)
            if counts[rx, i] > 0 and share * fall > 0.875 * mean:
                share = 0.875 * mean / fall
    return share


@kernel
def fit_levels(
    counts: Floats, signal: Floats, room: Room, enough: float, problem: Floats
) -> Levels:
    """Newton's method from the least-squares fit, until a step gains less than `enough`."""
    one, two = (
        _gaussian_sums(counts, signal, 0, room[0]),
        _gaussian_sums(counts, signal, 1, room[0]),
    )
    scale, low, high = newton_step(one, two, (room[0], 0.0, 0.0), room, problem)[0]
    least = 0.5 / counts.shape[1]  # so that every mean is positive
    levels = scale, max(low, least), max(high, least) if room[2] < room[3] else 0.0
    for _ in range(80):
        one = _poisson_sums(counts, signal, 0, levels[0], noise_at(levels, room, 0))
        two = _poisson_sums(counts, signal, 1, levels[0], noise_at(levels, room, 1))
        aim, fall = newton_step(one, two, levels, room, problem)
        share = _safe_share(counts, signal, room, levels, aim)
        if share < 1:
            scale, low, high = levels
            aim = (
                scale + share * (aim[0] - scale),
                low + share * (aim[1] - low),
                high + share * (aim[2] - high),
            )
        levels = aim
        if not fall > enough:
            break
    return levels


@kernel
def misfit_at(counts: Floats, signal: Floats, levels: Levels, room: Room) -> float:
    """How far the log-likelihood falls short of a perfect fit's. It is inf for a NaN signal."""
    total = 0.0
    for rx in range(2):
        noise = noise_at(levels, room, rx) + FAINTEST
        for i in range(counts.shape[1]):
            count, mean = counts[rx, i], levels[0] * signal[rx, i] + noise
            total += mean - count
            if 1e4 < count < 2 * mean < 4 * count:
                total -= count * math.log1p((mean - count) / count)
            elif count > 0:
                total -= count * math.log(mean / count)
    return total if total < math.inf else math.inf
