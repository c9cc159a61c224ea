"""The models that the recordings' channel files name."""

import numpy as np
from scipy import stats


def puff(start, end, *, gain, distance, v, D):
    return gain * stats.norm.pdf(distance, v * end, np.sqrt(2 * D * end))


def front(start, end, *, distance, v, D):
    return stats.norm.sf(distance, v * end, np.sqrt(2 * D * end))


def passive(start, end, *, N, volume, distance, v, D):
    width = np.sqrt(2 * D * end)
    on_the_axis = N * volume / (2 * np.pi * width**2)
    return [on_the_axis * stats.norm.pdf(x, v * end, width) for x in (-distance, distance)]
