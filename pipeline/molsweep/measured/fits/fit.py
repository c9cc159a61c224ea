"""One estimator's fit of a record, with intervals from the model's errors or from the data's."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.estimators import ml
from molsweep.estimators.answer import Answer, Request
from molsweep.estimators.interface import Estimator
from molsweep.estimators.peaks import FromPeak
from molsweep.estimators.problem import Problem
from molsweep.estimators.registry import ML, built_in
from molsweep.estimators.totals import FromTotals
from molsweep.estimators.whole_record import WholeRecord
from molsweep.measured.fits import errors
from molsweep.measured.fits.curve import Curve, curves_of, steady_curves
from molsweep.measured.fits.errors import MODEL, Errors
from molsweep.measured.fits.goodness import FEWEST_EXPECTED, Goodness, goodness_of_fit
from molsweep.measured.fits.widening import widened_fit
from molsweep.measured.record.record import Record
from molsweep.numerics.status import Status
from molsweep.support.arrays import Floats


@dataclass(frozen=True)
class Fit:
    estimator: Estimator
    answer: Answer
    curves: list[Curve | None] | None = None
    """Each seed's, from an estimator that fits every window."""
    errors: list[Errors | None] | None = None
    """Each seed's, if they come from the data."""
    inflation: Floats | None = None
    """Over (seed, unknown): the factor by which they move the intervals' cut."""

    @property
    def is_likeliest(self) -> bool:
        return self.estimator == built_in(ML)


def fitted(estimator: Estimator, record: Record, confidence: float | None, source: str) -> Fit:
    """`source` is one of `errors.SOURCES`."""
    problem, request = record.problem, Request(confidence, in_full=True)
    is_scaled = estimator.has_intervals and estimator.answers(problem) and source != MODEL
    if not (is_scaled and confidence):
        return _fit(estimator, record, problem, request)
    # What the data show takes the place of the model's own correlation.
    problem = replace(problem, is_drawn_independent=True)
    first = _fit(estimator, record, problem, Request(in_full=True))
    found = _errors(first, record, source)
    inflation = np.ones(first.answer.estimate.shape)
    for row, each in zip(inflation, found, strict=True):
        row[:] = each.inflation(confidence)[: row.size] if each else 1
    request = request._replace(inflation=inflation)
    last = _fit(estimator, record, problem, request, first)
    if last.curves is not first.curves:
        found = _errors(last, record, source)
    return replace(last, errors=found, inflation=inflation)


def likeliest_curves(record: Record) -> list[Curve | None]:
    """What each seed's counts scatter about, whichever estimator is used."""
    if record.problem.is_steady:
        return list(steady_curves(record))
    return fitted(built_in(ML), record, None, MODEL).curves or []


def goodness(record: Record, fit: Fit, seed: int = 0, least: float = FEWEST_EXPECTED) -> Goodness:
    """Pearson's test of one seed's fit. What rests at an end of its range was not fitted."""
    if not (fit.is_likeliest and fit.curves and (curve := fit.curves[seed])):
        return Goodness()
    problem, answer = record.problem, fit.answer
    is_free = np.append(answer.status[seed] != Status.CLIPPED, answer.xi[seed] > 0)
    slopes, excess = curve.slopes[is_free[: len(curve.slopes)]], None
    if not problem.is_independent:
        excess = partial(_excess, problem, answer.best[seed])
    return goodness_of_fit(record.sums[seed], curve.means, slopes, least, excess)


def _excess(problem: Problem, values: Floats, weights: Floats) -> Floats:
    found = {k: x for k, x in zip(problem.unknowns, values.tolist(), strict=True) if k != RATIO}
    at = problem.model.shifted(found)
    return problem.repeats * problem.model.excess(at, problem.windows, weights, problem.is_steady)


def _fit(
    estimator: Estimator,
    record: Record,
    problem: Problem,
    request: Request,
    earlier: Fit | None = None,
) -> Fit:
    counts: Any = record.sums
    if isinstance(estimator, FromPeak):  # or the longest steady window would pass for a peak
        counts = counts / record.sizes[:, None]
    answer = widened_fit(estimator, problem, counts, request)
    if not isinstance(estimator, WholeRecord):
        return Fit(estimator, answer)
    if earlier and np.allclose(earlier.answer.best, answer.best, 1e-7, 0, equal_nan=True):
        return Fit(estimator, answer, earlier.curves)
    return Fit(estimator, answer, curves_of(record, problem, answer, estimator.objective))


def _errors(fit: Fit, record: Record, source: str) -> list[Errors | None]:
    estimator, answer = fit.estimator, fit.answer
    if isinstance(estimator, WholeRecord):
        is_weighted = estimator.objective == ml.Objective.POISSON
        return [
            curve and errors.of_curve(record, seed, curve, source, is_weighted=is_weighted)
            for seed, curve in enumerate(fit.curves or [])
        ]
    assert isinstance(estimator, FromTotals)
    weights = np.zeros((len(answer.xi), record.problem.receivers))
    for ranges in np.unique(answer.ranges, axis=0):
        seeds = np.flatnonzero((answer.ranges == ranges).all(axis=(1, 2)))
        known = estimator.known(record.problem.within(ranges))
        influence = estimator.influence(known, answer.estimate[seeds, 0])
        for rx, each in zip(known.pair, influence, strict=True):
            weights[seeds, rx] += each
    return [
        curve and errors.of_totals(record, seed, curve, source, weights[seed])
        for seed, curve in enumerate(likeliest_curves(record))
    ]
