"""Likelihood-ratio confidence intervals."""

import numpy as np
from scipy.special import chdtri

from molsweep.estimators.estimator import Estimator
from molsweep.estimators.known import Known
from molsweep.support.arrays import Floats

_BATCH = 1000


def interval(
    estimator: Estimator, known: Known, means: Floats, S: int, anchors: Floats, confidence: float
) -> Floats:
    """(low, high) for each row of mean counts: the span of the values that the data do not reject.

    `anchors` has each row's estimate and then its other roots, padded with NaN. They are tried
    beside the tabulated values, between which a narrow interval would be missed.
    """
    cut = float(chdtri(1, 1 - confidence)) / S
    batches = [slice(first, first + _BATCH) for first in range(0, len(means), _BATCH)]
    return np.concatenate([_span(estimator, known, means[b], anchors[b], cut) for b in batches])


def _span(estimator: Estimator, known: Known, means: Floats, anchors: Floats, cut: float) -> Floats:
    def deviance(values: Floats) -> Floats:
        return estimator.deviance(means[:, :1], means[:, 1:], *known.signal(values))

    grid = known.curve(estimator.weights).values
    anchors = np.where(np.isnan(anchors), anchors[:, :1], anchors)
    tried = np.hstack([anchors, np.broadcast_to(grid, (len(means), grid.size))])
    misfit = np.hstack([deviance(anchors), deviance(grid[None])])
    limit = misfit[:, :1] + cut
    low = np.where(misfit <= limit, tried, np.inf).min(axis=1)
    high = np.where(misfit <= limit, tried, -np.inf).max(axis=1)
    beyond = [np.searchsorted(grid, low) - 1, np.searchsorted(grid, high, side="right")]
    inside, outside = np.stack([low, high], axis=1), grid[np.clip(beyond, 0, grid.size - 1).T]
    for _ in range(50):
        middle = (inside + outside) / 2
        is_inside = deviance(middle) <= limit
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    return inside
