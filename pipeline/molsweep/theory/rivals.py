"""The bound sees one maximum of the likelihood. This looks for others that would spoil a plan."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from molsweep.estimators import ml
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats
from molsweep.theory.scenario import Scenario

_MARGIN = 40.0  # a maximum that lags by more is taken in under 1 record in 100,000
_MOST_MERGED, _MOST_OWN = 32, 1024  # windows on which maxima are sought, before they are refined
_TOLERATED = 0.25  # the share by which a rival may raise the MSE


def rival_warning(scenario: Scenario, S: int, error: float) -> str | None:
    """`error` is the relative error that S windows were planned to give."""
    record, truths = scenario.mean_record(S), np.array(scenario.truths())
    if not np.isfinite(record.ranges).all():  # a user's model that has no range to search
        return None
    planned = record.climb(truths, scenario.xi)
    for peak in _peaks(scenario, S):
        rival = record.climb(peak[:-1], peak[-1])
        lag = rival.misfit - planned.misfit
        chance = float(ndtr(-math.sqrt(lag / 2))) if lag > 0 else 0.5
        gaps = np.abs(rival.values - planned.values)
        gaps = np.where(gaps**2 > planned.variances, gaps / np.abs(truths), 0)
        if chance * gaps.max() ** 2 > _TOLERATED * error**2:
            name, value = scenario.unknowns[gaps.argmax()], rival.values[gaps.argmax()]
            return (
                f"At S = {S:,} the likelihood has another maximum at {name} = {value:.4g}, which "
                f"ml may take in its place, so the error will be above the {error:.3g} planned. "
                f"Set [bounds] {name} to leave that value out, or check the plan with a sweep."
            )
    return None


def _peaks(scenario: Scenario, S: int) -> Floats:
    """Rows of the unknowns and then ξ, from a shorter record that stands for this one."""
    true, assumed, start = scenario.channel, scenario.assumed, scenario.experiment(S).start
    size, windows = 1.0, min(S, _MOST_OWN)
    if true.is_additive and S > _MOST_MERGED:
        size, windows = S / _MOST_MERGED, _MOST_MERGED
        true, assumed = (x.replace(delta=size * x.delta) for x in (true, assumed))
    noise = size * scenario.noise
    means = true.expected(*true.windows(start, windows).edges, {})[0] + noise
    model = assumed.with_unknowns(scenario.unknowns)
    times = model.windows(start, windows)
    background = replace(scenario.background, xi=size * scenario.background.xi)
    problem = Problem(
        model, scenario.unknowns, times, bounds=scenario.bounds, background=background
    )
    peaks = ml.peaks(problem, means, _MARGIN)
    peaks[:, -1] /= size
    return peaks
