"""How far below its maximum a log-likelihood may fall before a value is rejected."""

import math
from functools import cache
from statistics import NormalDist


@cache
def cuts(confidence: float) -> tuple[float, float]:
    """Half the quantile of χ²₁, and half that of an even mixture of χ²₁ and χ²₂."""
    alpha = 1 - confidence
    usual = NormalDist().inv_cdf(alpha / 2) ** 2 / 2
    low, high = usual, -math.log(alpha)
    for _ in range(60):
        middle = (low + high) / 2
        is_too_low = math.erfc(math.sqrt(middle)) + math.exp(-middle) > 2 * alpha
        low, high = (middle, high) if is_too_low else (low, middle)
    return usual, high
