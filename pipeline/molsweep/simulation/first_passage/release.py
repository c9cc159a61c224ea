"""Emission and counting for `first-passage`, between receivers of any shape that stay put."""

from typing import NamedTuple

import numpy as np

from molsweep.simulation.engine import Experiment
from molsweep.simulation.first_passage.quantiles import travel_time
from molsweep.simulation.streams import Words, bits, poisson, start, uniform
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

SLOT_MOLECULES = 1024.0  # emission goes slot by slot, so that later windows only append draws

Tables = tuple[Floats, Floats]
Shares = tuple[float, float]


class Schedule(NamedTuple):
    """When molecules leave and when they are counted, in seconds. One of mu and N is 0."""

    mu: float
    N: float
    warmup: float
    delta: float
    windows: int


def schedule_of(experiment: Experiment) -> Schedule:
    values = experiment.channel.values
    emission = values.get("mu", 0.0), values.get("N", 0.0)
    return Schedule(*emission, experiment.start, values["delta"], experiment.windows)


@kernel
def window_of(schedule: Schedule, arrival: float) -> int:
    """The window that counts an arrival at this time, or -1."""
    window = (arrival - schedule.warmup) / schedule.delta
    return int(window) if 0 <= window < schedule.windows else -1


@kernel
def slots(schedule: Schedule) -> tuple[int, float]:
    """How many slots of steady emission reach the record's end, and the length of each."""
    length = SLOT_MOLECULES / schedule.mu
    return int((schedule.warmup + schedule.windows * schedule.delta) / length) + 1, length


@kernel
def _steadily(
    counts: Ints, tables: Tables, shares: Shares, schedule: Schedule, state: Words
) -> None:
    count, length = slots(schedule)
    for slot in range(count):
        to_rx1 = to_either = 0
        for _ in range(poisson(state, SLOT_MOLECULES)):
            fate = uniform(state)
            to_rx1 += fate < shares[0]
            to_either += fate < shares[0] + shares[1]
        for rx in range(2):
            table = tables[rx]
            for _ in range(to_either - to_rx1 if rx else to_rx1):
                emitted = (slot + uniform(state)) * length
                window = window_of(schedule, emitted + travel_time(table, bits(state)))
                if window >= 0:
                    counts[window, rx] += 1


@kernel
def _at_once(
    counts: Ints, tables: Tables, shares: Shares, schedule: Schedule, state: Words
) -> None:
    """A Poisson number of molecules splits into independent Poisson numbers, one for each fate."""
    for rx in range(2):
        table = tables[rx]
        for _ in range(poisson(state, schedule.N * shares[rx])):
            window = window_of(schedule, travel_time(table, bits(state)))
            if window >= 0:
                counts[window, rx] += 1


@kernel
def _each_seed(
    counts: Ints, tables: Tables, shares: Shares, schedule: Schedule, key: Words, first_seed: int
) -> None:
    state = np.empty(4, np.uint64)
    for row in range(counts.shape[0]):
        start(state, key, first_seed + row)
        if schedule.mu:
            _steadily(counts[row], tables, shares, schedule, state)
        else:
            _at_once(counts[row], tables, shares, schedule, state)


def release(
    experiment: Experiment, key: Words, seeds: range, tables: Tables, shares: Shares
) -> Ints:
    """Counts over (seed, window, rx), from each receiver's share and table of travel times."""
    counts = np.zeros((len(seeds), experiment.windows, 2), np.int64)
    _each_seed(counts, tables, shares, schedule_of(experiment), key, seeds.start)
    return counts


def seconds_per_seed(experiment: Experiment) -> float:
    return 4e-9 * (experiment.molecules + SLOT_MOLECULES)
