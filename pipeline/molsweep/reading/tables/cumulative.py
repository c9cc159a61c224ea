"""Tells running totals from window counts, which rise and fall equally often."""

import math

import numpy as np
from scipy.special import gammaln

from molsweep.support.arrays import Ints
from molsweep.support.errors import InputError


class RisingCountsError(InputError):
    """The counts could be running totals, and nothing says whether they are."""


def never_fall(runs: list[Ints]) -> bool:
    return all((run[1:] >= run[:-1]).all() for run in runs)


def looks_cumulative(runs: list[Ints]) -> bool:
    """For counts over (window, rx). Totals that restart, rarely or regularly, are caught too."""
    steps = np.concatenate([np.diff(run, axis=0) for run in runs])
    rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    if ((rises >= 7) & (rises >= 6 * falls)).any():
        return True
    if falls.any():
        drops = (np.flatnonzero((np.diff(run, axis=0) < 0).any(axis=1)) + 1 for run in runs)
        period = int(np.gcd.reduce(np.concatenate([*drops])))
        stretches = (run[i : i + period] for run in runs for i in range(0, len(run), period))
        return period > 1 and sum(map(_log_chance_of_order, stretches)) < math.log(1e-4)
    first, last = (sum(int(run[end].sum()) for run in runs) for end in (0, -1))
    is_unlikely = sum(map(_log_chance_of_order, runs)) < math.log(0.01)
    from_nothing = first == 0 < last and min(map(len, runs)) > 2
    return is_unlikely or from_nothing or last - first > 3.5 * math.sqrt(last + first)


def _log_chance_of_order(counts: Ints) -> float:
    """That these values, shuffled, would never fall."""
    ties = np.concatenate([np.unique(column, return_counts=True)[1] for column in counts.T])
    return float(gammaln(ties + 1).sum() - counts.shape[1] * gammaln(len(counts) + 1))
