"""Tests of whether a fitted curve describes the readings."""

import numpy as np
from scipy.special import fdtrc, stdtr

from molsweep.measured.checks.doubt import POOR_FIT, RARE, SMOOTH, UNLIKE_RUNS, Doubt
from molsweep.measured.checks.residuals import remedy
from molsweep.measured.fits import errors
from molsweep.measured.fits.curve import Curve
from molsweep.measured.fits.fit import Fit, goodness
from molsweep.measured.fits.goodness import FEWEST_EXPECTED
from molsweep.measured.fits.scatter import LEAST_FREEDOM, Noise
from molsweep.measured.record.record import Record

_STRETCHES = 6  # a smooth misfit shows best in a few long ones
_SURELY_SEEN = 10  # molecules; a receiver that expects as many does not count none
_CLEARLY = 2.9  # standard errors, of which a short record has a smaller spread


def misfit(record: Record, fit: Fit, curve: Curve) -> Doubt | None:
    """Of Poisson counts, window by window and then over long stretches."""
    chi2, freedom, chance = goodness(record, fit)
    if chance < RARE:
        return Doubt(
            f"The model does not fit the counts (χ² = {chi2:.4g} on {freedom} degrees of freedom, "
            f"p = {chance:.1g}), so the intervals cannot be trusted. {_causes(record, curve)} If "
            f"the counts only scatter more than Poisson counts do: {_lower(remedy(record))} If "
            "they are a sensor's readings in whole numbers, give --readings.",
            POOR_FIT,
        )
    least = curve.means.sum(axis=0).min() / _STRETCHES
    if least > FEWEST_EXPECTED and (chance := goodness(record, fit, 0, least).chance) < RARE:
        return Doubt(
            "The model does not fit the counts: they drift above and below it for long stretches. "
            f"The test for such a drift gives {chance:.1g}; p_value tests window by window, and "
            f"can miss one. The intervals cannot be trusted. {_causes(record, curve)}",
            POOR_FIT,
        )
    return None


def misfit_beside_spread(record: Record, curve: Curve) -> Doubt | None:
    """What all realizations share is no part of their spread, so it is tested against that."""
    runs = record.values[0]
    firsts = np.unique(np.linspace(0, runs.shape[1], _STRETCHES, endpoint=False).astype(int))
    expected = np.add.reduceat(curve.means, firsts) / len(runs)
    residuals = np.add.reduceat(runs, firsts, axis=1) - expected
    variances = np.maximum(residuals.var(axis=0, ddof=1), 1e-18 * expected.max() ** 2)
    if record.problem.has_counts:  # sparse counts may all be 0
        variances = np.maximum(variances, np.minimum(expected, FEWEST_EXPECTED) + 1 / len(runs))
    scores = np.abs(residuals.mean(axis=0)) / np.sqrt(variances / len(runs))
    if not 2 * stdtr(len(runs) - 1, -scores.max()) * scores.size < RARE:
        return None
    return Doubt(
        "The model does not fit: the realizations depart from it alike, by more than they differ "
        f"from each other. The intervals cannot be trusted. {_causes(record, curve)}",
        POOR_FIT,
    )


def smooth_residuals(record: Record, noises: list[Noise]) -> Doubt | None:
    for title, noise in zip(record.titles, noises, strict=True):
        if noise.score > _CLEARLY and noise.freedom <= LEAST_FREEDOM:
            return Doubt(
                f"The residuals at {title} are smooth (lag-1 r = {noise.lag1:.2f}). Either the "
                "model misses part of the signal, or the sensor is too slow for so short a record. "
                "The intervals are widened, but may still mislead. Look at them with --plot.",
                SMOOTH,
            )
    return None


def unlike_runs(record: Record, curve: Curve, used: errors.Errors) -> Doubt | None:
    """Whether each realization of some readings would give another estimate."""
    if (runs := record.realizations) < 2:
        return None
    spread = errors.of_curve(record, 0, curve, errors.REALIZATIONS, is_weighted=False)
    unknowns = len(record.problem.unknowns)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (spread.ratio / used.ratio)[:unknowns]
    if not (fdtrc(runs - 1, used.freedom[:unknowns], ratios) < RARE / unknowns).any():
        return None
    return Doubt(
        f"The realizations differ {np.nanmax(ratios) ** 0.5:.2g} times as much as their residuals "
        f"explain, so the intervals are too narrow. With {errors.FEWEST_REALIZATIONS} or more, "
        f"give --errors {errors.REALIZATIONS}. With fewer, fit each by itself with --realization.",
        UNLIKE_RUNS,
    )


def _causes(record: Record, curve: Curve) -> str:
    is_empty = ~record.sums[0].any(axis=0) & (curve.means.sum(axis=0) > _SURELY_SEEN)
    if is_empty.any() and not is_empty.all():
        return (
            f"{record.titles[is_empty.argmax()]} has no count at all. If it was not recorded, "
            "leave its column out, since zeros are taken as counts."
        )
    problem = record.problem
    if problem.has_counts and not (problem.windows.is_even or problem.model.is_additive):
        return (
            "The noise in a count is taken to grow with its window's length, which a sensor's "
            "offset does not. Check that, and the known parameters."
        )
    return (
        f"Check the known parameters, and that the first window opens "
        f"{record.problem.windows.start:g} s after emission starts (--warmup)."
    )


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]
