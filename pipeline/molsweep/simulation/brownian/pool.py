"""The molecules in the lanes: their emission, lifetimes and counting, in any geometry.

Times are in steps. Each molecule gets a generator of its own from its seed's stream, so its path
does not depend on its lane or on the other molecules.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.simulation.births import Births, births_of, new_cursor, next_birth, rewind
from molsweep.simulation.brownian.lanes import LANES, States, lane_words
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.streams import Words, bits, exponential
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel

IDLE = -1


class Source(NamedTuple):
    """What some seeds emit, and when it is counted."""

    births: Births
    k: float
    warmup: float
    delta: float
    end: float
    key: Words
    first_seed: int
    seeds: int


class Pool(NamedTuple):
    states: States
    clock: Floats
    """Each lane's time, which starts at its molecule's emission. The geometry advances it."""
    expiry: Floats
    """When each lane's molecule degrades, or the record ends."""
    row: Ints
    """The row of the counts that each lane's molecule belongs to, or IDLE."""
    vacant: Ints
    """A stack of the idle lanes."""
    stream: Words
    tally: Ints
    """The height of that stack, and the row that is emitting."""
    cursor: Floats
    """How far that row's emission has come."""


_VACANCIES, _ROW = range(2)


def source_of(experiment: Experiment, key: Words, seeds: range) -> Source:
    channel, dt = experiment.channel, experiment.dt or DEFAULT_DT
    births = births_of(experiment, dt)
    record = experiment.start / dt, channel.delta / dt, births.end
    return Source(births, channel.k * dt, *record, key, seeds.start, len(seeds))


@kernel
def empty_pool(source: Source) -> Pool:
    states = lane_words(4)
    states[:] = 1  # an idle lane draws too, and a state of zeros would stay so
    return Pool(
        states=states,
        clock=np.zeros(LANES),
        expiry=np.zeros(LANES),
        row=np.full(LANES, IDLE),
        vacant=np.arange(LANES),
        stream=np.empty(4, np.uint64),
        tally=np.array([LANES, 0]),
        cursor=new_cursor(),
    )


@inner_kernel
def refill(pool: Pool, source: Source) -> bool:
    """Give each idle lane the next molecule. False once every molecule has met its end."""
    stream, tally, cursor = pool.stream, pool.tally, pool.cursor
    while tally[_VACANCIES] and tally[_ROW] < source.seeds:
        seed = source.first_seed + tally[_ROW]
        birth = next_birth(source.births, cursor, stream, source.key, seed)
        if birth == math.inf:
            tally[_ROW] += 1
            rewind(cursor)
            continue
        degraded = birth + exponential(stream) / source.k
        if degraded > source.warmup:  # any other is gone before the first window
            tally[_VACANCIES] -= 1
            lane = pool.vacant[tally[_VACANCIES]]
            for word in range(4):
                pool.states[word * LANES + lane] = bits(stream) >> np.uint64(32)
            pool.clock[lane], pool.expiry[lane] = birth, min(degraded, source.end)
            pool.row[lane] = tally[_ROW]
    return bool(tally[_VACANCIES] < LANES)


@inner_kernel
def retire(pool: Pool, source: Source, lane: int, arrival: float, rx: int, counts: Ints) -> None:
    """Free a lane, and count its molecule if it arrived alive within a window."""
    window = (arrival - source.warmup) / source.delta
    is_counted = (window >= 0) & (window < counts.shape[1]) & (arrival < pool.expiry[lane])
    counts[pool.row[lane], int(min(max(window, 0.0), counts.shape[1] - 1.0)), rx] += is_counted
    pool.row[lane] = IDLE
    pool.vacant[pool.tally[_VACANCIES]] = lane
    pool.tally[_VACANCIES] += 1
