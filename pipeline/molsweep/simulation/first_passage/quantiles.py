"""Tables that turn random bits into travel times, for any law that has quantiles."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

# Quantiles are cubics on 64 cells an octave of tail probability, down to 2⁻⁴¹ at either end. The
# bits of a float are such a scale, so they index the table without a logarithm or a search.
_OCTAVES = 40
_CELL_SHIFT = 52 - 6
_RAREST = 2.0 ** -(_OCTAVES + 1)
_RAREST_BITS = int(np.float64(_RAREST).view(np.int64))


class Law(Protocol):
    def quantile(self, chance: Floats, *, late: bool) -> tuple[Floats, Floats]:
        """The times with `chance` of arriving earlier (or later), and the density there."""

    def __hash__(self) -> int: ...


@lru_cache(maxsize=16)
def quantile_table(law: Law) -> Floats:
    """Cubic Hermite coefficients over (early or late tail, cell, power)."""
    chances = (_RAREST_BITS + (np.arange(64 * _OCTAVES + 1) << _CELL_SHIFT)).view(np.float64)
    tails = []
    for late in (False, True):
        times, density = law.quantile(chances, late=late)
        widths = np.diff(chances) * (-1 if late else 1)
        rise, first, last = np.diff(times), widths / density[:-1], widths / density[1:]
        cubic = [times[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]
        tails.append(np.stack(cubic, axis=-1))
    return np.stack(tails)


@kernel
def travel_time(table: Floats, word: np.uint64) -> float:
    """The travel time that 64 random bits stand for."""
    tail = np.int64(word & np.uint64(1))
    chance = max((np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-53, _RAREST)
    offset = np.float64(chance).view(np.int64) - _RAREST_BITS
    cell = offset >> _CELL_SHIFT
    x = (offset - (cell << _CELL_SHIFT)) * 2.0**-_CELL_SHIFT
    curve = table[tail, cell, 2] + x * table[tail, cell, 3]
    return float(table[tail, cell, 0] + x * (table[tail, cell, 1] + x * curve))
