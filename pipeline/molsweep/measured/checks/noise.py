"""Whether a record's noise is clearly negative, or clearly there though an estimator ignores it."""

from dataclasses import replace

import numpy as np

from molsweep.channel.background import Background
from molsweep.estimators.answer import Answer, Request
from molsweep.estimators.interface import Estimator
from molsweep.estimators.joint import JOINT
from molsweep.estimators.peaks import PeakHeight
from molsweep.estimators.problem import Problem
from molsweep.estimators.totals import DE, FromTotals
from molsweep.measured.checks.doubt import NO_NOISE, POOR_FIT, Doubt, Z
from molsweep.measured.fits.fit import Fit
from molsweep.measured.fits.scatter import influence_of
from molsweep.measured.fits.widening import widened_fit
from molsweep.measured.record.record import Record
from molsweep.support.arrays import Ints

_PAD = 0.2  # molecules a window; one stray count is then no proof of noise


def ignored(problem: Problem, fits: dict[str, Fit]) -> Doubt | None:
    """A note for the estimators that take the noise to be 0."""
    labels = frozenset(label for label, fit in fits.items() if _ignores_noise(fit.estimator))
    return Doubt("", NO_NOISE, labels) if labels and not problem.background.is_known else None


def beside_curve(record: Record, fits: dict[str, Fit], reference: Fit) -> Doubt | None:
    """Counts where the signal alone would give almost none are the clearest sign of noise."""
    doubt, curve = ignored(record.problem, fits), reference.curves and reference.curves[0]
    if not (doubt and curve):
        return None
    if not record.problem.has_counts:
        errors = np.sqrt(np.diagonal(curve.covariance)[-curve.offsets.size :])
        return doubt if (np.abs(curve.offsets) > Z * errors).any() else None
    xi = reference.answer.xi[0]
    variances = np.maximum(curve.means - xi * curve.slopes[-1], 0) + _PAD
    weights = influence_of(curve.slopes, 1 / variances)[-1]
    xi += (weights * (record.sums[0] - curve.means)).sum()
    return doubt if xi > Z * np.sqrt((weights**2 * variances).sum()) else None


def of_two_totals(problem: Problem, counts: Ints, fits: dict[str, Fit]) -> Doubt | None:
    """Steady ones give ξ beside one unknown."""
    best = widened_fit(JOINT, problem, counts, Request(0.95, in_full=True))
    if np.isnan(best.estimate).any():
        return None
    problem = problem.within(best.ranges[0])
    misfit = _deviance(problem, counts, best)
    if misfit > Z**2 and (xi := DE.fit(problem, counts, Request(in_full=True)).xi[0]) < 0:
        return Doubt(
            f"The implied noise ξ = {xi:.3g} is clearly negative: fewer molecules arrive than this "
            "channel predicts. Check the known parameters, delta, and which column is RX1.",
            POOR_FIT,
        )
    if not (best.xi[0] > 0 and (doubt := ignored(problem, fits))):
        return None
    quiet = replace(problem, background=Background(is_known=True))
    without = _deviance(quiet, counts, JOINT.fit(quiet, counts, Request()))
    return doubt if without - misfit > Z**2 else None


def _deviance(problem: Problem, counts: Ints, answer: Answer) -> float:
    return float(JOINT.deviance(problem, counts, problem.unknowns[0], answer.estimate[0])[0])


def _ignores_noise(estimator: Estimator) -> bool:
    is_one_total = isinstance(estimator, FromTotals) and estimator.receiver is not None
    return is_one_total or isinstance(estimator, PeakHeight)
