"""Pearson's χ² test of counts against fitted means."""

import math

import numpy as np
from scipy.special import chdtrc

from molsweep.support.arrays import Floats, Ints

FEWEST_EXPECTED = 10.0


def goodness_of_fit(
    counts: Ints, means: Floats, fitted: int, least: float = FEWEST_EXPECTED
) -> tuple[float, float, float]:
    """χ², its degrees of freedom and its p-value, for arrays over (window, rx).

    Neighbouring windows are merged until `least` molecules are expected in them, since χ² is no
    guide to sparser counts. With too few such cells there is no test, and all three are NaN.
    """
    seen, expected = np.hstack([merged(counts[:, rx], means[:, rx], least) for rx in (0, 1)])
    is_tested = (expected >= FEWEST_EXPECTED) | (seen >= 3 * FEWEST_EXPECTED)
    if (freedom := int(is_tested.sum() - fitted)) < 1:
        return math.nan, math.nan, math.nan
    chi2 = float(((seen - expected) ** 2 / np.maximum(expected, 1))[is_tested].sum())
    return chi2, freedom, float(chdtrc(freedom, chi2))


def merged(counts: Ints, means: Floats, least: float) -> Floats:
    """The counts and the means of each cell. What is left over joins the last."""
    firsts, held = [0], 0.0
    for window, mean in enumerate(means.tolist(), 1):
        if (held := held + mean) >= least:
            firsts.append(window)
            held = 0.0
    return np.asarray(np.add.reduceat(np.stack([counts, means]), firsts[:-1] or [0], axis=1))
