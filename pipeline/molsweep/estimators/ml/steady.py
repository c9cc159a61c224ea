"""Steady windows and one unknown: the two totals say everything, and `ml` is `joint`."""

import numpy as np
from scipy.special import xlogy

from molsweep.estimators.intervals import intervals
from molsweep.estimators.joint import JOINT
from molsweep.estimators.known import Known
from molsweep.estimators.ml.record import Record, RecordFit
from molsweep.support.arrays import Floats, Ints


def joint_fit(record: Record, counts: Ints) -> RecordFit:
    """It names no rivals."""
    known, totals, S = _known(record), counts.sum(axis=1).T, counts.shape[1]
    estimate, status, xi = JOINT.fit(known, totals[:1], totals[1:], np.array([S]))
    assert xi is not None
    signals = np.array(known.signal(np.nan_to_num(estimate[0], nan=known.bounds[0])))
    means = signals + np.array([[1], [record.noise_ratio]]) * xi
    log_likelihood = (xlogy(totals, means) - S * means).sum(axis=0)
    rival = np.full_like(estimate, np.nan)
    return RecordFit(estimate, status, xi[0], log_likelihood, rival, estimate.copy())


def joint_intervals(record: Record, counts: Ints, confidence: float) -> Floats:
    first, second = counts.sum(axis=1).T
    return intervals(JOINT, _known(record), first, second, counts.shape[1], confidence)[None]


def _known(record: Record) -> Known:
    ((unknown, bounds),) = record.ranges.items()
    return Known.of(record.channel, unknown, bounds, noise_ratio=record.noise_ratio)
