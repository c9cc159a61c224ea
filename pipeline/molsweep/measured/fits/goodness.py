"""Pearson's χ² test of counts against fitted means."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from molsweep.measured.fits.scatter import basis
from molsweep.support.arrays import Floats, Ints

FEWEST_EXPECTED = 10.0
_MOST_CORRELATED_CELLS = 60  # their covariance is a full matrix

Excess = Callable[[Floats], Floats]
"""As `Model.excess`, for weights over (window, rx, column)."""


class Goodness(NamedTuple):
    chi2: float = math.nan
    freedom: float = math.nan
    chance: float = math.nan


def goodness_of_fit(
    counts: Ints,
    means: Floats,
    slopes: Floats,
    least: float = FEWEST_EXPECTED,
    excess: Excess | None = None,
) -> Goodness:
    """For arrays over (window, rx), and the means' slopes by each parameter that was fitted.

    Neighbouring windows are merged until `least` molecules are expected in them, since χ² is no
    guide to sparser counts. A fit to the windows is not the best one to those cells, so what the
    parameters could still take up is taken off. With too few cells there is no test.
    """
    if excess:
        least = max(3 * least, means.sum() / _MOST_CORRELATED_CELLS)
    firsts = [_first_windows(column, least) for column in means.T]
    seen, expected, moves = (_in_cells(x, firsts) for x in (counts, means, slopes))
    is_tested = (expected >= FEWEST_EXPECTED) | (seen >= 3 * FEWEST_EXPECTED)
    rows = np.vstack([seen - expected, moves])[:, is_tested]
    variances = np.maximum(expected[is_tested], 1)
    if excess and is_tested.any():
        cells = _cell_weights(firsts, len(means))[..., is_tested]
        variances, axes = np.linalg.eigh(np.diag(variances) + excess(cells))
        rows, variances = rows @ axes, np.maximum(variances, 1)
    rows /= np.sqrt(variances)
    errors, fitted = rows[0], basis(rows[1:])
    if (freedom := errors.size - len(fitted)) < 1:
        return Goodness()
    chi2 = float(np.square(errors - fitted.T @ (fitted @ errors)).sum())
    return Goodness(chi2, freedom, float(chdtrc(freedom, chi2)))


def _first_windows(means: Floats, least: float) -> Ints:
    """Of each cell. What is left over joins the last."""
    if means.min() >= least:
        return np.arange(means.size)
    totals, firsts, held = np.cumsum(means), [0], 0.0
    while (last := int(totals.searchsorted(held + least))) < means.size:
        firsts.append(last + 1)
        held = totals[last]
    return np.array(firsts[:-1] or [0])


def _in_cells(values: Floats | Ints, firsts: list[Ints]) -> Floats:
    """The last two axes, (window, rx), become one."""
    sums = [np.add.reduceat(values[..., rx], x, axis=-1) for rx, x in enumerate(firsts)]
    return np.concatenate(sums, axis=-1, dtype=float)


def _cell_weights(firsts: list[Ints], windows: int) -> Floats:
    weights, places = np.zeros((windows, len(firsts), sum(map(len, firsts)))), np.arange(windows)
    for rx, own in enumerate(firsts):
        cells = sum(map(len, firsts[:rx])) + own.searchsorted(places, "right") - 1
        weights[places, rx, cells] = 1
    return weights
