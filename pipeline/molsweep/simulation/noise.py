"""Molecules from other sources: independent Poisson counts at each receiver."""

import numpy as np

from molsweep.simulation.engine import Experiment
from molsweep.simulation.poisson import poisson_counts
from molsweep.support.arrays import Ints

NOISE_STREAM_VERSION = 1


def noise(experiment: Experiment, engine: str, xi: float, seeds: range, ratio: float = 1.0) -> Ints:
    """RX2's mean is `ratio` times ξ. A ratio of 1 is no part of the stream's key."""
    if xi == 0:
        return np.zeros((len(seeds), experiment.windows, 2), np.int64)
    unequal = [] if ratio == 1 else [float(ratio)]
    key = experiment.key("noise", NOISE_STREAM_VERSION, engine, float(xi), *unequal)
    means = np.tile([float(xi), float(xi * ratio)], (experiment.windows, 1))
    return poisson_counts(means, key, seeds.start, len(seeds))
