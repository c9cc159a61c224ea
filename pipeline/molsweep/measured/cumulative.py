"""Tells running totals from window counts, which rise and fall equally often."""

import numpy as np

from molsweep.support.arrays import Ints


def looks_cumulative(runs: list[Ints]) -> bool:
    """For counts over (window, rx). Totals that restart now and then are caught as well."""
    steps = np.concatenate([np.diff(run, axis=0) for run in runs])
    rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    if ((rises >= 7) & (rises >= 6 * falls)).any():
        return True
    if falls.any() or not rises.any():
        return False
    first, last = (sum(int(run[end].sum()) for run in runs) for end in (0, -1))
    return bool(rises.sum() >= 7 or last - first > 3.5 * (last + first) ** 0.5)
