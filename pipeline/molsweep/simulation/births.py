"""When each molecule leaves the transmitter, for every particle engine.

Each release has a stream of its own, so cutting one short at the record's end leaves the draws of
the others as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.simulation.engine import Experiment
from molsweep.simulation.streams import Words, exponential, poisson, start_release
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel, kernel


class Births(NamedTuple):
    """An emission as kernels take it. One of `rate` and `size` is 0."""

    times: Floats
    """When each release begins, of those that begin before the record's `end`."""
    end: float
    rate: float
    duration: float
    size: float
    is_exact: bool


_RELEASE, _LEFT, _LATEST = range(3)


def births_of(experiment: Experiment, unit: float = 1.0) -> Births:
    """With times in multiples of `unit` seconds."""
    emission = experiment.emission
    end = experiment.start / unit + experiment.windows * (experiment.channel.delta / unit)
    times = emission.times / unit
    rate, size = (0.0, emission.amount) if emission.is_pulse else (emission.amount * unit, 0.0)
    return Births(times[times < end], end, rate, emission.duration / unit, size, emission.is_exact)


@inner_kernel
def pulse_size(births: Births, state: Words) -> int:
    return int(births.size) if births.is_exact else poisson(state, births.size)


@kernel
def new_cursor() -> Floats:
    """Where `next_birth` keeps its place. It is at the start of a seed."""
    return np.array([-1.0, 0.0, math.inf])


@inner_kernel
def rewind(cursor: Floats) -> None:
    """Put a cursor at the start of a seed."""
    cursor[_RELEASE], cursor[_LEFT], cursor[_LATEST] = -1.0, 0.0, math.inf


@inner_kernel
def next_birth(births: Births, cursor: Floats, state: Words, key: Words, seed: int) -> float:
    """When the seed's next molecule leaves, or infinity after the last.

    This sets `state`, from which the caller may draw more for that molecule.
    """
    while True:
        release = int(cursor[_RELEASE])
        if cursor[_LEFT] > 0:
            cursor[_LEFT] -= 1
            return float(cursor[_LATEST])
        if births.rate and release >= 0:
            cursor[_LATEST] += exponential(state) / births.rate
            if cursor[_LATEST] < min(births.times[release] + births.duration, births.end):
                return float(cursor[_LATEST])
        if release + 1 == births.times.size:
            return math.inf
        start_release(state, key, seed, release + 1)
        cursor[_RELEASE], cursor[_LATEST] = release + 1, births.times[release + 1]
        cursor[_LEFT] = pulse_size(births, state) if births.size else 0
