"""The molecules in the lanes: their emission, lifetimes and counting, in any geometry.

Times are in steps. Each molecule gets a generator of its own from its seed's stream, so its path
does not depend on its lane or on the other molecules.
"""

from typing import NamedTuple

import numpy as np

from molsweep.simulation.brownian.lanes import LANES, States
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.streams import Words, bits, exponential, poisson, start
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

IDLE = -1


class Source(NamedTuple):
    """What some seeds emit, and when it is counted. One of mu and N is 0."""

    mu: float
    N: float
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
    cursor: Ints
    """The height of that stack, the row that is emitting, and what is left of its pulse."""
    latest: Floats
    """The time of that row's latest emission."""


_VACANCIES, _ROW, _LEFT = range(3)


def source_of(experiment: Experiment, key: Words, seeds: range) -> Source:
    values, dt = experiment.channel.values, experiment.dt or DEFAULT_DT
    emission = values.get("mu", 0.0) * dt, values.get("N", 0.0)
    warmup, delta = experiment.start / dt, values["delta"] / dt
    end = warmup + experiment.windows * delta
    return Source(*emission, values["k"] * dt, warmup, delta, end, key, seeds.start, len(seeds))


@kernel
def empty_pool(source: Source) -> Pool:
    pool = Pool(
        states=np.ones(4 * LANES, np.uint32),
        clock=np.zeros(LANES),
        expiry=np.zeros(LANES),
        row=np.full(LANES, IDLE),
        vacant=np.arange(LANES),
        stream=np.empty(4, np.uint64),
        cursor=np.array([LANES, 0, 0]),
        latest=np.zeros(1),
    )
    _begin_row(pool, source, 0)
    return pool


@kernel
def _begin_row(pool: Pool, source: Source, row: int) -> None:
    start(pool.stream, source.key, source.first_seed + row)
    pool.cursor[_ROW], pool.latest[0] = row, 0.0
    pool.cursor[_LEFT] = poisson(pool.stream, source.N) if source.N else 0


@kernel
def refill(pool: Pool, source: Source) -> bool:
    """Give each idle lane the next molecule. False once every molecule has met its end."""
    stream, cursor, latest = pool.stream, pool.cursor, pool.latest
    while cursor[_VACANCIES] and cursor[_ROW] < source.seeds:
        if source.mu:
            latest[0] += exponential(stream) / source.mu
        else:
            cursor[_LEFT] -= 1
        degraded = latest[0] + exponential(stream) / source.k
        if latest[0] >= source.end or cursor[_LEFT] < 0:
            _begin_row(pool, source, cursor[_ROW] + 1)
        elif degraded > source.warmup:  # any other is gone before the first window
            _admit(pool, min(degraded, source.end))
    return bool(cursor[_VACANCIES] < LANES)


@kernel
def _admit(pool: Pool, expiry: float) -> None:
    pool.cursor[_VACANCIES] -= 1
    lane = pool.vacant[pool.cursor[_VACANCIES]]
    for word in range(4):
        pool.states[word * LANES + lane] = bits(pool.stream) >> np.uint64(32)
    pool.clock[lane], pool.expiry[lane], pool.row[lane] = pool.latest[0], expiry, pool.cursor[_ROW]


@kernel
def retire(pool: Pool, source: Source, lane: int, arrival: float, rx: int, counts: Ints) -> None:
    """Free a lane, and count its molecule if it arrived alive within a window."""
    window = (arrival - source.warmup) / source.delta
    # With a branch here, numba would count references to every array of the pool at each call.
    is_counted = (window >= 0) & (window < counts.shape[1]) & (arrival < pool.expiry[lane])
    counts[pool.row[lane], int(min(max(window, 0.0), counts.shape[1] - 1.0)), rx] += is_counted
    pool.row[lane] = IDLE
    pool.vacant[pool.cursor[_VACANCIES]] = lane
    pool.cursor[_VACANCIES] += 1
