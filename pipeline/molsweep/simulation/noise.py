"""Molecules from other sources: independent Poisson counts of mean ξ at each receiver."""

import numpy as np

from molsweep.simulation.engine import Experiment
from molsweep.simulation.poisson import poisson_counts
from molsweep.support.arrays import Ints

NOISE_STREAM_VERSION = 1


def noise(experiment: Experiment, engine: str, xi: float, seeds: range) -> Ints:
    key = experiment.key("noise", NOISE_STREAM_VERSION, engine, float(xi))
    means = np.full((experiment.windows, 2), float(xi))
    return poisson_counts(means, key, seeds.start, len(seeds))
