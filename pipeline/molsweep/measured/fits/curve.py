"""The fitted means of one seed's record, and how they move with what was fitted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from molsweep.estimators import ml
from molsweep.estimators.answer import Answer
from molsweep.estimators.problem import Problem
from molsweep.measured.record.record import Record
from molsweep.support.arrays import Floats


class Curve(NamedTuple):
    """Its parameters are the unknowns, and then ξ or each receiver's offset, unless known."""

    means: Floats
    """Over (window, rx), for the sum of the realizations."""
    slopes: Floats
    """Over (parameter, window, rx)."""
    covariance: Floats
    offsets: Floats
    """Over rx. They are 0 for counts."""


def curves_of(
    record: Record, problem: Problem, answer: Answer, objective: "ml.Objective"
) -> list[Curve | None]:
    """For each seed, or None where nothing was fitted."""
    curves: list[Curve | None] = [None] * len(answer.xi)
    is_fitted = np.isfinite(answer.best).all(axis=1)
    for ranges in np.unique(answer.ranges[is_fitted], axis=0):
        seeds = np.flatnonzero((answer.ranges == ranges).all(axis=(1, 2)) & is_fitted)
        at = record.sums[seeds], answer.best[seeds].T, answer.xi[seeds]
        found = ml.linearised(
            problem.within(ranges), *at, objective, ml.tables_pay(problem, seeds.size)
        )
        for each in found.means, found.slopes:
            each *= record.sizes[:, None]
        for seed, curve in zip(seeds.tolist(), map(Curve, *found), strict=True):
            curves[seed] = curve if np.isfinite(curve.slopes).all() else None
    return curves


def steady_curves(record: Record) -> Iterator[Curve]:
    """Each receiver's own mean, which no model constrains."""
    receivers = record.problem.receivers
    slopes = np.eye(receivers)[:, None] * record.sizes[:, None]
    for means in record.sums.mean(axis=1):
        covariance = np.diag(means) / record.sizes.size
        yield Curve(np.outer(record.sizes, means), slopes, covariance, np.zeros(receivers))
