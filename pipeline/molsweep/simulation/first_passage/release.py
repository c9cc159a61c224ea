"""Emission and counting for `first-passage`, among receivers of any shape that stay put."""

from typing import NamedTuple

import numpy as np

from molsweep.simulation.births import Births, births_of
from molsweep.simulation.engine import Experiment
from molsweep.simulation.first_passage.quantiles import quantile_table, travel_time
from molsweep.simulation.streams import (
    Words,
    binomial,
    bits,
    fill_uniforms,
    poisson,
    start_release,
    uniform,
)
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

BATCH = 1024.0  # molecules; a rate is emitted batch by batch, so later windows only append draws

Laws = tuple[Floats, Floats]
"""Each receiver's table of travel times, and its share of the molecules."""


class Record(NamedTuple):
    """When molecules are counted, in seconds."""

    warmup: float
    delta: float
    windows: int


def record_of(experiment: Experiment) -> Record:
    return Record(experiment.start, experiment.channel.delta, experiment.windows)


@kernel
def window_of(record: Record, arrival: float) -> int:
    """The window that counts an arrival at this time, or -1."""
    window = (arrival - record.warmup) / record.delta
    return int(window) if 0 <= window < record.windows else -1


@kernel
def batches(births: Births, begins: float) -> tuple[int, float]:
    """How many batches a release takes until it or the record ends, and the time for each."""
    length = BATCH / births.rate
    return int(min(births.end - begins, births.duration) / length) + 1, length


@kernel
def _steadily(
    counts: Ints, laws: Laws, record: Record, births: Births, begins: float, state: Words
) -> None:
    (tables, shares), (count, length) = laws, batches(births, begins)
    fates = np.empty(4 * int(BATCH))  # a batch is larger with a chance under 1e-1000
    for batch in range(count):
        part = max(0.0, min(1.0, births.duration / length - batch))
        molecules = min(poisson(state, BATCH * part), fates.size)
        fill_uniforms(state, fates[:molecules])
        share, placed = 0.0, 0
        for rx in range(shares.size):
            share, table, absorbed = share + shares[rx], tables[rx], 0
            for i in range(molecules):
                absorbed += fates[i] < share
            for _ in range(absorbed - placed):
                emitted = begins + (batch + part * uniform(state)) * length
                window = window_of(record, emitted + travel_time(table, bits(state)))
                if window >= 0:
                    counts[window, rx] += 1
            placed = absorbed


@kernel
def _at_once(
    counts: Ints, laws: Laws, record: Record, births: Births, begins: float, state: Words
) -> None:
    """A Poisson number of molecules splits into Poisson numbers, and a fixed one into binomials."""
    (tables, shares), left, rest = laws, int(births.size) if births.is_exact else 0, 1.0
    for rx in range(shares.size):
        if births.is_exact:
            absorbed = binomial(state, left, shares[rx] / max(rest, shares[rx], 1e-300))
            left, rest = left - absorbed, rest - shares[rx]
        else:
            absorbed = poisson(state, births.size * shares[rx])
        table = tables[rx]
        for _ in range(absorbed):
            window = window_of(record, begins + travel_time(table, bits(state)))
            if window >= 0:
                counts[window, rx] += 1


@kernel
def _each_seed(
    counts: Ints, laws: Laws, record: Record, births: Births, key: Words, first_seed: int
) -> None:
    state = np.empty(4, np.uint64)
    for row in range(counts.shape[0]):
        for release, begins in enumerate(births.times):
            start_release(state, key, first_seed + row, release)
            if births.rate:
                _steadily(counts[row], laws, record, births, begins, state)
            else:
                _at_once(counts[row], laws, record, births, begins, state)


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    """From the model's `shares` and `arrival_laws`, one of each for a receiver."""
    channel, counts = experiment.channel, experiment.blank_counts(seeds)
    tables = np.stack([quantile_table(law) for law in channel.arrival_laws()])
    laws = tables, np.array(channel.shares(), float)
    _each_seed(counts, laws, record_of(experiment), births_of(experiment), key, seeds.start)
    return counts


def seconds_per_seed(experiment: Experiment) -> float:
    return 4e-9 * (experiment.molecules + BATCH)
