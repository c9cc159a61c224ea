"""The `poisson` engine: each count is drawn straight from its window's expected signal."""

import numpy as np

from molsweep.simulation.engine import Engine, Experiment
from molsweep.simulation.streams import Words, poisson, start
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel


@kernel
def poisson_counts(means: Floats, key: Words, first_seed: int, seeds: int) -> Ints:
    counts = np.empty((seeds, means.shape[0], 2), np.int64)
    state = np.empty(4, np.uint64)
    for row in range(seeds):
        start(state, key, first_seed + row)
        for window in range(means.shape[0]):
            for rx in range(2):
                counts[row, window, rx] = poisson(state, means[window, rx])
    return counts


def _draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    return poisson_counts(experiment.expected_signal(), key, seeds.start, len(seeds))


POISSON = Engine(
    name="poisson",
    stream_version=1,
    draw=_draw,
    seconds_per_seed=lambda experiment: 6e-8 * experiment.windows,
    has_molecules=False,
)
