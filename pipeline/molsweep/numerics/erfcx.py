"""The scaled complementary error function, exp(x²)·erfc(x), for compiled code."""

import math

from molsweep.support.kernels import kernel


@kernel
def erfcx(x: float) -> float:
    if x < 15:
        return math.exp(x * x) * math.erfc(x)
    series, step = 1.0, 0.5 / (x * x)
    for odd in range(15, 0, -2):
        series = 1 - odd * step * series
    return series / (x * math.sqrt(math.pi))


@kernel
def is_close(z: float, y: float) -> bool:
    """Whether erfcx(z − y) and erfcx(z + y) are so alike that `mean_and_fall` should be used."""
    return y * (50 + z) < 1


@kernel
def mean_and_fall(z: float, y: float) -> tuple[float, float]:
    """The mean of erfcx(z − y) and erfcx(z + y), and their difference over 2y, for a small y.

    Both are Taylor series, whose coefficients are the scaled repeated integrals of erfc.
    """
    odd, even = 2 / math.sqrt(math.pi), erfcx(z)
    mean, fall, power = 0.0, 0.0, 1.0
    for n in range(1, 9, 2):
        odd = (odd - 2 * z * even) / (2 * n)
        mean, fall = mean + power * even, fall + 2 * power * odd
        even = (even - 2 * z * odd) / (2 * n + 2)
        power *= 4 * y * y
    return mean, fall
