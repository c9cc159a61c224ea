"""Random streams that depend on their labels alone.

A stream's key is the BLAKE2 digest of its labels. Each seed mixes that key into the 256-bit state
of a xoshiro256++ generator (Blackman and Vigna, 2021), so no state is shared or handed on.
"""

import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel, kernel

Words = NDArray[np.uint64]
_U = np.uint64


def stream_key(*labels: str | float | None) -> Words:
    text = "|".join(label.hex() if isinstance(label, float) else str(label) for label in labels)
    digest = hashlib.blake2b(text.encode(), digest_size=32).digest()
    return np.frombuffer(digest, dtype="<u8").astype(np.uint64)


@kernel
def start(state: Words, key: Words, seed: int) -> None:
    """Put `state` at the start of the seed's stream: one SplitMix64 output for each key word."""
    for i in range(4):
        z = key[i] + _U(seed) * _U(0x9E3779B97F4A7C15)
        z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
        state[i] = z ^ (z >> _U(31))


@kernel
def start_release(state: Words, key: Words, seed: int, release: int) -> None:
    """The first release has the seed's own stream, and each later one a stream made from it."""
    start(state, key, seed)
    if release:
        start(state, state, release)


@kernel
def _stepped(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any, Any]:
    """A word of output, and the four of the next state."""
    total, c, d = a + d, c ^ a, d ^ b
    word = _U(((total << _U(23)) | (total >> _U(41))) + a)
    return word, a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))


@kernel
def _open_unit(word: Any) -> float:
    return float((np.int64(word >> _U(12)) + 0.5) * 2.0**-52)


@kernel
def bits(state: Words) -> np.uint64:
    word, state[0], state[1], state[2], state[3] = _stepped(state[0], state[1], state[2], state[3])
    return _U(word)


@kernel
def uniform(state: Words) -> float:
    """Uniform on (0, 1), with neither end."""
    return _open_unit(bits(state))


@inner_kernel
def fill_uniforms(state: Words, values: Floats) -> None:
    """As `uniform` for each, but with the state in registers, which a store to `values` forbids."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    for i in range(values.size):
        word, a, b, c, d = _stepped(a, b, c, d)
        values[i] = _open_unit(word)
    state[0], state[1], state[2], state[3] = a, b, c, d


@kernel
def exponential(state: Words) -> float:
    return -math.log(uniform(state))


@kernel
def poisson(state: Words, mean: float) -> int:
    """By inversion below a mean of 12, and by Hörmann's transformed rejection (1993) above."""
    if mean < 12:
        count, chance = 0, math.exp(-mean)
        left = uniform(state) - chance
        while left > 0 and chance > 0:
            count += 1
            chance *= mean / count
            left -= chance
        return count if chance > 0 else 0
    width = 0.931 + 2.53 * math.sqrt(mean)
    tail = -0.059 + 0.02483 * width
    while True:
        position, height = uniform(state) - 0.5, uniform(state)
        margin = 0.5 - abs(position)
        candidate = np.floor((2 * tail / margin + width) * position + mean + 0.43)
        if margin >= 0.07 and height <= 0.9277 - 3.6224 / (width - 2):
            return int(candidate)
        if candidate >= 0 and (margin >= 0.013 or height <= margin):
            hat = (1.1239 + 1.1328 / (width - 3.4)) / (tail / (margin * margin) + width)
            if math.log(height * hat) <= _log_chance(candidate, mean):
                return int(candidate)


@kernel
def binomial(state: Words, tries: int, chance: float) -> int:
    """By inversion below a mean of 12, and by Hörmann's transformed rejection (1993) above."""
    p = max(0.0, min(chance, 1 - chance))
    count = _rare_binomial(state, tries, p) if tries * p < 12 else _bell_binomial(state, tries, p)
    return count if chance <= 0.5 else tries - count


@kernel
def _rare_binomial(state: Words, tries: int, p: float) -> int:
    count, chance = 0, math.exp(tries * math.log1p(-p))
    left = uniform(state) - chance
    while left > 0 and chance > 0:
        chance *= (tries - count) * p / ((count + 1) * (1 - p))
        count += 1
        left -= chance
    return count if chance > 0 else 0


@kernel
def _bell_binomial(state: Words, tries: int, p: float) -> int:
    mean, spread = tries * p, math.sqrt(tries * p * (1 - p))
    width = 1.15 + 2.53 * spread
    tail, mode = -0.0873 + 0.0248 * width + 0.01 * p, np.floor(mean + p)
    while True:
        position, height = uniform(state) - 0.5, uniform(state)
        margin = 0.5 - abs(position)
        candidate = np.floor((2 * tail / margin + width) * position + mean + 0.5)
        if not 0 <= candidate <= tries:
            continue
        if margin >= 0.07 and height <= 0.92 - 4.2 / width:
            return int(candidate)
        hat = (2.83 + 5.1 / width) * spread / (tail / (margin * margin) + width)
        # The binomial law is that of two Poisson counts, given their sum.
        ratio = _log_chance(candidate, mean) + _log_chance(tries - candidate, tries - mean)
        ratio -= _log_chance(mode, mean) + _log_chance(tries - mode, tries - mean)
        if math.log(height * hat) <= ratio:
            return int(candidate)


@kernel
def _log_chance(count: float, mean: float) -> float:
    """The Poisson law's logarithm, in a form whose terms do not cancel at large means."""
    if count < 100:
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    excess = count - mean
    stirling = 0.5 * math.log(2 * math.pi * count) + (1 / 12 - 1 / (360 * count * count)) / count
    return excess - count * math.log1p(excess / mean) - stirling
