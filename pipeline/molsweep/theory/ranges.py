"""How far an error is really the search range's."""

import numpy as np

from molsweep.estimators.interface import END_CHANCE, END_MSE, MSE
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Ints

RANGE_DECIDES = 0.05
"""A figure with a larger `range_share` would change with the range."""


def range_share(errors: Floats) -> Floats:
    """The part of the MSE that comes from estimates at an open end, or their chance if it is more.

    An end close to the truth makes little of the MSE, and yet holds it down.
    """
    mse = errors[..., MSE]
    part = errors[..., END_MSE] / np.where(mse > 0, mse, 1)
    return np.asarray(
        np.where(np.isnan(mse), np.nan, np.maximum(part, errors[..., END_CHANCE])).clip(0, 1)
    )


def range_warning(problem: Problem, shares: Floats, xi: Floats, S: Ints) -> str | None:
    """For the `range_share` of some exact MSEs, at noise means and S of the same shape."""
    if not (is_decided := shares > RANGE_DECIDES).any():
        return None
    ((name, (low, high)),), worst = problem.ranges.items(), np.nanargmax(shares)
    which = "This MSE rests" if shares.size == 1 else f"{is_decided.sum():,} of these MSEs rest"
    where = f", at xi = {xi.flat[worst]:g} and S = {S.flat[worst]:,}" * (shares.size > 1)
    return (
        f"{which} on the search range [{low:g}, {high:g}] of {name}, and would change with it. "
        f"Estimates that the range cuts off make up {shares.flat[worst]:.0%} of the MSE or of all "
        f"estimates{where}. Give the range that you would really search, as bounds."
    )


def wider_ranges(ranges: Floats, limits: Floats, factor: float) -> Floats:
    """Each end nearer to a finite limit by the factor, or else that much further from 0."""
    is_finite = np.isfinite(limits)
    anchors, size = np.where(is_finite, limits, 0), np.abs(ranges).max(axis=-1, keepdims=True)
    outwards = np.array([-factor, factor]) * size
    return np.where(is_finite, anchors + (ranges - anchors) / factor, outwards)
