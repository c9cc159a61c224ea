"""Molecules from other sources: independent Poisson counts at each receiver."""

import numpy as np

from molsweep.channel.background import Background
from molsweep.simulation.engine import Experiment
from molsweep.simulation.poisson import poisson_counts
from molsweep.support.arrays import Ints

NOISE_STREAM_VERSION = 1


def noise(experiment: Experiment, engine: str, xi: float, seeds: range, ratio: float = 1.0) -> Ints:
    """RX2's mean is `ratio` times ξ. A ratio of 1 is no part of the stream's key."""
    if xi == 0:
        return experiment.blank_counts(seeds)
    unequal = [] if ratio == 1 else [float(ratio)]
    key = experiment.key("noise", NOISE_STREAM_VERSION, engine, float(xi), *unequal)
    each = Background(float(xi), ratio).means(len(experiment.channel.receivers))
    means = np.tile(each, (experiment.windows, 1))
    return poisson_counts(means, key, seeds.start, len(seeds))
