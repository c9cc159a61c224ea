"""Normal draws for many molecules at once, written so that LLVM vectorises them.

Each molecule in a lane owns a xoshiro128++ generator (Blackman and Vigna, 2021). Box–Muller is
spelled out in float32 with no branch and no library call, so every CPU gives the same bits.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from molsweep.support.kernels import kernel

LANES = 256
STEPS = 16  # steps that every lane takes between two looks at the receivers

States = NDArray[np.uint32]
"""Four words a lane, flat, word by word. Constant offsets show LLVM that lanes do not overlap."""
Singles = NDArray[np.float32]

_F, _I, _U = np.float32, np.int32, np.uint32
_ROOT_HALF_BITS = int(_F(math.sqrt(0.5)).view(_I))


@kernel
def _rotated(word: Any, by: int) -> Any:
    return _U(_U(word << _U(by)) | _U(word >> _U(32 - by)))


@kernel
def lane_bits(states: States, lane: int) -> Any:
    a, b = states[lane], states[lane + LANES]
    c, d = states[lane + 2 * LANES], states[lane + 3 * LANES]
    word = _U(_rotated(_U(a + d), 7) + a)
    c, d = _U(c ^ a), _U(d ^ b)
    states[lane], states[lane + LANES] = a ^ d, b ^ c
    states[lane + 2 * LANES], states[lane + 3 * LANES] = c ^ _U(b << _U(9)), _rotated(d, 11)
    return word


@kernel
def lane_uniform(states: States, lane: int) -> float:
    return float((lane_bits(states, lane) + 0.5) * 2.0**-32)


@kernel
def _radius(word: Any) -> Any:
    """√(−2·ln u) for a 31-bit uniform u. It reaches 6.66, past which lies 3e-11 of a normal."""
    u = _F((_F(_I(word >> _U(1))) + _F(0.5)) * _F(2.0**-31))
    shifted = _I(u.view(_I) - _ROOT_HALF_BITS)
    mantissa = _I((shifted & 0x7FFFFF) + _ROOT_HALF_BITS).view(_F)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    s2 = s * s
    atanh = s * (_F(1) + s2 * (_F(1 / 3) + s2 * (_F(1 / 5) + s2 * _F(1 / 7))))
    return np.sqrt(_F(_I(shifted >> 23)) * _F(-2 * math.log(2)) - _F(4) * atanh)


@kernel
def normal_pair(radial: Any, angular: Any) -> tuple[Any, Any]:
    """Two independent normals. The angle covers a quadrant, and two spare bits choose which."""
    x = _F(_I(angular | _U(3))) * _F(math.pi / 2**33)
    x2 = x * x
    sine = x * (_F(1) - x2 * (_F(1 / 6) - x2 * (_F(1 / 120) - x2 * _F(1 / 5040))))
    cosine = _F(1) - x2 * (_F(1 / 2) - x2 * (_F(1 / 24) - x2 * (_F(1 / 720) - x2 * _F(1 / 40320))))
    radius = _radius(radial)
    radius = -radius if angular & _U(1) else radius
    swap = angular & _U(2)
    return radius * (sine if swap else cosine), radius * (cosine if swap else sine)


@kernel
def _two_steps(states: States, rows: Singles) -> None:
    for lane in range(LANES):
        radial = lane_bits(states, lane)
        first, second = normal_pair(radial, lane_bits(states, lane))
        halfway = rows[lane] + first
        rows[lane + LANES] = halfway
        rows[lane + 2 * LANES] = halfway + second


@kernel
def wander(states: States, walk: Singles, reach: Singles) -> None:
    """Walk each lane STEPS unit steps.

    `walk` is flat over (step, lane), and its first row stays 0. `reach` gets each lane's lowest
    point, then each lane's highest.
    """
    for step in range(0, STEPS, 2):
        _two_steps(states, walk[step * LANES :])
    for lane in range(LANES):
        low = high = _F(0)
        for step in range(1, STEPS + 1):
            here = walk[step * LANES + lane]
            low = here if here < low else low
            high = here if here > high else high
        reach[lane], reach[lane + LANES] = low, high


@kernel
def blank_walk() -> tuple[Singles, Singles]:
    """The `walk` and `reach` that `wander` fills."""
    return np.zeros((STEPS + 1) * LANES, np.float32), np.zeros(2 * LANES, np.float32)
