"""Normal draws for many molecules at once, written so that LLVM vectorises them.

Each molecule in a lane owns a xoshiro128++ generator (Blackman and Vigna, 2021). Box–Muller is
spelled out in float32 with no branch and no library call, so every CPU gives the same bits.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from molsweep.support.kernels import inner_kernel, kernel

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
def _split(word: Any) -> tuple[Any, Any]:
    """A 31-bit uniform u as 2^e·(1 + s)/(1 − s): e·2²³, and s."""
    scaled = _F(_F(_I(word >> _U(1))) + _F(0.5))
    shifted = _I(_I(scaled.view(_I) - (_ROOT_HALF_BITS + (31 << 23))) & _I(-(1 << 23)))
    mantissa = _I(scaled.view(_I) - shifted).view(_F)
    return shifted, (mantissa - _F(2**31)) / (mantissa + _F(2**31))


@kernel
def _radius(shifted: Any, s: Any) -> Any:
    """√(−2·ln u). It reaches 6.66, past which lies 3e-11 of a normal."""
    s2 = s * s
    series = s * (_F(4) + s2 * (_F(4 / 3) + s2 * (_F(4 / 5) + s2 * _F(4 / 7))))
    return np.sqrt(_F(shifted) * _F(-2 * math.log(2) / 2**23) - series)


@kernel
def _sine_and_cosine(angular: Any) -> tuple[Any, Any]:
    """Of an angle that covers one quadrant."""
    x = _F(_I(angular | _U(3))) * _F(math.pi / 2**33)
    x2 = x * x
    sine = x * (_F(1) - x2 * (_F(1 / 6) - x2 * (_F(1 / 120) - x2 * _F(1 / 5040))))
    cosine = _F(1) - x2 * (_F(1 / 2) - x2 * (_F(1 / 24) - x2 * (_F(1 / 720) - x2 * _F(1 / 40320))))
    return sine, cosine


@kernel
def _turned(radius: Any, sine: Any, cosine: Any, angular: Any) -> tuple[Any, Any]:
    """Two spare bits choose the quadrant. They are shifted, as numba widens a mask to 64 bits."""
    signed = _U(_F(radius).view(_U) ^ _U(angular << _U(31))).view(_F)
    swap = _I(angular << _U(30)) < 0
    return signed * (sine if swap else cosine), signed * (cosine if swap else sine)


@kernel
def normal_pair(radial: Any, angular: Any) -> tuple[Any, Any]:
    """Two independent normals from two words."""
    (shifted, s), (sine, cosine) = _split(radial), _sine_and_cosine(angular)
    return _turned(_radius(shifted, s), sine, cosine, angular)


@inner_kernel
def _two_steps(states: States, rows: Singles, words: States) -> None:
    """`normal_pair` in short loops, each of which fits in the 16 registers of AVX2."""
    for lane in range(LANES):
        words[lane], words[lane + LANES] = lane_bits(states, lane), lane_bits(states, lane)
    for lane in range(LANES):
        words[lane], rows[lane + LANES] = _split(words[lane])
    for lane in range(LANES):
        rows[lane + LANES] = _radius(_I(words[lane]), rows[lane + LANES])
    for lane in range(LANES):
        rows[lane + 2 * LANES], cosine = _sine_and_cosine(words[lane + LANES])
        words[lane] = _F(cosine).view(_U)
    for lane in range(LANES):
        radius, sine, cosine = rows[lane + LANES], rows[lane + 2 * LANES], _U(words[lane]).view(_F)
        first, second = _turned(radius, sine, cosine, words[lane + LANES])
        halfway = rows[lane] + first
        rows[lane + LANES], rows[lane + 2 * LANES] = halfway, halfway + second


@inner_kernel
def wander(states: States, walk: Singles, reach: Singles, words: States) -> None:
    """Walk each lane STEPS unit steps.

    `walk` is flat over (step, lane), and its first row stays 0. `reach` gets each lane's lowest
    point, then each lane's highest.
    """
    for step in range(0, STEPS, 2):
        _two_steps(states, walk[step * LANES :], words)
    for lane in range(LANES):
        low = high = _F(0)
        for step in range(1, STEPS + 1):
            here = walk[step * LANES + lane]
            low = here if here < low else low
            high = here if here > high else high
        reach[lane], reach[lane + LANES] = low, high


@kernel
def lane_words(rows: int) -> States:
    """Zeros that start on a cache line. numba's start on half of one, which splits wide loads."""
    words = np.zeros(rows * LANES + 16, _U)
    first = (16 - int(words.ctypes.data >> _U(2)) % 16) % 16
    return words[first : first + rows * LANES]


@kernel
def blank_walk() -> tuple[Singles, Singles, States]:
    """The `walk` and `reach` that `wander` fills, and its scratch `words`."""
    return lane_words(STEPS + 1).view(_F), lane_words(2).view(_F), lane_words(2)


@kernel
def draw_normals(states: States, normals: Singles) -> None:
    """Fill two rows."""
    for lane in range(LANES):
        radial = lane_bits(states, lane)
        normals[lane], normals[lane + LANES] = normal_pair(radial, lane_bits(states, lane))
