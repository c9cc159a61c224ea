"""What to do about counts that are not yet steady."""

import math

import numpy as np

from molsweep.measured.checks.steady import Windows
from molsweep.measured.fits.problem import Problem
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

STEADY_WITHIN = 1e-4
_BARELY_STEADY = 1e-3
_LONGEST_RISE = 4096  # windows over which the model is asked


def transient_warning(windows: Windows, problem: Problem, values: Floats, skip: int) -> str | None:
    """`values` are the unknowns' best, and `skip` windows are dropped already."""
    if not (names := windows.drifting()):
        return None
    remedy = "Use a stretch that is steady; --skip N drops the first N windows"
    if more := _enough_to_skip(windows, problem, values, skip):
        remedy = f"Drop the start with --skip {skip + more}"
    return (
        f"The counts at {' and '.join(names)} show a trend or a start-up transient, but a steady "
        f"signal is assumed. {remedy}. Or, if the first window opens as emission starts, fit the "
        "rise too with --estimator ml --warmup 0."
    )


def _enough_to_skip(windows: Windows, problem: Problem, values: Floats, skip: int) -> int | None:
    """A remnant that no test can see still biases, so the model's own rise must be over too."""
    last = int(windows.place.max())
    trials = (2**power for power in range(last.bit_length()))
    seen = next((first for first in trials if not windows.drifting(first)), None)
    if seen is None or (rise := _rise(windows, problem, values, skip + last + 1)) is None:
        return None
    first = max(rise - skip, min(2 * seen, max(seen, last // 2)))
    return None if seen > max(last // 2, rise - skip) or windows.drifting(first) else first


def _rise(windows: Windows, problem: Problem, values: Floats, S: int) -> int | None:
    """The windows from the start of emission until it is steady, or None if S are too few."""
    stride = math.ceil(S / _LONGEST_RISE)
    try:
        shortfall = problem.shortfall(values, problem.channel.windows(0.0, S).edges[0][::stride])
    except InputError:
        return 0
    molecules = max(counts.sum() for counts in windows.series.values())
    unseen = 0.1 / math.sqrt(molecules)  # a tenth of the totals' relative error
    for most in (min(STEADY_WITHIN, unseen), min(_BARELY_STEADY, unseen)):
        if (steady := np.flatnonzero(shortfall < most)).size and stride * steady[0] < S:
            return stride * int(steady[0])
    return None
