"""The `poisson` engine: each count is drawn straight from its window's expected signal.

With `exactly_N`, each pulse is shared out among the windows as a multinomial draw.
"""

import math

import numpy as np

from molsweep.simulation.engine import Engine, Experiment
from molsweep.simulation.streams import Words, binomial, exponential, poisson, start, start_release
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel


@kernel
def poisson_counts(means: Floats, key: Words, first_seed: int, seeds: int) -> Ints:
    counts = np.empty((seeds, *means.shape), np.int64)
    state = np.empty(4, np.uint64)
    for row in range(seeds):
        start(state, key, first_seed + row)
        for window in range(means.shape[0]):
            for rx in range(means.shape[1]):
                counts[row, window, rx] = poisson(state, means[window, rx])
    return counts


@kernel
def _share_out(counts: Ints, chances: Floats, reached: Floats, size: int, state: Words) -> None:
    """Add one multinomial draw, cell by cell, so that later cells only append draws.

    `reached` is the running sum of `chances`. Where a cell expects few of the molecules that are
    left, the draw goes straight to the next cell that gets any.
    """
    cell, left, passed = 0, size, 0.0
    while left and cell < chances.size:
        ahead, taken = chances[cell], 0
        if left * ahead < 0.5 * (1 - passed):
            passed -= (1 - passed) * math.expm1(-exponential(state) / left)
            cell += int(np.searchsorted(reached[cell:], passed, side="right"))
            if cell == chances.size:
                return
            ahead, taken = reached[cell] - passed, 1
        taken += binomial(state, left - taken, ahead / max(1 - passed, ahead, 1e-300))
        counts[cell] += taken
        cell, left, passed = cell + 1, left - taken, reached[cell]


@kernel
def _add_pulse(
    counts: Ints,
    skipped: int,
    chances: Floats,
    size: int,
    key: Words,
    first_seed: int,
    release: int,
) -> None:
    """`counts` is over (seed, cell), and `chances` begins after the `skipped` cells."""
    state, reached = np.empty(4, np.uint64), np.cumsum(chances)
    for row in range(counts.shape[0]):
        start_release(state, key, first_seed + row, release)
        _share_out(counts[row, skipped:], chances, reached, size, state)


def _multinomial_counts(experiment: Experiment, key: Words, seeds: range) -> Ints:
    channel, counts = experiment.channel, experiment.blank_counts(seeds)
    cells, size = counts.reshape(len(seeds), -1), int(channel.value("N"))
    for release, (first, means) in enumerate(channel.pulses(channel.values, experiment.times)):
        skipped = first * counts.shape[2]
        _add_pulse(cells, skipped, means.ravel() / size, size, key, seeds.start, release)
    return counts


def _seconds_per_seed(experiment: Experiment) -> float:
    seconds = 3e-8 * experiment.windows * max(len(experiment.channel.receivers), 2)
    if not experiment.is_multinomial:
        return seconds
    emission = experiment.emission
    return emission.ones.size * min(2 * seconds, 1e-7 * (10 + 3 * math.sqrt(emission.amount)))


def _draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    if experiment.is_multinomial:
        return _multinomial_counts(experiment, key, seeds)
    return poisson_counts(experiment.expected_signal(), key, seeds.start, len(seeds))


POISSON = Engine(
    name="poisson",
    stream_version=1,
    draw=_draw,
    seconds_per_seed=_seconds_per_seed,
    has_molecules=False,
)
