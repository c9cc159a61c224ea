"""The design question: how many observations reach a wanted relative error."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from molsweep.channel.interface import Channel
from molsweep.estimators.known import Bounds, Known
from molsweep.estimators.registry import ESTIMATORS, estimator_name
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import noise_level
from molsweep.support.errors import InputError, warn
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative
from molsweep.theory.exact import MAX_S, exact_errors

_TRY_EACH_UNTIL = 16  # at low counts clipping can make the error rise with S


@dataclass(frozen=True)
class Design:
    """The answer for one estimator. `S` is None when no number of windows is enough."""

    S: int | None
    rel_error: float
    """The root-MSE over |ε| at `S`, or NaN."""
    bias_floor: float
    """The relative error that remains as S grows without end."""
    reason: str = ""
    """Why the target is unreachable, if it is."""

    @property
    def reachable(self) -> bool:
        return self.S is not None


def design(
    channel: Channel,
    unknown: str,
    *,
    rel_error: float,
    estimator: str = "de",
    xi: float = 0,
    bounds: Bounds | None = None,
) -> Design:
    """The fewest steady windows at which the exact root-MSE is at most `rel_error`·|ε|."""
    target = to_nonnegative("rel_error", rel_error, DIMENSIONLESS, zero=False)
    if target >= 1:
        warn(f"rel-error = {target:g} means {target:.0%}. For {target:g}%, give {target / 100:g}.")
    known = Known.of(channel, unknown, bounds)
    estimator, xi = estimator_name(estimator), noise_level(xi)
    truth = getattr(channel, known.unknown)
    if truth == 0:
        raise InputError(
            f"{known.unknown} = 0 has no relative error. Give a nominal value other than 0."
        )
    mean1, mean2 = (np.array([signal + xi]) for signal in channel.signal())
    floor = abs(float(ESTIMATORS[estimator].fit_means(known, mean1, mean2).estimate[0]) / truth - 1)
    if math.isnan(floor):
        return Design(
            None, math.nan, floor, f"unreachable: {estimator} is blind to {known.unknown}"
        )

    @cache
    def error(S: int) -> float:
        errors = exact_errors(Experiment(channel, S), known, estimator, np.array(xi), np.array(S))
        return math.sqrt(errors[1]) / abs(float(truth))

    # A biased estimator can dip below its floor on the way, so the floor alone decides nothing.
    tried = [*range(_TRY_EACH_UNTIL), *(2**power for power in range(4, MAX_S.bit_length())), MAX_S]
    for too_few, S in pairwise(tried):
        if error(S) <= target:
            between = range(too_few + 1, S + 1)
            fewest = between[bisect_left(between, True, key=lambda s: error(s) <= target)]
            return Design(fewest, error(fewest), floor)
    if floor >= target:
        reason = f"bias alone leaves a relative error of {floor:.3g}, however large S is"
    else:
        reason = f"it needs more than {MAX_S:,} windows"
    return Design(None, math.nan, floor, f"unreachable: {reason}")
