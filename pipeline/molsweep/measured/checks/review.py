"""Everything that is held against a record.

Each test raises a false alarm about once in 2,000, so all together do so about once in 200.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.estimators.answer import Request
from molsweep.estimators.joint import JOINT
from molsweep.estimators.problem import Problem
from molsweep.estimators.registry import LS, ML, built_in
from molsweep.measured.checks import misfit, noise
from molsweep.measured.checks.doubt import NOT_STEADY, POOR_FIT, RARE, Doubt
from molsweep.measured.checks.residuals import Residuals
from molsweep.measured.checks.transient import STEADY_WITHIN, Drift, shortfall
from molsweep.measured.fits import errors
from molsweep.measured.fits.curve import Curve, steady_curves
from molsweep.measured.fits.errors import MODEL, REALIZATIONS, RESIDUALS
from molsweep.measured.fits.fit import Fit, fitted, goodness
from molsweep.measured.fits.widening import widened_fit
from molsweep.measured.record.record import Record
from molsweep.numerics.status import Status
from molsweep.support.arrays import Floats

Fits = dict[str, Fit]
_MOST_SUMMED = 200  # seeds; the small biases of more fits would add up to a misfit


def reference_fit(record: Record, fits: Fits) -> Fit:
    """The fit to every window by which a record is judged. A batch's seeds are pooled for it."""
    best = built_in(ML if record.problem.has_counts else LS)
    for fit in (x for x in fits.values() if x.estimator == best):
        curves = [curve for curve in fit.curves or () if curve]
        if not record.is_batch:
            return fit
        if len(curves) == len(record.values) <= _MOST_SUMMED and not record.problem.is_steady:
            return _summed(fit, curves)
    return fitted(best, record.pooled(), None, MODEL)


def _summed(fit: Fit, curves: list[Curve]) -> Fit:
    """The sum of the seeds' fits, which saves a search for the fit of their sum."""
    answer, seeds = fit.answer.of(np.arange(1)), len(curves)
    answer.best[0], answer.xi[0] = np.median(fit.answer.best, axis=0), fit.answer.xi.mean()
    answer.status[0] = Status.OK
    means, slopes, covariance, offsets = (
        np.sum(parts, axis=0) for parts in zip(*curves, strict=True)
    )
    return Fit(
        fit.estimator, answer, [Curve(means, slopes, covariance / seeds**2, offsets / seeds)]
    )


def review(record: Record, fits: Fits, source: str, reference: Fit | None) -> list[Doubt]:
    """`source` is that of the errors. Steady counts are judged with no `reference`."""
    problem, pooled = record.problem, record.pooled()
    if reference is None:
        tests = _steady_tests(pooled, fits, source)
    else:
        tests = _curve_tests(pooled, fits, source, reference)
    units = Doubt(problem.model.units_warning() or "")
    doubts = (units, *tests, _misled(problem, fits), *map(Doubt, _unanswered(problem, fits)))
    return [doubt for doubt in doubts if doubt and any(doubt)]


def _steady_tests(record: Record, fits: Fits, source: str) -> Iterator[Doubt | None]:
    problem = record.problem
    is_poisson = source == MODEL and problem.is_independent
    if (drift := Drift(record, may_be_correlated=not is_poisson)).receivers:
        yield drift.doubt(_late_values(record))
    if is_poisson:
        residuals = Residuals(record, next(steady_curves(record)).means)
        yield residuals.over_dispersion()
        yield residuals.correlation()
    if problem.receivers == 2 and not problem.background.is_known:
        yield noise.of_two_totals(problem, record.sums, fits)
    elif source == MODEL and (problem.receivers > 1 or not problem.has_one_parameter):
        # The totals hold more than the unknowns and ξ take up, so they can contradict the model.
        fit = fitted(built_in(ML), record, None, MODEL)
        yield _contradicted(record, fit)
        yield noise.beside_curve(record, fits, fit)
    if problem.receivers == 1:  # its noise cannot be seen, and so cannot be ruled out
        yield noise.ignored(problem, fits)


def _late_values(record: Record) -> Floats:
    """The unknowns by the later half of the windows, with the guesses where it tells none."""
    problem, counts = record.problem, record.sums[:, record.place >= record.place.max() // 2]
    late = replace(problem, windows=replace(problem.windows, count=counts.shape[1]))
    estimator = JOINT if problem.receivers > 1 else built_in("rx1")
    (best,) = widened_fit(estimator, late, counts, Request()).best
    guesses = [1.0 if x == RATIO else problem.model.value(x) for x in problem.unknowns]
    return np.where(np.isnan(best), guesses, best)


def _contradicted(record: Record, fit: Fit) -> Doubt | None:
    if not (fit.curves and (curve := fit.curves[0])):
        return None
    if not (chance := goodness(record, fit, 0, curve.means.sum()).chance) < RARE:
        return None
    return Doubt(
        f"The model does not fit the receivers' totals (p = {chance:.1g}). Check the known "
        "parameters, the noise, and the order of the columns.",
        POOR_FIT,
    )


def _curve_tests(record: Record, fits: Fits, source: str, fit: Fit) -> Iterator[Doubt | None]:
    problem = record.problem
    if not (fit.curves and (curve := fit.curves[0])):
        return
    if source == REALIZATIONS and len(record.values[0]) > 1:
        yield misfit.misfit_beside_spread(record, curve)
    elif source == RESIDUALS:
        used = errors.of_curve(record, 0, curve, RESIDUALS, is_weighted=True)
        yield misfit.smooth_residuals(record, used.noises)
        yield None if problem.has_counts else misfit.unlike_runs(record, curve, used)
    elif source == MODEL:
        yield from _poisson_tests(record, fit, curve)
    yield noise.beside_curve(record, fits, fit)


def _poisson_tests(record: Record, fit: Fit, curve: Curve) -> Iterator[Doubt | None]:
    """A wrong model and correlated counts can each look like the other, so one warning has both."""
    poor, residuals = misfit.misfit(record, fit, curve), Residuals(record, curve.means)
    scattered = None
    if record.problem.is_independent:
        scattered = residuals.unlike_realizations() or residuals.correlation()
    if poor and scattered:
        poor = poor._replace(warning=f"{poor.warning} {scattered.warning}")
        scattered = scattered._replace(warning="")
    yield from (poor, scattered)


def _misled(problem: Problem, fits: Fits) -> Doubt | None:
    """Those that take the signal to be steady, where by their own estimate it still rises."""
    names, start = [], np.array([problem.windows.start])
    for label, fit in {} if problem.is_steady else fits.items():
        found = fit.answer.best[np.isfinite(fit.answer.best).all(axis=1)]
        if fit.estimator.assumes_steady(problem) and found.size:
            names += [label] * bool(shortfall(problem, np.median(found, 0), start) >= STEADY_WITHIN)
    if not names:
        return None
    return Doubt(
        f"The signal is still rising at t = {start[0]:g} s, but is taken to be steady by "
        f"{', '.join(names)}. Use --estimator ml, which fits the rise.",
        NOT_STEADY,
        frozenset(names),
    )


def _unanswered(problem: Problem, fits: Fits) -> Iterator[str]:
    asked, level = " and ".join(problem.unknowns), "ξ" if problem.has_counts else "the offset"
    best, is_known = ML if problem.has_counts else LS, problem.background.is_known
    if others := [label for label, fit in fits.items() if not fit.estimator.answers(problem)]:
        names = " or ".join(others)
        yield f"Only ml and ls can estimate {asked}, not {names}. Use --estimator {best}."
    levels = 0 if is_known else 1 if problem.has_counts else problem.receivers
    if problem.is_steady and problem.receivers < len(problem.unknowns) + levels:
        yield (
            f"A steady signal gives one number a receiver, too few to tell {asked}"
            + f" beside {level}. If you know it, give --xi" * (not is_known)
            + ". If the record has the signal's rise, say when it begins, as with --warmup 0."
        )
    elif not problem.has_one_parameter:
        for fit in (x for x in fits.values() if x.estimator.fits_sets):
            is_lost = (fit.answer.status == Status.UNIDENTIFIABLE).any(axis=0)
            if lost := [x for x, gone in zip(problem.unknowns, is_lost, strict=True) if gone]:
                yield (
                    f"These windows cannot tell {' and '.join(lost)} from the other unknowns and "
                    f"{level}. Take one of them as known, or count for longer from the start of "
                    "emission."
                )
