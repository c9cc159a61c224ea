"""`first-passage` on a line: each molecule's fate and travel time come from their exact law."""

from functools import lru_cache

import numpy as np

from molsweep.channel.line.arrival import ArrivalLaw
from molsweep.simulation.engine import Experiment
from molsweep.simulation.streams import Words, bits, poisson, start, uniform
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

# Quantiles are cubics on 64 cells an octave of tail probability, down to 2⁻⁴¹ at either end. The
# bits of a float are such a scale, so they index the table without a logarithm or a search.
_OCTAVES = 40
_CELL_SHIFT = 52 - 6
_RAREST = 2.0 ** -(_OCTAVES + 1)
_RAREST_BITS = int(np.float64(_RAREST).view(np.int64))

_SLOT_MOLECULES = 1024.0  # emission goes slot by slot, so that later windows only append draws


@lru_cache(maxsize=16)
def quantile_table(law: ArrivalLaw) -> Floats:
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


@kernel
def _release(
    counts: Ints,
    tables: tuple[Floats, Floats],
    shares: tuple[float, float],
    timing: tuple[float, float, float],
    key: Words,
    first_seed: int,
) -> None:
    mu, warmup, delta = timing
    windows = counts.shape[1]
    slot = _SLOT_MOLECULES / mu
    state = np.empty(4, np.uint64)
    for row in range(counts.shape[0]):
        start(state, key, first_seed + row)
        for index in range(int((warmup + windows * delta) / slot) + 1):
            to_rx1 = to_either = 0
            for _ in range(poisson(state, _SLOT_MOLECULES)):
                fate = uniform(state)
                to_rx1 += fate < shares[0]
                to_either += fate < shares[0] + shares[1]
            for rx in range(2):
                table = tables[rx]
                for _ in range(to_either - to_rx1 if rx else to_rx1):
                    emitted = (index + uniform(state)) * slot
                    window = (emitted + travel_time(table, bits(state)) - warmup) / delta
                    if 0 <= window < windows:
                        counts[row, int(window), rx] += 1


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    channel = experiment.channel
    counts = np.zeros((len(seeds), experiment.windows, 2), np.int64)
    law1, law2 = channel.arrival_laws()
    shares = channel.shares()
    timing = (channel.mu, experiment.start, channel.delta)
    _release(counts, (quantile_table(law1), quantile_table(law2)), shares, timing, key, seeds.start)
    return counts


def seconds_per_seed(experiment: Experiment) -> float:
    return 4e-9 * (experiment.molecules + _SLOT_MOLECULES)
