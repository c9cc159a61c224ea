"""The steady signal Ñ_j and its derivatives: all that estimators need of a channel.

With a = v/2D towards receiver j and κ = √(a² + k/D), Theorem 2 of the paper is

    Ñ_j = μδ · exp(a·d_j) · sinh(κ(d − d_j)) / sinh(κd).

Its exponents are combined here so that nothing overflows or cancels. The derivatives are taken from
this formula, since Table I misprints two of them.
"""

import math
from typing import NamedTuple

from molsweep.numerics.response import implements
from molsweep.support.kernels import kernel

# Positions in a parameter vector. An unknown is named by its position.
FIELDS = ("d1", "d2", "v", "D", "k", "mu", "delta")
D1, D2, V, DIFFUSION, K, MU, DELTA = range(7)


@kernel
def _escape(x: float) -> tuple[float, float]:
    """1 − e⁻ˣ and x/(eˣ − 1)."""
    if x > 0.5:
        decay = math.exp(-x)
        return 1 - decay, x * decay / (1 - decay)
    rise = -math.expm1(-x)
    return rise, (x * (1 - rise) / rise if x > 0 else 1.0)


@kernel
def _coth_excess(x: float) -> float:
    """(x·coth x − 1)/x², for x up to 0.2."""
    y = x * x
    tail = 1 / 4725 - y * (2 / 93555 - y * 1382 / 638512875)
    return 1 / 3 - y * (1 / 45 - y * (2 / 945 - y * tail))


@kernel
def _receiver(near: float, far: float, a: float, r: float) -> tuple[float, float, float, float]:
    """The share absorbed at distance `near`, and its log's derivatives by near, a and r = k/D."""
    d = near + far
    kappa = math.sqrt(a * a + r)
    lag = r / (kappa + a) if a > 0 else kappa - a
    rise_far, tail_far = _escape(2 * kappa * far)
    rise_all, tail_all = _escape(2 * kappa * d)
    share = math.exp(-lag * near) * (rise_far / rise_all if kappa * d > 1e-100 else far / d)
    if kappa * d < 0.2:
        by_r = (far * far * _coth_excess(kappa * far) - d * d * _coth_excess(kappa * d)) / 2
        by_a = near + 2 * a * by_r
    else:
        echo = (tail_far - tail_all) / kappa
        by_r = (echo - near) / (2 * kappa)
        by_a = (near * lag + a * echo) / kappa
    return share, -lag - tail_far / far, by_a, by_r


@kernel
def steady(
    d1: float, d2: float, v: float, D: float, k: float, mu: float, delta: float, unknown: int
) -> tuple[float, float, float, float]:
    """Ñ1, Ñ2, and the derivatives of their logarithms by the unknown."""
    a, r = v / (2 * D), k / D
    share1, by_d1, by_a1, by_r1 = _receiver(d1, d2, -a, r)
    share2, by_d2, by_a2, by_r2 = _receiver(d2, d1, a, r)
    if unknown == D2:  # the separation stays fixed
        log1, log2 = -by_d1, by_d2
    elif unknown == V:
        log1, log2 = -by_a1 / (2 * D), by_a2 / (2 * D)
    elif unknown == DIFFUSION:
        log1, log2 = (a * by_a1 - r * by_r1) / D, (-a * by_a2 - r * by_r2) / D
    elif unknown == K:
        log1, log2 = by_r1 / D, by_r2 / D
    else:
        log1 = log2 = 1 / mu
    return mu * delta * share1, mu * delta * share2, log1, log2


class LineResponse(NamedTuple):
    """The signal as a function of one unknown, whose own field is not read."""

    d1: float
    """The separation if d2 is the unknown. For mu, d1 and d2 hold the shares that are absorbed."""
    d2: float
    v: float
    D: float
    k: float
    mu: float
    delta: float
    unknown: int


@implements(LineResponse)
@kernel
def response(model: LineResponse, value: float) -> tuple[float, float, float, float]:
    """`steady` with `value` in the unknown's place."""
    d1, d2, v, D, k, mu, delta, unknown = model
    if unknown == MU:
        return value * delta * d1, value * delta * d2, 1 / value, 1 / value
    if unknown == D2:
        d1, d2 = d1 - value, value
    elif unknown == V:
        v = value
    elif unknown == DIFFUSION:
        D = value
    else:
        k = value
    return steady(d1, d2, v, D, k, mu, delta, unknown)
