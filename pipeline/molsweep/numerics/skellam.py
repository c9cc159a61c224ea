"""The Skellam law, of which Poisson's is a case, and quick sums over it.

A long run of integers is summed by the Gauss rule of the uniform discrete measure. That is exact
for polynomials of degree 19, so a sum needs about a hundred terms however large the counts.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel, kernel

SMOOTH_FROM = 50.0  # of √(n² + 4·plus·minus); from here Debye's series is good to 1e-13
RULE_NODES = 10


def _debye_coefficients(terms: int) -> Floats:
    """Row k has u_k(t)/tᵏ in powers of t², by the recurrence of DLMF 10.41.9."""
    rows, u, t = np.zeros((terms, terms)), Polynomial([1.0]), Polynomial([0.0, 1.0])
    for k in range(terms):
        rows[k, : k + 1] = u.coef[k::2]
        u = t**2 * (1 - t**2) * u.deriv() / 2 + ((1 - 5 * t**2) * u).integ() / 8
    return rows


def _discrete_gauss(widths: Floats) -> Floats:
    """Nodes and weights that sum a polynomial over the integers 0 to width − 1.

    The nodes are zeros of Gram's polynomial. Newton's method finds them with plain arithmetic,
    which gives the same bits on every CPU, as LAPACK would not.
    """
    width = widths[:, None]
    x = np.polynomial.legendre.leggauss(RULE_NODES)[0].round(3) / 2 * (1 - 12 / width**2)
    for _ in range(12):
        older, value, link, norm = 0 * x, 1 + 0 * x, 0 * width, 0 * x
        older_slope, slope = 0 * x, 0 * x
        for k in range(1, RULE_NODES + 1):
            norm += value * value
            back, link = link, np.sqrt(k * k * (1 - k * k / (width * width)) / (16 * k * k - 4))
            older_slope, slope = slope, (value + x * slope - back * older_slope) / link
            older, value = value, (x * value - back * older) / link
        x = x - value / slope
    return np.stack([(width - 1) / 2 + width * x, width / norm], axis=1)


_DEBYE = _debye_coefficients(8)
SMALLEST_RULE = 4
RULES = _discrete_gauss(np.array([float(1 << max(power, SMALLEST_RULE)) for power in range(48)]))
"""Over (log₂ of the panel's width, node or weight, index)."""


@kernel
def half_deviance(count: float, mean: float) -> float:
    """count·ln(count/mean) + mean − count, without cancellation."""
    if count == 0:
        return mean
    gap = count - mean
    if abs(gap) > 0.1 * (count + mean):
        return count * (math.log(count) - math.log(max(mean, 1e-300))) - gap
    ratio = gap / (count + mean)
    series = 0.0
    for order in range(17, 1, -2):
        series = (series + 1 / order) * ratio * ratio
    return ratio * (gap + 2 * count * series)


@inner_kernel
def chance(n: float, plus: float, minus: float) -> float:
    """P(X − Y = n) for Poisson X and Y of means `plus` and `minus`."""
    if n < 0:
        n, plus, minus = -n, minus, plus
    if plus == 0:
        return math.exp(-minus) if n == 0 else 0.0
    size = math.sqrt(n * n + 4 * plus * minus)
    series = 0.0
    if size < SMOOTH_FROM:
        term, k = 1.0, 0
        while term > 1e-17 * series:
            series += term
            k += 1
            term *= plus * minus / (k * (n + k))
        return math.exp(n * math.log(plus) - plus - minus - math.lgamma(n + 1)) * series
    t2 = (n / size) ** 2
    for k in range(7 if size < 1000 else 3, -1, -1):
        term = 0.0
        for power in range(k, -1, -1):
            term = term * t2 + _DEBYE[k, power]
        series = series / size + term
    likeliest = (size + n) / 2
    exponent = half_deviance(likeliest, plus) + half_deviance(plus * minus / likeliest, minus)
    return math.exp(-exponent) * series / math.sqrt(2 * math.pi * size)


@kernel
def support(plus: float, minus: float, deviations: float) -> tuple[int, int]:
    """The integers outside which the law is as negligible as a normal is past `deviations`."""
    reach, skew = deviations * math.sqrt(plus + minus), deviations**2 / 5
    first = math.floor(plus - minus - reach - (skew if minus else 0.0))
    return (first if minus else max(first, 0)), math.ceil(plus - minus + reach + skew)


@inner_kernel
def panel_power(first: int, widest: float, rough: float, breaks: Floats) -> int:
    """log₂ of the widest panel from `first` that keeps clear of trouble, or 0 for one integer.

    Trouble is a break in the summand, or the integers within `rough` of 0, where the law has no
    smooth continuation.
    """
    power = min(int(math.log2(max(widest, 1.0))), RULES.shape[0] - 1)
    while power >= SMALLEST_RULE:
        width = 2.0**power
        clear = (
            rough == 0 or first >= max(rough, width / 2) or first + width <= -max(rough, width / 2)
        )
        for point in breaks:
            clear = clear and not first - width / 2 < point < first + 1.5 * width
        if clear:
            return power
        power -= 1
    return 0


@kernel
def rough_reach(plus: float, minus: float) -> float:
    return math.sqrt(max(0.0, SMOOTH_FROM**2 - 4 * plus * minus))
