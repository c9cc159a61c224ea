"""An estimate's errors as the data show them, in place of those that the model supposes."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from molsweep.measured.fits.curve import Curve
from molsweep.measured.fits.scatter import (
    Noise,
    from_residuals,
    from_spread,
    influence_of,
    noises_in,
)
from molsweep.measured.record.record import Record
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, choose

SOURCES = MODEL, RESIDUALS, REALIZATIONS = "model", "residuals", "realizations"
FEWEST_REALIZATIONS = 10
_FEWEST_TO_SPARE = 3  # readings beyond the parameters
_FAINT = 1e-9  # a mean below which a count gains no more weight
_CLEARLY = 2.5  # standard errors by which scatter must follow the signal before it is taken to


class Errors(NamedTuple):
    covariance: Floats
    """Of the curve's parameters."""
    ratio: Floats
    """Each one's variance over that which the estimator supposes."""
    freedom: Floats
    supposed_freedom: float
    noises: list[Noise]
    """Each receiver's, if they come from the residuals."""

    def inflation(self, confidence: float) -> Floats:
        """What multiplies an interval's cut, given that the variance is itself estimated."""
        tail = (1 - confidence) / 2
        is_normal = np.isinf(self.supposed_freedom)
        supposed = ndtri(tail) if is_normal else stdtrit(self.supposed_freedom, tail)
        factors = self.ratio * (stdtrit(self.freedom, tail) / supposed) ** 2
        return np.where(np.isfinite(factors) & (factors > 0), factors, 1.0)


def source_for(record: Record, given: object) -> str:
    """Readings have no errors of the model's, so theirs come from the residuals by default."""
    problem = record.problem
    if given is None:
        return MODEL if problem.has_counts else RESIDUALS
    source = choose("errors", given, SOURCES)
    if source == MODEL and not problem.has_counts:
        raise InputError(
            f"errors = {MODEL} needs counts, and {record.not_counts}. Give {RESIDUALS}, or "
            f"{REALIZATIONS} if there are {FEWEST_REALIZATIONS} or more."
        )
    if source == REALIZATIONS and record.realizations < FEWEST_REALIZATIONS:
        batch = " An array's seeds are fitted apart, so give a file or a data frame to pool them."
        raise InputError(
            f"errors = {REALIZATIONS} needs {FEWEST_REALIZATIONS} or more, and the record has "
            f"{record.realizations}. Give --errors {RESIDUALS}.{batch * record.is_batch}"
        )
    fitted = max(problem.receivers, len(problem.unknowns) + 1)
    if source == RESIDUALS and record.sums[0].size - fitted < _FEWEST_TO_SPARE:
        raise InputError(
            f"errors = {RESIDUALS} needs more than {problem.windows.count} windows, since so few "
            "show little of their scatter. Count for longer, or merge fewer."
        )
    return source


def of_curve(record: Record, seed: int, curve: Curve, source: str, *, is_weighted: bool) -> Errors:
    """Of an estimator that fits every window. `ml` weighs each by one over its mean."""
    is_weighted &= record.problem.has_counts
    weights = 1 / np.maximum(curve.means, _FAINT) if is_weighted else np.ones(1)
    found = _errors(record, seed, curve, source, influence_of(curve.slopes, weights))
    lost = np.flatnonzero(np.isinf(np.diagonal(curve.covariance)))
    found.covariance[lost], found.covariance[:, lost] = np.nan, np.nan
    found.covariance[lost, lost] = np.inf
    return found


def of_totals(record: Record, seed: int, curve: Curve, source: str, weights: Floats) -> Errors:
    """Of an estimator that rests on the receivers' totals, weighted so."""
    return _errors(record, seed, curve, source, np.broadcast_to(weights, (1, *curve.means.shape)))


def _errors(record: Record, seed: int, curve: Curve, source: str, influence: Floats) -> Errors:
    residuals, has_counts = record.sums[seed] - curve.means, record.problem.has_counts
    spare = residuals.size - len(curve.slopes)
    variances = curve.means if has_counts else np.square(residuals).sum() / max(spare, 1)
    supposed = (np.square(influence) * variances).sum(axis=(1, 2))
    noises: list[Noise] = []
    if source == REALIZATIONS:
        covariance, freedom = from_spread(_shares(record, seed, curve, influence))
    else:
        noises, scales = (_count_noises if has_counts else _reading_noises)(residuals, curve)
        covariance, freedom = from_residuals(influence * scales, noises)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.diagonal(covariance) / supposed
        # A few sparse counts can look steadier than chance allows.
        raised = 1 / np.clip(ratio, 1e-300, 1) if has_counts and source == RESIDUALS else 1.0
    covariance = covariance * np.sqrt(raised) * np.sqrt(np.reshape(raised, (-1, 1)))
    return Errors(covariance, ratio * raised, freedom, np.inf if has_counts else spare, noises)


def _shares(record: Record, seed: int, curve: Curve, influence: Floats) -> Floats:
    """Each realization's part of the estimates' errors, over (realization, parameter)."""
    values = record.values[seed]
    if len(values) > 1:
        flat = influence.reshape(len(influence), -1)
        return np.array([flat @ (run - curve.means / len(values)).ravel() for run in values])
    moves = (influence * (values[0] - curve.means)).sum(axis=2)
    return np.add.reduceat(moves, np.flatnonzero(record.place == 0), axis=1).T


def _count_noises(residuals: Floats, curve: Curve) -> tuple[list[Noise], Floats]:
    """Their variance is a multiple of the mean, of which nearly empty windows say little."""
    padded = curve.means + 1
    noises = noises_in(residuals / np.sqrt(padded), curve.slopes / np.sqrt(padded))
    shares = np.maximum(curve.means / padded, _FAINT)
    usual, even = shares.mean(axis=0), shares.mean(axis=0) ** 2 / np.square(shares).mean(axis=0)
    noises = [
        x._replace(sd=x.sd / np.sqrt(usual[rx]), freedom=max(x.freedom * even[rx], 1))
        for rx, x in enumerate(noises)
    ]
    return noises, np.sqrt(curve.means)


def _reading_noises(residuals: Floats, curve: Curve) -> tuple[list[Noise], Floats]:
    """Their scatter is the same throughout, unless it clearly follows the signal."""
    noises, scales = noises_in(residuals, curve.slopes), np.ones_like(residuals)
    for rx, noise in enumerate(noises):
        sizes, signal = np.abs(noise.innovations), curve.means[:, rx] - curve.means[:, rx].mean()
        if not (signal.any() and sizes.any()):
            continue
        slope = sizes @ signal / (signal @ signal)
        if abs(slope) * np.linalg.norm(signal) > _CLEARLY * sizes.std():
            scales[:, rx] = np.maximum(1 + slope * signal / sizes.mean(), 0.2)
    if (scales != 1).any():
        noises = noises_in(residuals / scales, curve.slopes / scales)
    return noises, scales
